"""The poses that take one common space to each scan of a head."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations

import numpy as np

from bsiapp.common.volume import Volume

from ..imaging.morphology import signed_distance
from ..imaging.parallel import thread_map
from ..imaging.smoothing import smooth
from .groupwise import NoOverlapError, Stage, align, correlations, detail_correlation, shown_points
from .pyramid import SHARPEST, Pyramid
from .skull import INNER_SKULL_MM, SCALP_MM, false_stretches, fat_shifts, fit_skull
from .transforms import centred, from_parameters, log_euclidean_mean, translation

HEAD_MM = (-np.inf, 8.0)
BRAIN_MM = (-np.inf, 0.0)
_INTERIOR_MM = (-np.inf, -8.0)
_ROUGH_SKULL_MM = (0.0, 8.0)
_FOLDS_MM = (-25.0, -5.0)
_START_ANGLE = np.radians(30)
_RIGID = Stage(2, 6, BRAIN_MM)


def capture(first: Pyramid, second: Pyramid) -> list[np.ndarray]:
    """Rough rigid poses of a pair: the best of seven starts, with the masks' centres on each other."""
    centres = [scan.mask_points().mean(axis=0) for scan in (first, second)]
    middle = np.mean(centres, axis=0)
    stage, fits = Stage(8, 6, HEAD_MM), []
    for axis in [np.zeros(3), *np.eye(3), *-np.eye(3)]:
        turns = [from_parameters(np.r_[0, 0, 0, half * _START_ANGLE * axis], middle) for half in (0.5, -0.5)]
        start = [translation(centre - middle) @ turn for centre, turn in zip(centres, turns, strict=True)]
        with suppress(NoOverlapError):
            poses = align([first, second], start, stage)
            fits.append((correlations([first, second], poses, stage)[0], poses))
    if not fits:
        raise NoOverlapError
    return centred(max(fits, key=lambda fit: fit[0])[1])


def refine(scans: Sequence[Pyramid], poses: list[np.ndarray], stages: Sequence[Stage]) -> list[np.ndarray]:
    """Run `stages` in turn, and keep the common space at the mean of the scans' spaces."""
    for stage in stages:
        poses = centred(align(scans, poses, stage))
    return poses


def _fine_poses(scans: Sequence[Pyramid], poses: list[np.ndarray], dof: int) -> list[np.ndarray]:
    """Scale comes from the inner skull, which doesn't change; the pose comes from the brain."""
    poses = refine(scans, poses, [Stage(4, 6, HEAD_MM)])
    if dof == 12:
        poses = refine(scans, poses, [Stage(2, 12, _ROUGH_SKULL_MM)])
        points = shown_points(scans, poses, Stage(SHARPEST, 12, INNER_SKULL_MM))
        centre = shown_points(scans, poses, Stage(4, 6, BRAIN_MM)).mean(axis=1)
        images = [scan.levels[SHARPEST] for scan in scans]
        poses = refine(scans, centred(fit_skull(images, poses, points, centre).poses), [_RIGID])
        on_fat = fit_skull(images, poses, shown_points(scans, poses, Stage(2, 12, SCALP_MM)), centre, fat=True).poses
        stretches = false_stretches(poses, fat_shifts(poses, on_fat, centre), centre)
        poses = [pose @ np.linalg.inv(each.transform) for pose, each in zip(poses, stretches, strict=True)]
    else:
        poses = refine(scans, poses, [_RIGID])
    return refine(scans, poses, [Stage(1, 6, BRAIN_MM)])


def median_space(scans: Sequence[Pyramid], dof: int) -> list[np.ndarray]:
    """Reuter 2012: align all scans to their iterated median. The cost is linear in their number."""
    # The paper starts from a scan drawn at random. One chosen by its content makes the run repeatable.
    by_size = sorted(scans, key=lambda scan: (np.count_nonzero(scan.distance.data < 0), scan.levels[8].data.sum()))
    anchor = by_size[len(scans) // 2]
    poses = thread_map(lambda scan: np.eye(4) if scan is anchor else _first_to_second(capture(anchor, scan)), scans)
    return _fine_poses(scans, centred(poses), dof)


def pairwise_space(scans: Sequence[Pyramid], dof: int) -> list[np.ndarray]:
    """Leung 2012, equation 9: each pose is the log-Euclidean mean of the transforms from all the scans."""
    towards = [[np.eye(4)] for _ in scans]
    for a, b in combinations(range(len(scans)), 2):
        poses = _fine_poses([scans[a], scans[b]], capture(scans[a], scans[b]), dof)
        towards[b].append(_first_to_second(poses))
        towards[a].append(_first_to_second(poses[::-1]))
    return [log_euclidean_mean(transforms) for transforms in towards]


def _first_to_second(poses: Sequence[np.ndarray]) -> np.ndarray:
    return poses[1] @ np.linalg.inv(poses[0])


def between_heads(first: Pyramid, second: Pyramid) -> tuple[np.ndarray, float]:
    """The affine from one brain's world to another person's, and the correlation inside them at 4 mm."""
    pair = [first, second]
    poses = refine(pair, capture(first, second), [Stage(8, 12, HEAD_MM), Stage(4, 12, HEAD_MM)])
    return _first_to_second(poses), float(correlations(pair, poses, Stage(4, 12, _INTERIOR_MM))[0])


def same_head_correlation(first: Pyramid, second: Pyramid) -> float:
    """How alike two brains are folded, after an affine registration: near 1 for one head, and 0 for two."""
    return same_head_pose(first, second, Stage(4, 12, BRAIN_MM))[1]


def same_head_pose(first: Pyramid, second: Pyramid, last: Stage = _RIGID) -> tuple[np.ndarray, float]:
    """The transform from one brain's world to the other's after a `last` stage, and how alike they are folded there."""
    pair = [first, second]
    try:
        poses = refine(pair, capture(first, second), [Stage(4, 6, BRAIN_MM), last])
        return _first_to_second(poses), detail_correlation(pair, poses, Stage(2, 12, _FOLDS_MM))
    except NoOverlapError:
        return np.eye(4), 0.0


SPACES = {"median": median_space, "pairwise": pairwise_space}


def align_locally(crops: Sequence[Volume], structure: np.ndarray, reach_mm: float) -> list[np.ndarray]:
    """The motion (4, 4) of each of the aligned 1 mm `crops`, near 1 in intensity, within reach of a boolean mask."""
    still = [np.eye(4)] * len(crops)
    if not structure[::2, ::2, ::2].any():
        return still
    distance = signed_distance(crops[0].with_data(structure))
    scans = [Pyramid({1: crop.with_data(smooth(crop.data, 0.5))}, crop.grid, distance, False) for crop in crops]
    try:
        return align(scans, still, Stage(1, 6, (-np.inf, reach_mm), local=True))
    except NoOverlapError:
        return still
