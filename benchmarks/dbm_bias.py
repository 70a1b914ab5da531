"""Yushkevich 2010, table 2, on simulated rescans: false hippocampal change for the nine splits of the transforms."""

from itertools import product

import nibabel
import numpy as np
import pandas as pd
from common import parser, print_markdown

import bsiapp
from bsiapp.common.volume import bounding_box
from bsiapp.execution.resources import limit_threads, reuse_memory
from bsiapp.images.imaging.resample import resample
from bsiapp.images.registration.transforms import from_parameters
from bsiapp.images.simulation.acquisition import rician
from bsiapp.images.simulation.head import scanned_head

SIDES = ["first", "half", "second"]


def rescans(head, name, rng):
    """Two noisy scans around a hippocampus in poses of their own, its mask in the first, and their true transform."""
    box = bounding_box(head.regions[name], 14)
    grid, level = head.image.grid.crop(box), head.image.data[head.regions["brain"]].mean()
    poses = [from_parameters(rng.normal(size=6) * np.repeat([1, 0.05], 3), grid.corners().mean(axis=0)) for _ in "ab"]
    scans = [rician(resample(head.image, grid, pose, "sinc").data, 0.025 * level, rng) for pose in poses]
    mask = resample(head.image.with_data(head.regions[name]), grid, poses[0]).data
    return *(nibabel.Nifti1Image(each, grid.affine) for each in (*scans, mask)), np.linalg.inv(poses[1]) @ poses[0]


def main():
    arguments = parser(__doc__)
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


if __name__ == "__main__":
    main()
