"""Equation 8: how wrong each region's change may be, from the fit itself.

A volume is linear in the visit's difference from the template, so one more solve gives the influence of every voxel on
it. Each source of error is sized by that influence. docs/methods/intervals.md gives the share of each that counts.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from nibabel.affines import apply_affine
from scipy import fft
from scipy.spatial.distance import pdist, squareform

from bsiapp.common.uncertainty import Uncertainty

from ..imaging.fields import flow_from, gradient, jacobian_determinant
from ..imaging.smoothing import smooth
from ..series.series import Series
from .distortion import Geometry
from .fit import Fit
from .lattice import Lattice
from .patterns import BLUR, COUNT, MOVEMENT
from .solver import Roughness, System, block_product
from .volumes import Outline


@dataclass(frozen=True)
class Shares:
    """Of each source's size. They widen or narrow an interval, and never move a result."""

    noise: float = 0.85
    mismatch: float = 0.06
    sharpness: float = 0.02
    contrast: float = 0.015
    walls: float = 0.65
    readout: float = 0.025  # of fat's shift: the air in the sinuses moves the brain beside it, by some 10 Hz
    aliasing: float = 4.0  # mm: a thick slice misplaces an edge alike over about this distance
    distortion: float = 0.2
    scalp: float = 0.02  # of its change of scale reaches the inner skull
    slope: float = 0.08  # of the change itself
    unread: float = 0.5  # at least, of what would stay unread of a change that ends at the region's border


SHARES = Shares()
_SKULL_SD = 0.0002  # of the skull's volume, however well it is seen
_SCALP_SD = 0.03  # a scalp that can't be seen may have grown by a millimetre
_PROBE = 0.01  # small enough for volumes to be linear in it
_LEAST_READ = 0.1


class Errors:
    """Of the regions of a series, given its `fit` and its `geometry`."""

    def __init__(self, series: Series, fit: Fit, geometry: Geometry) -> None:
        self._grid, self._fit, self._geometry, objective = series.grid.crop(fit.box), fit, geometry, fit.objective
        coarse = np.maximum([max(run.image.grid.spacing.max() for run in runs) - 1 for runs in series.sources], 0)
        self._aliasing = (coarse**2 + coarse[:, None] ** 2) * (1 - np.eye(len(coarse)))
        self._mismatch = _distances_in_cells([each.residual for each in fit.visits])
        # Noise is alike everywhere, and doesn't add up along a border as the rest of the mismatch may.
        roots = np.linalg.norm(objective.lattice.roots, axis=1, keepdims=True)
        noise = np.percentile(self._mismatch / roots, 25, axis=0) * roots
        self._beyond_noise = np.sqrt(np.maximum(self._mismatch**2 - noise**2, 0))
        self._sharpness = _distances_in_cells([objective.predicted(each.fields, BLUR) for each in fit.visits])
        uneven = [objective.seen(objective.template.beyond_line(each.contrast)) for each in fit.visits]
        self._contrast = _distances_in_cells(uneven)
        walls = (objective.seen(objective.template.on_walls(each.contrast)) for each in fit.visits)
        self._walls = [block_product(objective.patterns, each) for each in walls]

    def of(self, outline: Outline) -> Uncertainty:
        influence = self._influence(outline)
        sizes, read = self._sizes(outline, influence), self._share_read(outline, influence)
        variance = sum(getattr(SHARES, source) ** 2 * size for source, size in sizes.items())
        unread = max(1 - read, 0) / max(read, _LEAST_READ)  # as a multiple of what was read
        relative = math.hypot(SHARES.slope, max(SHARES.unread, unread) * unread)
        return Uncertainty(variance + self._scale_variance(outline), relative, SHARES.noise**2 * sizes["noise"])

    def _sizes(self, outline: Outline, influence: np.ndarray) -> dict[str, np.ndarray]:
        """The square of each source's size (visits, visits), as a relative change of the region's volume."""
        cells, geometry, side = outline.cells, self._geometry, np.cbrt(1000 * outline.ml)
        # The most that a difference of unit size in each cell could pass for.
        power = np.sum(influence * block_product(self._fit.objective.moments[cells], influence), axis=1, dtype=float)
        leverage = np.sqrt(np.maximum(power, 0))
        unseen = geometry.scalp_unseen * _SCALP_SD**2 * (1 - np.eye(len(self._walls)))
        return {
            "noise": squareform(leverage**2 @ self._mismatch[cells] ** 2),
            "mismatch": squareform(leverage @ self._beyond_noise[cells]) ** 2,
            "sharpness": squareform(leverage @ self._sharpness[cells]) ** 2,
            "contrast": squareform(leverage @ self._contrast[cells]) ** 2,
            "walls": _squared_distances(np.array([np.sum(influence * w[cells], dtype=float) for w in self._walls])),
            "readout": _squared_distances(geometry.fat_shifts / side),
            "aliasing": self._aliasing / side**4,
            "distortion": _squared_distances(geometry.distortion.gradients @ self._offset(outline)),
            "scalp": _squared_distances(geometry.scalp - geometry.skull) + unseen,
        }

    def _influence(self, outline: Outline) -> np.ndarray:
        """The fields (cells, patterns) whose prediction, times a difference, sums to the region's relative change."""
        objective, weights = self._fit.objective, self._fit.weights
        lattice, outwards = Lattice(objective.lattice.mask[outline.box]), -gradient(outline.mask.astype(np.float32))
        swelling = np.einsum("i...,i...->...", outwards, objective.template.crop(outline.box).swelling())
        growth = np.zeros((len(lattice), COUNT), np.float32)
        growth[:, MOVEMENT] = np.transpose([lattice.sums(each) for each in (*outwards, swelling)]) / outline.mask.sum()
        blocks = objective.blocks(weights, np.zeros(2), outline.cells)
        solved = System(blocks, Roughness(lattice.used, objective.stiffness)).solve(growth, 0 * growth, 0.1)
        return solved * weights[outline.cells, None]

    def _share_read(self, outline: Outline, influence: np.ndarray) -> float:
        """Of a change that ends at the region's border. Where that is faint, the fields follow the surroundings."""
        objective, shape = self._fit.objective, outline.mask.shape
        source = np.pad(smooth(outline.mask, 0.7), [(0, fft.next_fast_len(size, True) - size) for size in shape])
        probe = _PROBE * flow_from(source)[:, *map(slice, shape)]
        difference = np.zeros_like(objective.lattice.mask)
        difference[outline.box] = np.einsum("i...,i...->...", objective.template.crop(outline.box).shifts(), probe)
        read = np.sum(
            influence * block_product(objective.patterns, objective.seen(difference))[outline.cells], dtype=float
        )
        return float(read / (jacobian_determinant(probe).mean(dtype=float, where=outline.mask) - 1))

    def _scale_variance(self, outline: Outline) -> np.ndarray:
        """What is left on the skull, and what the skull can't tell of the scanner's change of volume at the region."""
        place = np.r_[1, self._offset(outline)]
        own = self._geometry.covariances @ place @ place
        return (_SKULL_SD**2 + own + own[:, None]) * (1 - np.eye(len(own))) + _squared_distances(self._geometry.skull)

    def _offset(self, outline: Outline) -> np.ndarray:
        """From the centre of the brain to that of the region, mm."""
        counts = [np.count_nonzero(outline.mask, axis=others) for others in ((1, 2), (0, 2), (0, 1))]
        voxel = [part.start + np.average(range(len(n)), weights=n) for part, n in zip(outline.box, counts, strict=True)]
        return apply_affine(self._grid.affine, voxel) - self._geometry.distortion.centre


def _distances_in_cells(images: list[np.ndarray]) -> np.ndarray:
    """Between each two visits' `images` (cells, 27), in the order of `pdist`: (cells, pairs)."""
    return np.stack([np.linalg.norm(a - b, axis=1) for a, b in combinations(images, 2)], axis=1)


def _squared_distances(values: np.ndarray) -> np.ndarray:
    """Between the visits' `values` (visits, ...)."""
    return squareform(pdist(values.reshape(len(values), -1), "sqeuclidean"))
