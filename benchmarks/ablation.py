"""What each term of `robust` earns: its readings with the term switched off, or a tuning value halved or doubled.

To save time only the left half of each head is measured, so compare the rows with the first and not with the truth.
"""

from contextlib import nullcontext
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from cases import REAL, aligned_cases
from common import parser, print_markdown

from bsiapp.common.volume import bounding_box
from bsiapp.execution.resources import limit_threads, reuse_memory
from bsiapp.images.anatomy.region import Region
from bsiapp.images.robust import distortion, patterns, volumes
from bsiapp.images.robust.fit import fitted
from bsiapp.images.robust.tuning import TUNING

CASES = {  # of the heads that guide the design
    "prisma": ["deformed", "darkened", "scanner", "motion, 2"],
    "large-ventricles": ["deformed", "scanner"],
    "0111": ["real", "real, focal"],
}


def without_patterns(part):
    """They are made 0, so that their fields explain nothing."""
    made, left_out = patterns.Template.patterns, np.atleast_1d(np.arange(patterns.COUNT)[part])
    return patch.object(
        patterns.Template, "patterns", lambda self: (each * (n not in left_out) for n, each in enumerate(made(self)))
    )


TERMS = {
    "swelling (1)": partial(without_patterns, patterns.SWELLING),
    "tissues' intensities (1)": partial(without_patterns, patterns.TISSUE),
    "bends (1)": partial(without_patterns, patterns.BENDS),
    "blur (1)": partial(without_patterns, patterns.BLUR),
    "bare walls (2)": partial(patch.object, patterns.Template, "bare", np.float32(0)),
    "outlier weights (4)": {"outlier_ratio": np.inf},
    "distortion (6)": partial(patch.object, distortion.GradientDistortion, "undone", lambda *_: 1),
}


def variants(kinds):
    """Each one's name, and a patch to apply or the tuning values to change."""
    yield "the model", {}
    if "terms" in kinds:
        yield from ((f"without {name}", change) for name, change in TERMS.items())
    for name in (each.name for each in fields(TUNING)) if "values" in kinds else ():
        value = getattr(TUNING, name)
        yield from ((f"{name} halved", {name: value / 2}), (f"{name} doubled", {name: 2 * value}))


def left_half(series, regions):
    across, *others = bounding_box(series.inside, 4)
    box = (slice(across.start, (across.start + across.stop) // 2 + 2), *others)

    def cropped(image):
        return np.ascontiguousarray(image[box])

    def placed(region, mask):
        return cropped(series.grid.placed(mask, region.box))

    images = {name: [cropped(each) for each in getattr(series, name)] for name in ("aligned", "corrected", "tissue")}
    masks = {name: cropped(getattr(series, name)) for name in ("intracranial", "coverage")}
    kept = [each for each in regions if not each.name.endswith("-R")]
    half = replace(series, grid=series.grid.crop(box), **images, **masks)
    return half, [Region.cropped(each.name, [placed(each, mask) for mask in each.masks]) for each in kept]


def readings(aligned, wanted):
    scanner = distortion.skull_geometry(aligned.series).distortion
    series, regions = left_half(aligned.series, aligned.regions)
    for name, change in wanted.items():
        tuning = replace(TUNING, **change) if isinstance(change, dict) else TUNING
        with nullcontext() if isinstance(change, dict) else change():
            fit = fitted(series, tuning)
            outlines = [volumes.outline_of(series, region, fit) for region in regions]
            sizes = volumes.region_volumes(series, outlines, fit, scanner).ml
        for region, (first, second) in zip(regions, sizes, strict=True):
            yield name, region.name, aligned.true_percent.get(region.name, 0.0), 100 * (second / first - 1)


def scores(rows):
    slopes, real = rows.read / rows.true, rows.case == "real"
    false = np.sqrt(np.mean(rows.read[(rows.true == 0) & ~rows.case.isin(REAL)] ** 2))
    slope = {name: slopes[rows.case == name].mean() for name in ("deformed", "darkened")}
    focal = rows[(rows.case == "real, focal") & (rows.true != 0)]  # that pair runs backwards
    slope["focal"] = (focal.read.mean() + rows.read[real].mean()) / focal.true.mean()
    return pd.Series(slope | {"false": false, "real": rows.read[real].mean()})


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--vary", nargs="+", choices=["terms", "values"], default=["terms", "values"])
    arguments.add_argument("--heads", nargs="+", choices=CASES, default=list(CASES))
    arguments.add_argument("--seed", type=int, default=1, help="draws other forms of every confound")
    arguments.add_argument("--cache", type=Path, help="a folder of aligned cases, as accuracy.py keeps them")
    arguments.add_argument("--table", type=Path, help="a file that keeps every reading, so that a run can be resumed")
    options, columns = arguments.parse_args(), ["head", "case", "variant", "region", "true", "read"]
    reuse_memory()
    limit_threads(options.n_cpus)
    kept = options.table and options.table.exists()
    rows = pd.read_csv(options.table, sep="\t", dtype={"head": str}).to_numpy().tolist() if kept else []
    for head in options.heads:
        done = {(case, name) for own, case, name, *_ in rows if own == head}
        missing = {case: {k: v for k, v in variants(options.vary) if (case, k) not in done} for case in CASES[head]}
        for aligned in aligned_cases(
            options.data, head, list(filter(missing.get, missing)), options.seed, options.cache
        ):
            rows += [(head, aligned.case, *row) for row in readings(aligned, missing[aligned.case])]
            if options.table:
                pd.DataFrame(rows, columns=columns).to_csv(options.table, sep="\t", index=False)
    by_variant = pd.DataFrame(rows, columns=columns).groupby(["region", "variant"], sort=False)
    for region, table in by_variant.apply(scores, include_groups=False).groupby("region", sort=False):
        print_markdown(table.droplevel("region").rename_axis(region))


if __name__ == "__main__":
    main()
