"""Dice of the automatic regions against experts' labels, and against FreeSurfer's."""

import pandas as pd
from common import parser, print_markdown

from bsiapp.anatomy.labels import GROUPS, LABELS
from bsiapp.bids.label_images import LabelImage
from bsiapp.execution.resources import limit_threads
from bsiapp.imaging.resample import resample_labels
from bsiapp.simulate.head import scanned_head

HELD_OUT = [26, 34, 45, 61]  # ages; these guided no choice of design
FREESURFER = ["heads/large-ventricles_", "surfaces/"]


def agreement(scan, label_file):
    head = scanned_head(scan, list(LABELS))
    labels = resample_labels(LabelImage.read(label_file).ours(), head.image.grid).data
    for name, number in LABELS.items():
        if (theirs := labels == number).any() and name in head.regions:
            ours, structure = head.regions[name], name.removesuffix("-L").removesuffix("-R")
            dice = 2 * (ours & theirs).sum() / (ours.sum() + theirs.sum())
            yield "cortical parcels" if name in GROUPS["cortex"] else structure, dice, ours.sum() / theirs.sum()


def main():
    options = parser(__doc__).parse_args()
    limit_threads(options.n_cpus)
    data, rows = options.data, []
    for scan in sorted(data.glob("labelled/*_T1w.nii.gz")):
        found = agreement(scan, scan.with_name(scan.name.replace("T1w", "dseg")))
        rows += [("experts", int(scan.name[3:5]) in HELD_OUT, *row) for row in found]
    for stem in FREESURFER:
        rows += [
            (stem, False, *row) for row in agreement(data / f"{stem}T1w.nii.gz", data / f"{stem}aparc+aseg.nii.gz")
        ]
    table = pd.DataFrame(rows, columns=["labels", "held_out", "region", "dice", "size"])
    experts = table.query("labels == 'experts'").groupby("region", sort=False)
    columns = {"mean": experts.dice.mean(), "least": experts.dice.min(), "size over theirs": experts["size"].median()}
    columns["held out, mean"] = table.query("held_out").groupby("region").dice.mean()
    columns |= {stem: table[table.labels == stem].groupby("region").dice.median() for stem in FREESURFER}
    print_markdown(pd.DataFrame(columns))


if __name__ == "__main__":
    main()
