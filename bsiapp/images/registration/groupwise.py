"""Robust alignment of any number of scans to their voxel-wise median (Reuter 2012, equation 1).

The median of two scans is their mean, so a pair takes equal and opposite steps and meets halfway. The
median is taken at the sample points themselves: no template is interpolated, and no scan is the target.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from nibabel.affines import apply_affine

from bsiapp.common.volume import Grid

from ..imaging.parallel import thread_map
from ..imaging.regression import monomials, normal_equations, robust_sd, tukey_weights
from ..imaging.resample import sample, sample_with_derivatives, to_indices
from .pyramid import Pyramid
from .transforms import from_parameters, generators

_RADIUS_MM = 80.0  # a head's radius: puts rotations and scales in the units of translations
_MAX_ITERATIONS = 40
_NOISE_FLOOR = 0.003  # of the brain's intensity; without it the weights of noise-free images collapse
_FEWEST_POINTS = 100
_LARGEST_SCALE = 1.5
_BLANK = 0.15  # of the brain's intensity


class NoOverlapError(ValueError):
    """The scans have too little in common to be aligned."""


@dataclass(frozen=True)
class Stage:
    """One level of a registration: `zone_mm` is the range of distances from the mask's surface.

    A `local` stage has a small mask, so it samples every millimetre and takes the gain to be linear.
    """

    resolution: float
    dof: int
    zone_mm: tuple[float, float]
    local: bool = False

    @property
    def point_spacing(self) -> float:
        if self.resolution < 1:
            return 1.5
        return 1.0 if self.local else max(self.resolution, 2.0) + 0.5


def align(scans: Sequence[Pyramid], poses: Sequence[np.ndarray], stage: Stage) -> list[np.ndarray]:
    """Refine `poses` by Gauss-Newton steps with Tukey's weights.

    Beside its pose, each scan gets a gain that varies smoothly in space, a curve of contrast and a change
    of sharpness, so that none of these passes for a movement or a scale.
    """
    poses = list(poses)
    points, zone_weights = _zone_points(scans, poses, stage)
    centre = points.mean(axis=1)
    relative = (points - centre[:, None]) / _RADIUS_MM
    gains = monomials(relative, degree=3 if stage.resolution <= 2 and not stage.local else 1)
    units = np.r_[np.ones(3), np.full(stage.dof - 3, 1 / _RADIUS_MM)]
    appearance = np.zeros((len(scans), len(gains) + 3))
    for _ in range(_MAX_ITERATIONS):
        values, mean, weights = _sample_all(scans, poses, points, stage)
        weights *= zone_weights
        nuisance = np.vstack([gains * mean[0], np.ones_like(mean[0]), mean[0] ** 2, mean[4]])
        corrected = values - appearance @ nuisance
        residuals = corrected - (np.median if len(scans) > 2 else np.mean)(corrected, axis=0)
        sd = _residual_sd(residuals, mean[1:4], weights)
        design = np.vstack([motion_derivatives(mean[1:4], relative, stage.dof), nuisance])
        steps = np.array(thread_map(partial(_solve, design, weights, sd), residuals))
        steps -= steps.mean(axis=0)
        appearance += steps[:, stage.dof :]
        motions = steps[:, : stage.dof]
        poses = [p @ from_parameters(-m * units, centre) for p, m in zip(poses, motions, strict=True)]
        if not all(_is_plausible(pose) for pose in poses):
            raise NoOverlapError
        if np.linalg.norm(motions, axis=1).max() < 0.0005 * stage.resolution**2:
            break
    return poses


def _is_plausible(pose: np.ndarray) -> bool:
    """Without common structure the steps run away, to scales that no head has."""
    if not np.isfinite(pose).all():
        return False
    return bool(np.abs(np.log(np.linalg.svd(pose[:3, :3], compute_uv=False))).max() < np.log(_LARGEST_SCALE))


def correlations(scans: Sequence[Pyramid], poses: Sequence[np.ndarray], stage: Stage) -> np.ndarray:
    """The correlation (scans,) of each scan with the median of the others, over the stage's zone."""
    points, _ = _zone_points(scans, poses, stage)
    values, _, coverage = _sample_all(scans, poses, points, stage)
    values = values[:, coverage > 0]
    with np.errstate(invalid="ignore", divide="ignore"):
        others = (np.median(np.delete(values, n, axis=0), axis=0) for n in range(len(values)))
        return np.nan_to_num([np.corrcoef(own, rest)[0, 1] for own, rest in zip(values, others, strict=True)])


def detail_correlation(pair: Sequence[Pyramid], poses: Sequence[np.ndarray], stage: Stage) -> float:
    """The correlation of two scans' Laplacians, clipped so that a few strong edges don't decide it."""
    points, _ = _zone_points(pair, poses, stage)
    points = points[:, _sample_all(pair, poses, points, stage)[2] > 0]
    sampled = np.array(
        [sample_with_derivatives(s.levels[stage.resolution], points, p) for s, p in zip(pair, poses, strict=True)]
    )
    details = sampled[:, 4, sampled[:, 0].min(axis=0) > _BLANK]
    if details.shape[1] < _FEWEST_POINTS:
        raise NoOverlapError
    return float(np.nan_to_num(np.corrcoef([np.tanh(each / (2 * robust_sd(each))) for each in details])[0, 1]))


def shown_points(scans: Sequence[Pyramid], poses: Sequence[np.ndarray], stage: Stage) -> np.ndarray:
    """The points (3, n) of the stage's zone that all scans cover."""
    points, weights = _zone_points(scans, poses, stage)
    return points[:, (weights > 0.5) & (_sample_all(scans, poses, points, stage)[2] > 0)]


def _zone_points(scans: Sequence[Pyramid], poses: Sequence[np.ndarray], stage: Stage) -> tuple[np.ndarray, np.ndarray]:
    """Sample points (3, n) in the stage's zone, and weights (n,) that fade at its borders."""
    low, high = stage.zone_mm
    pairs = list(zip(scans, poses, strict=True))
    extent = np.vstack([apply_affine(np.linalg.inv(pose), scan.mask_points()) for scan, pose in pairs])
    points = Grid.around(extent, stage.point_spacing, high + 4).coordinates().reshape(3, -1).astype(float)
    # On a regular lattice, interpolation would smooth the noise more at some poses than at others.
    points += np.random.default_rng(0).uniform(-0.5, 0.5, points.shape) * stage.point_spacing
    distance = np.zeros(points.shape[1])
    for scan, pose in pairs:
        distance += sample(scan.distance.data, to_indices(scan.distance.grid, points, pose)) / len(scans)
    weights = np.clip(np.minimum(distance - low, high - distance) + 0.5, 0, 1)
    if np.count_nonzero(weights) < _FEWEST_POINTS:
        raise NoOverlapError
    return points[:, weights > 0], weights[weights > 0]


def _sample_all(
    scans: Sequence[Pyramid], poses: Sequence[np.ndarray], points: np.ndarray, stage: Stage
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each scan's values (scans, n); their mean value and derivatives (5, n); their joint coverage (n,)."""
    values, total, coverage = [], np.zeros((5, points.shape[1])), np.ones(points.shape[1])
    for scan, pose in zip(scans, poses, strict=True):
        sampled = sample_with_derivatives(scan.levels[stage.resolution], points, pose)
        values.append(sampled[0])
        total += sampled
        view = scan.field_of_view
        indices = to_indices(view, points, pose)
        to_edge = np.minimum(indices, np.array(view.shape)[:, None] - 1 - indices) * view.spacing[:, None]
        coverage = np.minimum(coverage, to_edge.min(axis=0) / stage.resolution - 1)
    if np.count_nonzero(coverage > 0) < _FEWEST_POINTS:
        raise NoOverlapError
    return np.array(values), total / len(scans), np.maximum(coverage, 0)


def motion_derivatives(gradient: np.ndarray, relative: np.ndarray, dof: int) -> np.ndarray:
    """The change of intensity (dof, n) with each parameter."""
    homogeneous = np.vstack([relative, np.ones(relative.shape[1])])
    products = (gradient[:, None] * homogeneous[None]).reshape(12, -1)
    return generators(dof)[:, :3].reshape(dof, 12) @ products


def _residual_sd(residuals: np.ndarray, gradient: np.ndarray, weights: np.ndarray) -> float:
    """The spread of the residuals on edges. Taken in flat areas, it would make an outlier of every edge."""
    strength = np.sum(gradient**2, axis=0) * (weights > 0)
    on_edges = residuals[:, strength >= np.median(strength[weights > 0])]
    # With an odd number of scans, one is the median itself at each point.
    return max(robust_sd(on_edges[on_edges != 0]), _NOISE_FLOOR)


def _solve(design: np.ndarray, weights: np.ndarray, sd: float, residual: np.ndarray) -> np.ndarray:
    normal, right = normal_equations(design, residual, np.sqrt(weights * tukey_weights(residual, sd)))
    return np.linalg.lstsq(normal, right, rcond=1e-12)[0]
