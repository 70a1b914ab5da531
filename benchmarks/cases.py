"""The pairs of scans that `accuracy.py` measures, with their true change. A case's name and a seed draw its form."""

import pickle
import tempfile
import zlib
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bsiapp.bids.nifti import encode_volume, read_volume
from bsiapp.bids.paths import write_atomically
from bsiapp.common.labels import GROUPS, LABELS
from bsiapp.common.settings import Settings
from bsiapp.images.anatomy.structures import grey_fraction
from bsiapp.images.imaging.fields import jacobian_determinant
from bsiapp.images.imaging.morphology import dilate
from bsiapp.images.imaging.resample import resample_labels
from bsiapp.images.imaging.smoothing import smooth
from bsiapp.images.pipeline.analysis import analyse
from bsiapp.images.reading.label_images import LabelImage
from bsiapp.images.reading.scans import load_scan
from bsiapp.images.series.series import Series
from bsiapp.images.simulation.acquisition import acquire, implant
from bsiapp.images.simulation.confounds import FAMILIES
from bsiapp.images.simulation.confounds.drawing import draw_confound
from bsiapp.images.simulation.darkening import Darkener
from bsiapp.images.simulation.deformation import Deformer, flow_into
from bsiapp.images.simulation.head import Changed, scanned_head
from bsiapp.images.simulation.protocol import Protocol
from bsiapp.record.progress import Progress

PERCENT = {"brain": -1.5, "ventricles": 10.0, "hippocampus-L": -5.0, "hippocampus-R": -3.0}
EIGHT_YEARS = {"brain": -8.0, "ventricles": 60.0, "hippocampus-L": -25.0, "hippocampus-R": -20.0}
OF_TISSUES = {
    "grey": {"cortical-grey": -3.0, "white-matter": -1.0},
    "white": {"cortical-grey": -1.0, "white-matter": -3.0},
}
HEADS = ["prisma", "large-ventricles", "submillimetre"]
RESCANS = {"0101": "age29", "0111": "age23", "0395": "age26"}  # and the name of their first scan's labels
# No method of measuring change was designed on these. Keep it so: they give the README's figures.
UNSEEN = {"ecog": "surfaces/T1w.nii.gz", "colin27": "/usr/share/mricron/templates/ch2.nii.gz"}  # Debian's mricron-data
SIMULATED = ["plain", *FAMILIES, "deformed", "darkened", "deformed, confounded", "eight years"]
FURTHER = ["plain, 2", "deformed, 2", "deformed, motion", "deformed, scalp", "deformed, flow"]  # for the intervals
TOGETHER = ["gradient, cut", "motion, tissue", "motion, 2", "scanner, 2"]
REAL = ["real", "real, deformed", "real, focal"]
CASES = [*REAL, *SIMULATED, *FURTHER, *TOGETHER]
ON_TOP = dict(zip([*HEADS, *UNSEEN], ["filter", "curve", "tissue", "curve", "tissue"], strict=True))


class Aligned(NamedTuple):
    """A case, ready for any method to measure."""

    case: str
    form: str
    series: Series
    regions: list
    true_percent: dict


def aligned_cases(data, head, cases, seed, cache=None, regions=Settings.regions):
    """The `cases` that this head has. A `cache` folder keeps them: empty it for a new alignment or `regions`."""
    cases = [case for case in cases if (case in REAL) == (head in RESCANS)]
    kept = {case: cache and cache / f"{head}, {case}, seed {0 if case in REAL else seed}.pickle" for case in cases}
    missing = [case for case, path in kept.items() if not (path and path.exists())]
    yield from (Aligned(*pickle.loads(kept[case].read_bytes())) for case in cases if case not in missing)
    if not missing:
        return
    load, settings = lru_cache(2)(load_scan), Settings(methods=(), regions=tuple(regions))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pairs = (
            real_pairs(data, head, folder, missing, settings.region_names)
            if head in RESCANS
            else simulated_pairs(data, head, folder, missing, seed, settings.region_names)
        )
        for case, form, first, second, truth in pairs:
            scans = [[(load_scan if path.name == "changed.nii.gz" else load)(path)] for path in (first, second)]
            found = analyse(scans, settings, Progress(f"{head}, {case}", folder / "log"))
            aligned = Aligned(case, form, found.series, found.anatomy.regions, truth)
            if cache:
                write_atomically(kept[case], pickle.dumps(tuple(aligned)))
            yield aligned


def percent_change(change):
    return 100 * change.change_ml[0, 1] / change.volumes_ml[0]


def true_percent(head, changed):
    return {name: changed.change_ml[name] * 1e5 / mask.sum() for name, mask in head.regions.items()} if changed else {}


def written(path, volume):
    write_atomically(path, encode_volume(volume))
    return path


def head_file(data, name):
    return data / UNSEEN.get(name, f"heads/{name}_T1w.nii.gz")


def loss_into_sulci(head):
    """The brain loses about 1%, its grey matter four times as fast as the white, and only the sulci beside it widen."""
    brain = head.regions["brain"]
    pattern = brain * (1 + 3 * grey_fraction(head.image.data, head.levels))
    rates = (pattern * PERCENT["brain"] / 100 / pattern[brain].mean()).astype("f4")
    displacement = flow_into(head, rates, head.outer_fluid * smooth(head.outer_fluid, 1) ** 2)
    growth = jacobian_determinant(displacement) - 1
    return Changed(
        head.image, {name: growth[mask].sum(dtype=float) / 1000 for name, mask in head.regions.items()}, displacement
    )


def simulated_pairs(data, name, folder, cases, seed, regions=()):
    """For each case: its name and form, the two files, and the true percentages.

    A name lists any atrophy, any confounds, and any number for a further draw, as in "deformed, motion, 2".
    """
    head = scanned_head(head_file(data, name), regions)
    deformer = Deformer(head, list(PERCENT))

    def rng(case):
        return np.random.default_rng(zlib.crc32(f"{name} {case} {seed}".encode()))

    base = written(folder / "base.nii.gz", acquire(head, Protocol(), rng("base")))
    for case in cases:
        random, changed, words = rng(case), None, case.replace("confounded", ON_TOP[name]).split(", ")
        if words[0] in ("grey", "white"):
            changed = Deformer(head, list(OF_TISSUES[words[0]])).change(OF_TISSUES[words[0]])
        elif words[0] == "sulci":
            changed = loss_into_sulci(head)
        elif words[0] not in ("plain", *FAMILIES):
            model = Darkener(head, list(PERCENT)) if words[0] == "darkened" else deformer
            changed = model.change(EIGHT_YEARS if words[0] == "eight years" else PERCENT)
        confounds = [draw_confound(family, head, random) for family in words if family in FAMILIES]
        later = written(folder / "changed.nii.gz", acquire(head, Protocol(), random, changed, confounds))
        yield case, "; ".join(each.form for each in confounds), base, later, true_percent(head, changed)


def real_pairs(data, name, folder, cases, regions=()):
    """A real rescan as it is, and with simulated change put into its second scan."""
    first, second = (data / f"rescans/sub-{name}/ses-{n}/anat/sub-{name}_ses-{n}_T1w.nii.gz" for n in (1, 2))
    if "real" in cases:
        yield "real", "", first, second, {}
    if "real, deformed" in cases:
        head = scanned_head(second, regions)
        changed = Deformer(head, list(PERCENT)).change(PERCENT)
        later = written(folder / "changed.nii.gz", implant(read_volume(second), head, changed))
        yield "real, deformed", "", first, later, true_percent(head, changed)
    if "real, sulci" in cases:
        changed = loss_into_sulci(head := scanned_head(second))
        later = written(folder / "changed.nii.gz", implant(read_volume(second), head, changed))
        yield "real, sulci", "", first, later, true_percent(head, changed)
    if "real, focal" in cases:
        head, changed = focal_loss(first, data / f"labelled/{RESCANS[name]}_dseg.nii.gz")
        truth = {
            name: percent for name, percent in true_percent(head, changed).items() if name in GROUPS["hippocampus"]
        }
        yield (
            "real, focal",
            "",
            second,
            written(folder / "changed.nii.gz", implant(read_volume(first), head, changed)),
            truth,
        )


def focal_loss(scan, label_file):
    """Each hippocampus, as an expert outlined it and 1 mm beyond, loses 5%. The rest of the brain makes up for it."""
    head = scanned_head(scan)
    labels = resample_labels(LabelImage.read(label_file).ours(), head.image.grid).data
    outlines = {name: labels == LABELS[name] for name in GROUPS["hippocampus"]}
    around = {f"around {name}": dilate(mask) for name, mask in outlines.items()}
    head = replace(head, regions=head.regions | outlines | around)
    return head, Deformer(head, ["brain", *around]).change(dict.fromkeys(around, -5.0))
