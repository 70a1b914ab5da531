"""Fat is drawn elsewhere along the readout, by a distance that depends on the bandwidth.

When that changes, the marrow moves and the bone around it doesn't, so the skull seems to stretch along the readout. How
far the scalp's fat has moved against the brain tells how little the skull's scale can be trusted in that direction.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine, from_matvec

from bsiapp.common.uncertainty import UNKNOWN_SCALE_SD

from .transforms import log

_STRETCH_SD = 0.005  # for each millimetre: about half of the skull's edges move, within 100 mm of its centre
_AXIS_VARIANCE = UNKNOWN_SCALE_SD**2 / 3 / 2  # of one scan's true scale along one axis


class Stretch(NamedTuple):
    """The part of a pose's scale that is likelier to be fat's, as a `transform`; and the `variance` left in its log."""

    transform: np.ndarray
    variance: float


def fat_shifts(on_brain: Sequence[np.ndarray], on_fat: Sequence[np.ndarray], centre: np.ndarray) -> np.ndarray:
    """From the poses that align each: how far every scan's fat lies from the median scan's (scans, 3), mm."""
    moved = np.array([apply_affine(np.linalg.solve(a, b), centre) for a, b in zip(on_brain, on_fat, strict=True)])
    return moved - np.median(moved, axis=0)


def false_stretches(poses: Sequence[np.ndarray], shifts: np.ndarray, centre: np.ndarray) -> list[Stretch]:
    """For the `poses` that align the skulls, if their fat has these `shifts`. It is never more than fat could do."""
    logs, found = np.array([log(pose)[:3, :3] for pose in poses]), []
    for own, shift in zip(logs - np.median(logs, axis=0), shifts, strict=True):
        along, sd = shift / (np.linalg.norm(shift) + 1e-12), _STRETCH_SD * np.linalg.norm(shift)
        doubt = sd**2 / (sd**2 + _AXIS_VARIANCE * (len(poses) - 1) / len(poses))
        stretch = np.expm1(np.clip(doubt * along @ own @ along, -2 * sd, 2 * sd)) * np.outer(along, along)
        found.append(Stretch(from_matvec(np.eye(3) + stretch, -stretch @ centre), doubt * _AXIS_VARIANCE))
    return found
