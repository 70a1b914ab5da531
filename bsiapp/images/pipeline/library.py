"""The user's atlas library: labelled scans, prepared once for all participants."""

import re
from pathlib import Path

import numpy as np

from bsiapp.common.errors import InputError, UsageError
from bsiapp.common.labels import GROUPS, LABELS, MIRRORED
from bsiapp.common.volume import Volume

from ..anatomy.atlas import Atlas
from ..anatomy.region import misplacement
from ..imaging.affine import AS_IT_LIES
from ..imaging.resample import resample_labels
from ..reading.label_images import EXTENSION, LabelImage
from ..reading.scans import load_scan
from ..series.resampling import resample_visits


def library_files(folder: Path) -> list[tuple[Path, Path]]:
    """Each ``NAME_T1w`` image under `folder`, and the ``NAME_dseg`` or ``NAME_aparc+aseg`` beside it."""
    pairs = []
    for scan in sorted(path for path in folder.rglob("*_T1w.*") if re.search(f"_T1w{EXTENSION}$", path.name)):
        stem = scan.name.rpartition("_T1w")[0]
        pattern = rf"{re.escape(stem)}_(desc-[^_]+_)?(dseg|aparc\+aseg|aseg){EXTENSION}"
        labels = sorted(path for path in scan.parent.iterdir() if re.fullmatch(pattern, path.name))
        if not labels:
            raise UsageError(f"{scan} has no labels. Put {stem}_dseg.nii.gz beside it, or take it out of the library.")
        pairs.append((scan, labels[0]))
    if not pairs:
        raise UsageError(f"{folder} holds no NAME_T1w.nii.gz with a NAME_dseg.nii.gz. Check --atlas-library.")
    return pairs


def load_library(folder: Path, structures: tuple[str, ...]) -> list[Atlas]:
    """The atlases in `folder`. Each of the `structures` must be labelled in one of them, on either side."""
    try:
        atlases = [_load_atlas(*pair) for pair in library_files(folder)]
    except InputError as error:
        raise UsageError(f"--atlas-library: {error}") from error
    present = {int(number) for atlas in atlases for number in np.unique(atlas.labels)}
    missing = [name for name in structures if not {LABELS[name], MIRRORED.get(LABELS[name])} & present]
    if present & {LABELS[name] for name in GROUPS["cortex"]}:  # other protocols divide the cortex otherwise
        missing = [name for name in missing if name not in GROUPS["cortex"]]
    if missing:
        raise UsageError(f"No atlas in {folder} labels {', '.join(missing)}. Add one, or leave it out with --regions.")
    return atlases


def _load_atlas(scan: Path, label_file: Path) -> Atlas:
    original = LabelImage.read(label_file).ours()
    head = resample_visits([[load_scan(scan)]], [[AS_IT_LIES]], margin_mm=4)
    labels, inside = resample_labels(original, head.grid).data, head.intracranial & head.coverage
    if not original.data.any():
        raise InputError(f"{label_file} has no label that bsiapp knows. Use FreeSurfer's numbers, or add a dseg.tsv.")
    if reason := misplacement(original, Volume(labels, head.grid.affine), inside):
        raise InputError(f"{label_file} doesn't fit {scan.name}: {reason}. Save it with that scan's header.")
    return Atlas(Volume(head.images[0], head.grid.affine), inside, labels)
