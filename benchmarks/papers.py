"""The papers' own experiments, on simulated scans; and the steps at which the published BSI loses change."""

import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
from cases import RESCANS, aligned_cases
from common import print_markdown, print_table

import bsiapp
from bsiapp.common.volume import bounding_box
from bsiapp.execution.resources import limit_threads, reuse_memory
from bsiapp.images.imaging.resample import resample
from bsiapp.images.intensity.classes import WM
from bsiapp.images.intensity.differential import correct_differential_bias
from bsiapp.images.measures.bsi import Rim, binary_boundary, csf_window, pair_anchors, shift, visit_classes
from bsiapp.images.measures.quarc import percent_change
from bsiapp.images.registration.transforms import from_parameters
from bsiapp.images.simulation.acquisition import rician
from bsiapp.images.simulation.head import scanned_head
from bsiapp.images.simulation.protocol import Protocol
from bsiapp.images.simulation.spheres import model_a, model_b
from bsiapp.simulate.cohort import Group, plan_cohort
from bsiapp.simulate.study import write_study

COLUMNS = {"1 step": (1, 1), "5 steps": (5, 1), "zoom, 5 steps": (5, 3), "zoom, 10 steps": (10, 3)}
PUBLISHED = {
    8: (-3.0, -5.3, -5.2, -5.2),
    6: (-2.9, -5.2, -5.1, -5.1),
    4: (-2.8, -5.2, -5.2, -5.2),
    2: (-1.7, -4.4, -5.1, -5.1),
    1: (-0.9, -1.4, -4.6, -5.1),
}

SIDES = ["first", "half", "second"]

WHOLE_HEADS = ["prisma", "large-ventricles"]


def mean_percent(spheres, steps, zoom, draws):
    rng, name = np.random.default_rng(0), "hippocampus-L" if spheres.gap else "ventricles"
    pairs = ([spheres.image(visit, rng) for visit in (0, 1)] for _ in range(draws))
    return np.mean([percent_change(*pair, spheres.inner_mask(0), name, steps, zoom) for pair in pairs])


def print_spheres(arguments):
    """Quarc on the simulated spheres of Holland 2011: model A, and table 1 for model B."""
    arguments.add_argument("--draws", type=int, default=1, help="noisy pairs for each cell")
    options = arguments.parse_args()
    reuse_memory()
    limit_threads(options.n_cpus)
    for steps in (1, 2, 5):
        print(f"Model A, {steps} steps: {mean_percent(model_a(), steps, 1, 1):.1f}%\n", flush=True)
    rows = {}
    for gap, published in PUBLISHED.items():
        ours = [mean_percent(model_b(gap), *column, options.draws) for column in COLUMNS.values()]
        rows[f"gap {gap}"] = [f"{own:.1f} ({theirs})" for own, theirs in zip(ours, published, strict=True)]
    print_markdown(pd.DataFrame(rows, index=list(COLUMNS)).T)


def rescans(head, name, rng):
    """Two noisy scans around a hippocampus in poses of their own, its mask in the first, and their true transform."""
    box = bounding_box(head.regions[name], 14)
    grid, level = head.image.grid.crop(box), head.image.data[head.regions["brain"]].mean()
    poses = [from_parameters(rng.normal(size=6) * np.repeat([1, 0.05], 3), grid.corners().mean(axis=0)) for _ in "ab"]
    scans = [rician(resample(head.image, grid, pose, "sinc").data, 0.025 * level, rng) for pose in poses]
    mask = resample(head.image.with_data(head.regions[name]), grid, poses[0]).data
    return *(nibabel.Nifti1Image(each, grid.affine) for each in (*scans, mask)), np.linalg.inv(poses[1]) @ poses[0]


def print_splits(arguments):
    """Yushkevich 2010, table 2, on simulated rescans: false hippocampal change for the nine splits."""
    arguments.add_argument("--pairs", type=int, default=4, help="for each hippocampus")
    options = arguments.parse_args()
    reuse_memory()
    limit_threads(options.n_cpus)
    head, rng = scanned_head(options.data / "heads/memprage_T1w.nii.gz"), np.random.default_rng(0)
    pairs = [rescans(head, f"hippocampus-{side}", rng) for side in "LR" for _ in range(options.pairs)]
    table = pd.DataFrame(index=[f"deformable: {side}" for side in SIDES], columns=[f"global: {s}" for s in SIDES])
    for deformable, rigid in product(SIDES, SIDES):
        split = {"global_side": rigid, "deformable_side": deformable, "linear": True}
        percent = [100 * (bsiapp.dbm_volume_ratio(*pair, **split) - 1) for pair in pairs]
        error = np.std(percent, ddof=1) / np.sqrt(len(percent))
        table.loc[f"deformable: {deformable}", f"global: {rigid}"] = f"{np.mean(percent):+.2f} ± {error:.2f}"
    print_markdown(table)


def print_bias(arguments):
    """The tests of bias, end to end, on a simulated cohort of images: three visits, with two runs at the first."""
    arguments.add_argument("--participants", type=int, default=5)
    arguments.add_argument("--methods", nargs="+", default=["kn-bsi"])
    arguments.add_argument("--model", choices=["deformation", "darkening"], default="deformation")
    arguments.add_argument("--keep", type=Path, help="a folder in which the scans and results stay")
    options = arguments.parse_args()
    reuse_memory()
    limit_threads(options.n_cpus)
    plan = plan_cohort([Group("patient", options.participants, {"brain": -1.0})], [0, 1, 2], Protocol(), rate_sd=0.3)
    plan = [replace(each, visits=[replace(each.visits[0], runs=2), *each.visits[1:]]) for each in plan]
    with tempfile.TemporaryDirectory() as scratch:
        root = options.keep or Path(scratch)
        write_study(root / "raw", scanned_head(options.data / "heads/memprage_T1w.nii.gz"), plan, model=options.model)
        flags = ["--bias-tests", "--regions", "brain", "--n-cpus", str(options.n_cpus), "--methods", *options.methods]
        for level in ("participant", "group"):
            if status := bsiapp.main([str(root / "raw"), str(root / "out"), level, *flags]):
                raise SystemExit(status)
        bias = pd.read_csv(root / "out/group/bias.tsv", sep="\t")
    bias["cell"] = [
        f"{row.mean:+.2f} ({row.ci_low:+.2f}, {row.ci_high:+.2f}) {row.verdict}" for row in bias.itertuples()
    ]
    for method, part in bias.groupby("method"):
        print_markdown(part.pivot(index="scheme", columns="test", values="cell").rename_axis(method))


def percent(series, images=None, region=None, line=True):
    """KN-BSI. Without the `line` through the tissues' means, the scans only get the same white matter."""
    series = replace(series, corrected=images or series.corrected)
    region = (binary_boundary(*map(Rim.binary, series.tissue)) if region is None else region) & series.coverage
    classes = visit_classes(series)
    anchors = pair_anchors(series)[[0, 1], [1, 0]] if line else [np.array([0, each.means[WM]]) for each in classes]
    gained = shift([image[region] for image in series.corrected], anchors, [csf_window(c)[None] for c in classes])
    return 100 * gained.sum(dtype=float) / np.count_nonzero(series.tissue[0] > 0.5)


def readings(series):
    zeros = correct_differential_bias([image * series.coverage for image in series.aligned], series.inside)
    return pd.Series(
        {
            "As published": percent(series),
            "Over all the intracranial space": percent(series, region=series.inside),
            "With zeros beyond the shared mask": percent(series, zeros),
            "Without the normalisation's line": percent(series, line=False),
            "Without the differential bias correction": percent(series, series.aligned),
            "Without either": percent(series, series.aligned, line=False),
        }
    )


def print_bsi(arguments):
    """Which step of the published BSI loses the brain's change: its slope with each step altered in turn."""
    arguments.add_argument("--seed", type=int, default=2)
    arguments.add_argument("--cache", type=Path, help="as for accuracy.py")
    options = arguments.parse_args()
    reuse_memory()
    limit_threads(options.n_cpus)
    slopes, false = {}, {}
    for head in [*RESCANS, *WHOLE_HEADS]:
        names = ["real", "real, deformed"] if head in RESCANS else ["plain", "deformed"]
        cases = {each.case: each for each in aligned_cases(options.data, head, names, options.seed, options.cache)}
        false[head], changed = (readings(cases[name].series) for name in names)
        # A simulated visit has a bias of its own, which nothing removes once the correction is off.
        slopes[head] = (changed - false[head] * (head in RESCANS)) / cases[names[1]].true_percent["brain"]
    print_markdown(pd.DataFrame(slopes).rename_axis("Slope"))
    print_markdown(pd.DataFrame(false).rename_axis("False change, %"))


if __name__ == "__main__":
    print_table(print_spheres, print_splits, print_bias, print_bsi)
