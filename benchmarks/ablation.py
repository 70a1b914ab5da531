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
from bsiapp.images.imaging.cells import SolidCells, hexahedral_volumes
from bsiapp.images.robust import appearance, bias, comparison, contrast, displacement, distortion, volumes
from bsiapp.images.robust.harmonised import model_with
from bsiapp.images.robust.tuning import TUNING

CASES = {  # of the heads that guide the design
    "prisma": ["deformed", "darkened", "scanner", "motion, 2"],
    "large-ventricles": ["deformed", "scanner"],
    "0111": ["real", "real, focal"],
}


def without_part(name):
    """The appearance is fitted as always, and this part of it is then not used."""
    fit = appearance.AppearanceModel.fit

    def fitted(*arguments):
        found = fit(*arguments)
        return replace(found, **{name: 0 * getattr(found, name)})

    return patch.object(appearance.AppearanceModel, "fit", fitted)


TERMS = {
    "bias field (4)": partial(patch.object, bias.LocalGain, "fit", lambda _, column: 0 * column),
    "curve (4)": partial(without_part, "curves"),
    "blur (4)": partial(without_part, "blurs"),
    "linear mixing (5)": partial(patch.object, appearance.AppearanceModel, "constrained", lambda _, free, *__: free),
    "artefacts (6)": {"artefact_fits": 0},
    "varying curve (6)": partial(
        patch.object, contrast.Curves, "variation", lambda _, curves, *__: contrast.Variation([], np.zeros(len(curves)))
    ),
    "local gain and offset (7)": partial(patch.object, comparison.Comparison, "residual", lambda _, each: each),
    "outlier weights (8)": partial(patch.object, comparison.Comparison, "weights", lambda self, _: self.mask),
    "long steps (9)": {"step_lengths": (1.0,) * len(TUNING.step_lengths)},
    "surface shift (10)": partial(patch.object, displacement, "surface_shift", lambda regressor, *_: 0 * regressor),
    "distortion (11)": partial(patch.object, distortion.GradientDistortion, "undone", lambda *_: 1),
    "cells of tissue (12)": partial(patch.object, SolidCells, "volumes", lambda _, field: hexahedral_volumes(field)),
    "border weights (12)": {"border_mm": 0.0},
    "partial volume (13)": partial(patch.object, volumes, "border_voxels", lambda *_: 0.0),
    "hidden expansion (14)": {"faint_expansion": np.inf},
}
AFTER_THE_FIT = ("distortion", "cells", "border", "partial", "hidden", "faint_expansion")


def variants(kinds):
    """Each one's name, and a patch to apply or the tuning values to change."""
    yield "the model", {}
    if "terms" in kinds:
        yield from ((f"without {name}", change) for name, change in TERMS.items())
    for name in (each.name for each in fields(TUNING)) if "values" in kinds else ():
        value = getattr(TUNING, name)
        if isinstance(value, tuple):
            halved, doubled = value[::3], value[:-1] * 2 + value[1::2]
        else:
            halved, doubled = type(value)(value / 2), 2 * value
        yield from ((f"{name} halved", {name: halved}), (f"{name} doubled", {name: doubled}))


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
    usual = model_with(series, TUNING).fit()
    for name, change in wanted.items():
        tuning = replace(TUNING, **change) if isinstance(change, dict) else TUNING
        with nullcontext() if isinstance(change, dict) else change():
            same = not change or name.removeprefix("without ").startswith(AFTER_THE_FIT)
            fit = usual if same else model_with(series, tuning).fit()
            sizes = volumes.region_volumes(series, regions, fit, scanner, tuning).ml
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
