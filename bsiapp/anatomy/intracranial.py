"""The intracranial mask of one scan, from deepbet (Fisch 2024), and the test that it holds a brain."""

import copy
import sys
import threading
import warnings
from functools import cache
from operator import itemgetter
from typing import Any

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from ..imaging.filters import shrink
from ..imaging.morphology import filled, largest_component
from ..imaging.resample import resample, sample, to_indices
from ..imaging.volume import Grid, Volume
from ..registration.common_space import between_heads
from ..registration.groupwise import NoOverlapError
from ..registration.pyramid import Pyramid
from .reference import reference_brain

_PLAUSIBLE_ML = (250, 2800)  # from a thin slab to far above the largest adult
_LEAST_LIKENESS = 0.3
_USUAL_LIKENESS, _CLEARLY, _TURNS_TRIED = 0.5, 0.15, 3  # a less usual head is tried in other orientations
_FINE_MM = 0.6
_FORAMEN_MM, _CANAL_MM = np.array([0, -46, -66]), 15  # in the reference brain, just under its tonsils
_LOADING, _RUNNING = threading.Lock(), threading.Semaphore(2)  # each run takes over a gigabyte


class NotABrainError(ValueError):
    """No T1-weighted brain was found. The message is the evidence."""


class MisorientedError(ValueError):
    """The scan is of a brain, but not as its header lays it. The message completes "The scan"."""


@cache
def _network() -> Any:
    import torch  # takes seconds
    from deepbet.bet import BrainExtraction

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*torch.jit.load.*")
        network = BrainExtraction(no_gpu=True)
    for model in (network.model, network.bbox_model):
        model.to(memory_format=torch.channels_last_3d)  # a fifth less time and a third less memory
    return network


def _brain_probability(data: np.ndarray) -> np.ndarray:
    """Each scan gets one processor, which is faster than sharing them, and gives one result on any number."""
    with _LOADING:
        network = copy.copy(_network())  # it keeps the last scan's box
    sys.modules["torch"].set_num_threads(1)
    with _RUNNING:
        return np.asarray(network.run_model(data.copy()))


def intracranial_mask(image: Volume) -> Volume:
    """Brain and the CSF around it, as a boolean mask. The axes of `image` must be closest to RAS."""
    # The network takes the nearest voxel, so finer scans are averaged first.
    coarse = shrink(image, 1.0) if image.grid.spacing.max() < _FINE_MM else image
    try:
        probability = _brain_probability(coarse.data)
    except (AssertionError, ValueError) as error:  # deepbet's two ways to say that it found nothing
        raise NotABrainError("no head was found in it") from error
    mask = filled(largest_component(probability > 0.5))
    volume_ml = np.count_nonzero(mask) * coarse.grid.voxel_ml
    if not _PLAUSIBLE_ML[0] <= volume_ml <= _PLAUSIBLE_ML[1]:
        raise NotABrainError(f"what might be a brain measures {volume_ml:.0f} ml")
    if np.median(coarse.data[mask]) <= 0:
        raise NotABrainError("what might be a brain holds no signal")
    return image.with_data(mask if coarse is image else resample(coarse.with_data(mask), image.grid).data > 0.5)


def brain_pyramid(image: Volume, mask: Volume) -> Pyramid:
    """The brain alone at coarse resolutions, for registration to other people's."""
    return Pyramid.build(image.with_data(image.data * mask.data), mask, resolutions=(8.0, 4.0))


@cache
def _reference_pyramid() -> Pyramid:
    brain = reference_brain()
    return brain_pyramid(brain, brain.with_data(brain.data > 0))


def reference_pose(image: Volume, mask: Volume) -> np.ndarray:
    """The affine (4, 4) from the scan to the reference brain; raises where the two are too unlike.

    The network draws a mask on almost anything round, and on heads with other contrasts.
    """
    brain = brain_pyramid(image, mask)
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
    return pose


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
    wanted, centre = sample(level.data, to_indices(level.grid, points.T)), brain.mask_points().mean(axis=0)

    def correlation(turn: np.ndarray) -> float:
        at = to_indices(brain.levels[8].grid, ((points - points.mean(axis=0)) @ turn + centre).T)
        return float(np.corrcoef(wanted, sample(brain.levels[8].data, at))[0, 1])

    turns = [each for each in np.rint(Rotation.create_group("O").as_matrix()) if np.trace(each) < 3]
    return sorted(turns, key=correlation)[-_TURNS_TRIED:]


def without_cord(mask: Volume, pose: np.ndarray) -> Volume:
    """`mask` down to the foramen magnum, given its `reference_pose`. The network goes on as far as it likes."""
    voxels = np.argwhere(mask.data)
    x, y, z = apply_affine(pose @ mask.affine, voxels).T - _FORAMEN_MM[:, None]
    kept = mask.data.copy()
    kept[*voxels[(z < 0) & (np.hypot(x, y) < _CANAL_MM - z)].T] = False
    return mask.with_data(kept)
