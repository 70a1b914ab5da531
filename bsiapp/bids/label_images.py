"""Reading the user's label images and masks."""

import re
from pathlib import Path

import numpy as np

from ..anatomy.labels import FREESURFER, LABELS, region_named, relabel
from ..errors import InputError
from ..imaging.volume import Volume
from .nifti import read_volume
from .sidecars import inherited, stem_parts
from .tables import read_table

EXTENSION = r"\.(nii|nii\.gz|mgz)"
# FreeSurfer's numbers for white matter, and for what is neither it nor grey matter: CSF, vessels, plexus, head.
_WHITE = (2, 41)
_NOT_TISSUE = (0, 4, 5, 14, 15, 24, 30, 31, 43, 44, 62, 63, 72, 85, 130, 165, 257, 258, 259)
_NEGLIGIBLE = 0.01  # a network leaves such probabilities all over the head
_TISSUE_NAMES = r"(gr[ae]y|white) ?matter|^[gw]m$|^brain$"


def read_labels(path: Path) -> tuple[Volume, np.ndarray | None]:
    """A label image with our numbers, and its brain tissue if it labels all of that.

    A table of ``index`` and ``name`` beside it or above it names the labels; without one they are FreeSurfer's.
    """
    volume = read_volume(path)
    numbers = np.rint(volume.data).astype(np.int32)
    if np.abs(volume.data - numbers).max() > 0.01:
        raise InputError(f"{path} holds fractions, not labels. Resample labels by nearest neighbour.")
    names = label_names(path)
    if names is None or re.search("white.matter", names.get(_WHITE[1], ""), re.IGNORECASE):
        whole = all((numbers == number).any() for number in _WHITE)
        tissue = ~np.isin(numbers, _NOT_TISSUE) if whole else None
    else:
        tissues = [index for index, name in names.items() if re.search(_TISSUE_NAMES, name, re.IGNORECASE)]
        nuclei = [index for index, name in names.items() if region_named(name) not in (None, "ventricles")]
        tissue = np.isin(numbers, tissues + nuclei) if tissues else None
    ours = FREESURFER if names is None else {n: LABELS.get(region_named(name) or "", 0) for n, name in names.items()}
    return volume.with_data(relabel(numbers, ours)), tissue


def label_table(path: Path) -> Path | None:
    """The table that a ``dseg`` image inherits: the nearest, and there the one with most of its entities."""
    if stem_parts(path)[-1] != "dseg":
        return None
    folders = path.absolute().parents[:4]  # anat, session, participant and dataset
    root = next((each for each in folders if (each / "dataset_description.json").exists()), folders[-1])
    return next(reversed(inherited(root, path.absolute(), ".tsv")), None)


def label_names(path: Path) -> dict[int, str] | None:
    if (table := label_table(path)) is None:
        return None
    rows = read_table(table, ["index", "name"])
    if not rows or not all(re.fullmatch(r"\d+(\.0*)?", row.get("index", "")) and "name" in row for row in rows):
        raise InputError(f"{table} needs a whole number under index and a name under name in each row. Mend it.")
    return {int(float(row["index"])): row["name"] for row in rows}


def read_probability(path: Path) -> Volume:
    """A mask, in which any one positive value counts as 1, or a map of probabilities."""
    volume = read_volume(path)
    top = float(volume.data.max())
    if top > 0 and np.all((volume.data == 0) | (volume.data == top)):
        return volume.with_data(volume.data / top)
    if not 0 < top <= 1.001 or volume.data.min() < -0.001:
        raise InputError(f"{path} is empty, or is neither a mask nor probabilities from 0 to 1. Make it again.")
    return volume.with_data(np.minimum(volume.data, 1) * (volume.data > _NEGLIGIBLE))
