"""The regions against experts' and FreeSurfer's labels, also in simulated old age; and one scan's volumes."""

from dataclasses import replace

import nibabel
import numpy as np
import pandas as pd
from common import print_markdown, print_table
from scipy import ndimage

from bsiapp.bids.nifti import read_volume
from bsiapp.common.labels import COMPARTMENTS, GROUPS, LABELS, VENTRICLES
from bsiapp.common.volume import Volume
from bsiapp.execution.resources import limit_threads
from bsiapp.images.anatomy.tissue import tissue_levels
from bsiapp.images.imaging.affine import AS_IT_LIES
from bsiapp.images.imaging.fields import compose, flow_from, warp
from bsiapp.images.imaging.morphology import dilate
from bsiapp.images.imaging.parallel import thread_map
from bsiapp.images.imaging.resample import resample, resample_labels, sample_labels
from bsiapp.images.imaging.smoothing import smooth
from bsiapp.images.pipeline.alone import measure_alone
from bsiapp.images.reading.label_images import LabelImage
from bsiapp.images.reading.scans import load_scan
from bsiapp.images.registration.transforms import from_parameters
from bsiapp.images.series.regions import automatic_regions
from bsiapp.images.series.resampling import resample_visits
from bsiapp.images.series.scan import correct_scan, extract_head
from bsiapp.images.series.series import correct_series
from bsiapp.images.simulation.known_change import smooth_noise

VENTRICLES_ML, HIPPOCAMPUS_LEFT, STEPS = 100, 0.75, 12
DARK_BAND_MM = 3

HELD_OUT = [26, 34, 45, 61]  # ages; these guided no choice of design
AGED = [34, 45, 61]
FREESURFER = ["heads/large-ventricles_", "surfaces/"]

REGIONS = ["brain", "ventricles", "cortical-grey", "white-matter"]
RESCANS = {
    "Simulated rescans": "known/*/ses-[br]*/",
    "Simulated change of protocol": "known/*/ses-[bu]*/",
    "Real, stripped rescans": "rescans/*/*/",
}
# The labels that are no brain; the ventricles; the first of the cortex; and the white matter.
EXPERT_LABELS = [4, 11, 15, 46], [49, 50, 51, 52], 100, [44, 45]
FREESURFER_LABELS = [14, 15, 24, 31, 63], [4, 5, 43, 44], 1000, [2, 41, 77, 251, 252, 253, 254, 255]


def aged(image, labels, inside, rng):
    """A 1 mm `image` and its `labels`, with wide ventricles, small hippocampi, and dark white matter by the walls."""
    levels = tissue_levels(image, inside)
    fluid = np.percentile(image[labels == VENTRICLES], 10)
    hippocampi = np.isin(labels, [LABELS[name] for name in GROUPS["hippocampus"]])
    # The temporal horns open above the hippocampi's outer halves.
    x = np.abs(np.indices(image.shape)[0] - np.argwhere(hippocampi)[:, 0].mean())
    horns = np.roll(hippocampi, 2, axis=2) & ~hippocampi & (x > np.median(x[hippocampi]))
    labels, image = np.where(horns, VENTRICLES, labels), image + smooth(horns, 0.5) * (fluid - image)
    uneven, field = np.exp(0.25 * smooth_noise(image.shape, 15, rng)), np.zeros((3, *image.shape), np.float32)
    growth = np.log(1000 * VENTRICLES_ML / np.sum(labels == VENTRICLES))
    for _ in range(STEPS):
        ventricles, small = (warp(each, field) for each in (labels == VENTRICLES, hippocampi))
        rates = (growth * ventricles * uneven + np.log(HIPPOCAMPUS_LEFT) * small) / STEPS
        tissue = inside * (1 - ventricles)
        field = compose(field, -flow_from(smooth(rates - tissue * rates.sum() / tissue.sum(), 0.7)))
    image, labels = warp(image, field), sample_labels(labels, np.indices(image.shape, np.float32) + field)
    depth = DARK_BAND_MM * np.exp(0.5 * smooth_noise(image.shape, 8, rng))
    band = (ndimage.distance_transform_edt(labels != VENTRICLES) < depth) & (labels == 0) & (image > levels.wall)
    beside_caudate = dilate(np.isin(labels, [LABELS["caudate-L"], LABELS["caudate-R"]]), 15)
    return image + smooth(band & beside_caudate, 0.8) * np.minimum(levels.gm - image, 0), labels


def series_of(scan):
    return correct_series(resample_visits([[load_scan(scan)]], [[AS_IT_LIES]]))


def agreement(series, masks):
    masks = {name: mask for name, mask in masks.items() if mask.any()}
    for region in automatic_regions(series, list(masks)).regions:
        name, ours, theirs = region.name, series.grid.placed(region.masks[0] > 0.5, region.box), masks[region.name]
        group = next((group for group in ("cortex", "lobes") if name in GROUPS[group]), None)
        dice = 2 * (ours & theirs).sum() / (ours.sum() + theirs.sum())
        yield group or name.removesuffix("-L").removesuffix("-R"), dice, ours.sum() / theirs.sum()


def structures(labels):
    return {name: labels == number for name, number in LABELS.items()}


def against_experts(scan):
    series, age = series_of(scan), int(scan.name[3:5])
    labels = resample_labels(LabelImage.read(scan.with_name(scan.name.replace("T1w", "dseg"))).ours(), series.grid).data
    yield from (("experts", age in HELD_OUT, *row) for row in agreement(series, structures(labels)))
    if age in AGED:
        image, labels = aged(series.template, labels, series.inside, np.random.default_rng(age))
        old = replace(series, corrected=[image.astype(np.float32)])
        yield from (("aged", False, *row) for row in agreement(old, structures(labels)))


def against_freesurfer(data, stem):
    series, theirs = series_of(data / f"{stem}T1w.nii.gz"), LabelImage.read(data / f"{stem}aparc+aseg.nii.gz")
    masks = structures(resample_labels(theirs.ours(), series.grid).data)
    masks |= {name: resample_labels(theirs.region(name), series.grid).data > 0 for name in COMPARTMENTS}
    return ((stem, False, *row) for row in agreement(series, masks))


def print_dice(arguments):
    """Dice of the automatic regions against experts' labels, also in simulated old age; and against FreeSurfer's."""
    options = arguments.parse_args()
    limit_threads(options.n_cpus)
    rows = [row for scan in sorted(options.data.glob("labelled/*_T1w.nii.gz")) for row in against_experts(scan)]
    rows += [row for stem in FREESURFER for row in against_freesurfer(options.data, stem)]
    table = pd.DataFrame(rows, columns=["labels", "held_out", "region", "dice", "size"])
    experts, old = (table[table.labels == kind].groupby("region", sort=False) for kind in ("experts", "aged"))
    columns = {"mean": experts.dice.mean(), "least": experts.dice.min(), "size over theirs": experts["size"].median()}
    columns["held out, mean"] = table.query("held_out").groupby("region").dice.mean()
    columns |= {"aged, mean": old.dice.mean(), "aged, size": old["size"].median()}
    columns |= {stem: table[table.labels == stem].groupby("region").dice.median() for stem in FREESURFER}
    print_markdown(pd.DataFrame(columns))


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


def print_volumes(arguments):
    """One scan's volumes: how they repeat on rescans and in other poses, and how they compare with labels."""
    options = arguments.parse_args()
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
    for name, pattern, numbers in (
        ("Experts", "labelled/*dseg", EXPERT_LABELS),
        ("FreeSurfer", "*/*aparc+aseg", FREESURFER_LABELS),
    ):
        paths = sorted(data.glob(f"{pattern}.nii.gz"))
        scans = [path.with_name(path.name.replace(pattern.rpartition("*")[2], "T1w")) for path in paths]
        ours = np.array(thread_map(lambda scan: measured(read_volume(scan))[0], scans))
        percent = 100 * (ours / [labelled_ml(path, *numbers) for path in paths] - 1)
        rows[name] = [len(paths), *(f"{each.min():+.0f} to {each.max():+.0f}" for each in percent.T)]
    print_markdown(pd.DataFrame.from_dict(rows, "index", columns=["heads", *REGIONS]))


if __name__ == "__main__":
    print_table(print_dice, print_volumes)
