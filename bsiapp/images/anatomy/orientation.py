"""How a brain lies against the reference brain, and the test that it is one and that its header is right."""

from collections.abc import Sequence
from functools import cache
from operator import itemgetter

import numpy as np
from nibabel.affines import from_matvec
from scipy.linalg import polar
from scipy.spatial.transform import Rotation

from bsiapp.common.reference import reference_brain
from bsiapp.common.volume import Grid, Volume

from ..imaging.resample import sample, to_indices
from ..registration.common_space import between_heads
from ..registration.groupwise import NoOverlapError
from ..registration.pyramid import Pyramid
from .intracranial import NotABrainError

_LEAST_LIKENESS = 0.3
_USUAL_LIKENESS, _CLEARLY, _TURNS_TRIED = 0.5, 0.15, 3  # a less usual head is tried in other orientations


class MisorientedError(ValueError):
    """The scan is of a brain, but not as its header lays it. The message completes "The scan"."""


def brain_pyramid(image: Volume, mask: Volume, resolutions: Sequence[float] = (8.0, 4.0)) -> Pyramid:
    """The brain alone at coarse resolutions, for registration to other people's."""
    return Pyramid.build(image.with_data(image.data * mask.data), mask, resolutions)


@cache
def _reference_pyramid() -> Pyramid:
    brain = reference_brain()
    return brain_pyramid(brain, brain.with_data(brain.data > 0))


def reference_pose(image: Volume, mask: Volume) -> np.ndarray:
    """The affine (4, 4) from the scan to the reference brain; raises where the two are too unlike.

    The network draws a mask on almost anything round, and on heads with other contrasts. The search runs along the
    voxels' own axes, so that the size which it finds is the same for any pose in the header.
    """
    upright = from_matvec(polar(image.affine[:3, :3])[1].round(5))
    brain = brain_pyramid(Volume(image.data, upright), Volume(mask.data, upright))
    pose, likeness = _likeness(brain)
    if likeness < _USUAL_LIKENESS:
        turn, turned = max(
            ((each, _likeness(_turned(brain, each))[1]) for each in _best_turns(brain)), key=itemgetter(1)
        )
        if turned > max(_LEAST_LIKENESS, likeness + _CLEARLY):  # no more is asked, since the mask was drawn askew
            way = "upside down" if turn[2, 2] < 0 else "back to front" if turn[1, 1] < 0 else "with its axes swapped"
            raise MisorientedError(
                f"is stored {way} against its header: its correlation with a reference brain is {likeness:.2f} as it "
                f"lies, and {turned:.2f} once turned"
            )
    if likeness < _LEAST_LIKENESS:
        raise NotABrainError(f"its correlation with a T1-weighted reference brain is {likeness:.2f}")
    return pose @ upright @ np.linalg.inv(image.affine)


def _likeness(brain: Pyramid) -> tuple[np.ndarray, float]:
    try:
        return between_heads(brain, _reference_pyramid())
    except NoOverlapError:
        return np.eye(4), 0.0


def _turned(brain: Pyramid, turn: np.ndarray) -> Pyramid:
    """With its header's axes turned by the matrix `turn` (3, 3)."""
    affine = from_matvec(turn)
    levels = {mm: Volume(each.data, affine @ each.affine) for mm, each in brain.levels.items()}
    view, distance = brain.field_of_view, brain.distance
    return Pyramid(
        levels, Grid(view.shape, affine @ view.affine), Volume(distance.data, affine @ distance.affine), brain.has_skull
    )


def _best_turns(brain: Pyramid) -> list[np.ndarray]:
    """Of the 23 other ways to lay a cube, those in which `brain` is most like the reference, centre on centre.

    A mirror image is no other way: the reference is symmetric.
    """
    reference = _reference_pyramid()
    points, level = reference.mask_points(), reference.levels[8]
    relative = points - points.mean(axis=0)
    wanted, centre = sample(level.data, to_indices(level.grid, points.T)), brain.mask_points().mean(axis=0)

    def correlation(turn: np.ndarray) -> float:
        at = to_indices(brain.levels[8].grid, (relative @ turn + centre).T)
        return float(np.corrcoef(wanted, sample(brain.levels[8].data, at))[0, 1])

    turns = [each for each in np.rint(Rotation.create_group("O").as_matrix()) if np.trace(each) < 3]
    return sorted(turns, key=correlation)[-_TURNS_TRIED:]
