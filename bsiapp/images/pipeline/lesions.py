"""The user's masks of lesions, on their scans."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bsiapp.bids.session import Session
from bsiapp.common.errors import InputError
from bsiapp.record.model import Observation

from ..anatomy.placement import misplacement
from ..imaging.resample import resample
from ..reading.lesions import read_lesions
from ..series.scan import Scan

_MOST = 0.4  # of the intracranial space


def with_lesions(
    folder: Path, participant: str, scans: Mapping[Session, Sequence[Scan]]
) -> tuple[dict[Session, list[Scan]], list[Observation]]:
    """The `scans` with the lesions that `folder` has for them, and a finding if it has none."""
    marked = {visit: list(runs) for visit, runs in scans.items()}
    for visit, runs in marked.items():
        for mask in read_lesions(folder, participant, visit):
            scan = runs[mask.run]
            original = replace(mask.probability, distortion=scan.image.distortion)
            placed = resample(original, scan.image.grid)
            reason = misplacement(original, placed, scan.mask.data)
            if reason or placed.data.sum() > _MOST * np.count_nonzero(scan.mask.data):
                raise InputError(
                    f"{mask.path} is no mask of its scan's lesions: {reason or 'it covers much of the brain'}. "
                    "Save the lesions alone, with the raw scan's header."
                )
            lesions = (placed.data >= 0.5) | (scan.lesions is not None and scan.lesions)
            runs[mask.run] = replace(scan, lesions=lesions).kept()
    if any(scan.lesions is not None for runs in marked.values() for scan in runs):
        return marked, []
    return marked, [Observation("no-lesion-mask", "warn")]
