"""Finding and reading the user's masks of lesions."""

import re
from pathlib import Path

import numpy as np

from bsiapp.bids.nifti import read_volume
from bsiapp.bids.session import Session
from bsiapp.bids.sidecars import entities, stem_parts
from bsiapp.common.errors import InputError
from bsiapp.common.labels import region_named
from bsiapp.common.volume import Volume

from .label_images import label_names
from .segmentations import UserMask, run_of
from .segmenters import bids_files

_LESION = r"(?i)lesion|wmh|hypo.?intens|hyper.?intens|infarct|stroke|plaque|^L$"  # L is BIDS's abbreviation
_FREESURFER = (25, 57, 77, 78, 79, 99)
_FREESURFER_FILES = ("aparc+aseg.mgz", "aseg.mgz")


def lesion_files(folder: Path, participant: str, visit: Session) -> list[Path]:
    """The visit's files that are named for lesions; without any, those that aren't named for something else."""
    stem, session = f"{participant}_{visit.session}", folder / participant / visit.session
    recons = (subject / "mri" / name for subject in (folder / stem, session / stem) for name in _FREESURFER_FILES)
    files = bids_files(session / "anat", ("probseg", "mask", "roi", "dseg")) + [p for p in recons if p.exists()][:1]
    unnamed = [path for path in files if "label" not in entities(path) and not region_named(_subject(path))]
    return [path for path in files if _names_lesions(path)] or unnamed


def _subject(path: Path) -> str:
    return entities(path).get("label") or entities(path).get("desc", "")


def _names_lesions(path: Path) -> bool:
    return any(re.search(_LESION, entities(path).get(key, "")) for key in ("label", "desc"))


def read_lesions(folder: Path, participant: str, visit: Session) -> list[UserMask]:
    """Boolean masks, which may be empty."""
    return [UserMask(_lesions_in(path), path, run_of(path, visit)) for path in lesion_files(folder, participant, visit)]


def _lesions_in(path: Path) -> Volume:
    volume = read_volume(path)
    values, names = volume.data, label_names(path)
    if np.abs(values - np.rint(values)).max() > 0.01:
        if values.max() > 1.001:
            raise InputError(f"{path} is neither a mask nor probabilities from 0 to 1. Make it again.")
        return volume.with_data(values >= 0.5)
    if numbers := [number for number, name in (names or {}).items() if number and re.search(_LESION, name)]:
        return volume.with_data(np.isin(np.rint(values), numbers))
    if _names_lesions(path) or stem_parts(path)[-1] in ("mask", "roi", "probseg") or (not names and values.max() <= 1):
        return volume.with_data(values > 0.5)
    if names or not np.isin((2, 41), values).all():
        raise InputError(f"{path} has no label for lesions. Name one in a dseg.tsv, or put label-lesion in its name.")
    return volume.with_data(np.isin(values, _FREESURFER))
