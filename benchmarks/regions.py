"""Dice of the automatic regions against experts' labels, also in simulated old age; and against FreeSurfer's."""

from dataclasses import replace

import numpy as np
import pandas as pd
from common import parser, print_markdown
from old_heads import aged

from bsiapp.common.labels import COMPARTMENTS, GROUPS, LABELS
from bsiapp.execution.resources import limit_threads
from bsiapp.images.imaging.affine import AS_IT_LIES
from bsiapp.images.imaging.resample import resample_labels
from bsiapp.images.reading.label_images import LabelImage
from bsiapp.images.reading.scans import load_scan
from bsiapp.images.series.regions import automatic_regions
from bsiapp.images.series.resampling import resample_visits
from bsiapp.images.series.series import correct_series

HELD_OUT = [26, 34, 45, 61]  # ages; these guided no choice of design
AGED = [34, 45, 61]
FREESURFER = ["heads/large-ventricles_", "surfaces/"]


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


def main():
    options = parser(__doc__).parse_args()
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


if __name__ == "__main__":
    main()
