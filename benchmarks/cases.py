"""The pairs of scans that `accuracy.py` measures, with their true change. A case's name and a seed draw its form."""

import zlib

import numpy as np

from bsiapp.bids.nifti import encode_volume, read_volume
from bsiapp.bids.paths import write_atomically
from bsiapp.simulate.acquisition import acquire, implant
from bsiapp.simulate.confounds import FAMILIES
from bsiapp.simulate.confounds.drawing import draw_confound
from bsiapp.simulate.darkening import Darkener
from bsiapp.simulate.deformation import Deformer
from bsiapp.simulate.head import scanned_head
from bsiapp.simulate.protocol import Protocol

PERCENT = {"brain": -1.5, "ventricles": 10.0, "hippocampus-L": -5.0, "hippocampus-R": -3.0}
EIGHT_YEARS = {"brain": -8.0, "ventricles": 60.0, "hippocampus-L": -25.0, "hippocampus-R": -20.0}
HEADS = ["prisma", "large-ventricles", "submillimetre"]
RESCANS = ["0101", "0111", "0395"]
HELD_OUT = ["submillimetre", "0395"]  # these guided no choice of design
SIMULATED = ["plain", *FAMILIES, "deformed", "darkened", "deformed, confounded", "eight years"]
FURTHER = ["plain, 2", "deformed, 2", "deformed, motion", "deformed, scalp", "deformed, flow"]  # for the intervals
ON_TOP = dict(zip(HEADS, ["filter", "curve", "tissue"], strict=True))


def true_percent(head, changed):
    return {name: changed.change_ml[name] * 1e5 / mask.sum() for name, mask in head.regions.items()} if changed else {}


def written(path, volume):
    write_atomically(path, encode_volume(volume))
    return path


def simulated_pairs(data, name, folder, cases, seed):
    """For each case: its name and form, the two files, and the true percentages.

    A name lists any atrophy, any confounds, and any number for a further draw, as in "deformed, motion, 2".
    """
    head = scanned_head(data / f"heads/{name}_T1w.nii.gz")
    deformer = Deformer(head, list(PERCENT))

    def rng(case):
        return np.random.default_rng(zlib.crc32(f"{name} {case} {seed}".encode()))

    base = written(folder / "base.nii.gz", acquire(head, Protocol(), rng("base")))
    for case in cases:
        random, changed, words = rng(case), None, case.replace("confounded", ON_TOP[name]).split(", ")
        if words[0] not in ("plain", *FAMILIES):
            model = Darkener(head, list(PERCENT)) if words[0] == "darkened" else deformer
            changed = model.change(EIGHT_YEARS if words[0] == "eight years" else PERCENT)
        confounds = [draw_confound(family, head, random) for family in words if family in FAMILIES]
        later = written(folder / "later.nii.gz", acquire(head, Protocol(), random, changed, confounds))
        yield case, "".join(each.form for each in confounds), base, later, true_percent(head, changed)


def real_pairs(data, name, folder, cases):
    """A real rescan as it is, and with simulated change put into its second scan."""
    first, second = (data / f"rescans/sub-{name}/ses-{n}/anat/sub-{name}_ses-{n}_T1w.nii.gz" for n in (1, 2))
    if "real" in cases:
        yield "real", "", first, second, {}
    if "real, deformed" in cases:
        head = scanned_head(second)
        changed = Deformer(head, list(PERCENT)).change(PERCENT)
        later = written(folder / "later.nii.gz", implant(read_volume(second), head, changed))
        yield "real, deformed", "", first, later, true_percent(head, changed)
