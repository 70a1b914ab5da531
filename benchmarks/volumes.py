"""One scan's volumes: how they repeat on rescans and in other poses, and how they compare with labels."""

import nibabel
import numpy as np
import pandas as pd
from common import parser, print_markdown

from bsiapp.bids.nifti import read_volume
from bsiapp.common.volume import Volume
from bsiapp.execution.resources import limit_threads
from bsiapp.images.imaging.parallel import thread_map
from bsiapp.images.imaging.resample import resample
from bsiapp.images.pipeline.alone import measure_alone
from bsiapp.images.registration.transforms import from_parameters
from bsiapp.images.series.scan import correct_scan, extract_head

REGIONS = ["brain", "ventricles", "cortical-grey", "white-matter"]
RESCANS = {
    "Simulated rescans": "known/*/ses-[br]*/",
    "Simulated change of protocol": "known/*/ses-[bu]*/",
    "Real, stripped rescans": "rescans/*/*/",
}
# The labels that are no brain; the ventricles; the first of the cortex; and the white matter.
EXPERTS = [4, 11, 15, 46], [49, 50, 51, 52], 100, [44, 45]
FREESURFER = [14, 15, 24, 31, 63], [4, 5, 43, 44], 1000, [2, 41, 77, 251, 252, 253, 254, 255]


def measured(image):
    """The volumes, and those corrected for head size."""
    alone, _ = measure_alone([correct_scan(extract_head(image))], REGIONS, None)
    return np.outer([1, alone.scale], [alone.ml[name] for name in REGIONS])


def labelled_ml(path, other_fluid, ventricles, cortex, white):
    labels = np.asarray((image := nibabel.load(path)).dataobj)
    masks = ~np.isin(labels, [0, *other_fluid, *ventricles]), np.isin(labels, ventricles), labels >= cortex
    return np.array([mask.sum() for mask in (*masks, np.isin(labels, white))]) * abs(np.linalg.det(image.affine)) / 1e3


def poses(image):
    """One in the header alone, and three that are resampled: about 10 degrees and 3 mm."""
    rng, centre = np.random.default_rng(0), image.grid.corners().mean(axis=0)
    first, *others = (from_parameters(rng.normal(size=6) * np.repeat([2, 0.1], 3), centre) for _ in range(4))
    moved = (resample(image, image.grid, pose, "sinc") for pose in others)
    return [Volume(image.data, first @ image.affine), *(each.with_data(each.data.clip(0)) for each in moved)]


def main():
    options = parser(__doc__).parse_args()
    limit_threads(options.n_cpus)
    data, differences = options.data, {}
    for name, pattern in RESCANS.items():
        found = np.array(thread_map(lambda p: measured(read_volume(p))[1], sorted(data.glob(f"{pattern}anat/*.gz"))))
        differences[name] = found[1::2] / found[::2]
    heads = [read_volume(data / f"heads/{name}_T1w.nii.gz") for name in ("large-ventricles", "prisma")]
    found = np.array([thread_map(lambda each: measured(each)[1], [head, *poses(head)]) for head in heads])
    differences["Another pose in the header"] = found[:, 1] / found[:, 0]
    differences["Resampled in another pose"] = np.vstack(found[:, 2:] / found[:, :1])
    rows = {}
    for name, ratios in differences.items():
        percent = 100 * np.abs(ratios - 1)
        rows[name] = [len(percent), *(f"{each.mean():.2f} ({each.max():.2f})" for each in percent.T)]
    print_markdown(pd.DataFrame.from_dict(rows, "index", columns=["pairs", *REGIONS]))

    rows = {}
    for name, pattern, numbers in (("Experts", "labelled/*dseg", EXPERTS), ("FreeSurfer", "*/*aparc+aseg", FREESURFER)):
        paths = sorted(data.glob(f"{pattern}.nii.gz"))
        scans = [path.with_name(path.name.replace(pattern.rpartition("*")[2], "T1w")) for path in paths]
        ours = np.array(thread_map(lambda scan: measured(read_volume(scan))[0], scans))
        percent = 100 * (ours / [labelled_ml(path, *numbers) for path in paths] - 1)
        rows[name] = [len(paths), *(f"{each.min():+.0f} to {each.max():+.0f}" for each in percent.T)]
    print_markdown(pd.DataFrame.from_dict(rows, "index", columns=["heads", *REGIONS]))


if __name__ == "__main__":
    main()
