"""How wrong each region's change may be, from the participant's own scans.

Each source of error is sized by how far it could move the region's border. The SD is a share of that size: most of a
mismatch cancels along a border, and most of a correction is right. docs/intervals.md has the evidence for the shares.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist, squareform

from ..anatomy.region import Region
from ..imaging.fields import gradient
from ..imaging.filters import HALF, blur_derivatives
from ..imaging.smoothing import smooth
from ..imaging.volume import Volume, bounding_box
from ..series.series import Series
from ..uncertainty import Uncertainty
from .contrast import table_rows
from .distortion import Geometry
from .fit import Fit
from .harmonised import registration_mask


class _Shares(NamedTuple):
    """`slope` is a share of the change itself."""

    mismatch: float = 0.6
    contrast: float = 0.035
    slope: float = 0.08


# Where white matter meets CSF, the curve of grey matter may not apply at all.
_SHARES = {"brain": _Shares(slope=0.06), "ventricles": _Shares(mismatch=1.2, contrast=0.25)}
_BLUR = 0.1
_DISTORTION = 0.2
_SCALP = 0.02  # of its change of scale reaches the inner skull
_SCALP_SD = 0.03  # a scalp that can't be seen may have grown by a millimetre
_SKULL_SD = 0.0002
_FAINT_EDGE = 0.03  # per mm: below this, the field comes from the edges nearby
_LEVELS = table_rows(np.linspace(0.2, 1, 17))  # from CSF to white matter


class Errors:
    """Of a series whose `scale` has been read."""

    def __init__(self, series: Series, found: Fit, scale: Geometry) -> None:
        self._grid, self._geometry, self._blurs = series.grid, scale, found.blurs
        self._box, self._residuals = found.remainder.box, found.remainder.residuals
        self._slope, self._weights = gradient(found.remainder.template), registration_mask(series)[self._box]
        self._blurring = np.abs([each[HALF] for each in blur_derivatives(found.remainder.template)])
        self._contrast = _squared_distances(found.tables[:, _LEVELS]) / len(_LEVELS)

    def of(self, region: Region) -> Uncertainty:
        mask = np.zeros(self._grid.shape, bool)
        mask[region.box] = region.template >= min(0.5, region.template.max())
        leverage = self._leverage(mask[self._box])
        at = leverage > 0
        mismatch = squareform(pdist(self._residuals[:, at] * leverage[at], "cityblock"))
        shares = _SHARES.get(region.name, _Shares())
        variance = (shares.mismatch * mismatch) ** 2 + (shares.contrast * leverage.sum()) ** 2 * self._contrast
        variance += _squared_distances(_BLUR * self._blurs * (self._blurring[:, at] @ leverage[at]))
        place = Volume(mask, self._grid.affine).crop(region.box).points().mean(axis=0)
        variance += geometry_variance(self._geometry, place)
        return Uncertainty(variance, shares.slope)

    def _leverage(self, mask: np.ndarray) -> np.ndarray:
        """On every second voxel: the share of the region's volume that a unit of intensity there would pass for."""
        leverage = np.zeros(mask.shape, np.float32)
        if mask.any():
            box = bounding_box(mask, 4)
            normals = gradient(smooth(mask[box], 1.0))
            length = np.linalg.norm(normals, axis=0)
            edge = np.abs(np.einsum("i...,i...->...", normals, self._slope[:, *box])) / (length + np.float32(1e-6))
            area = length * self._weights[box]
            power = smooth(area * edge**2, 2.0) / (smooth(area, 2.0) + np.float32(1e-6))
            leverage[box] = smooth(area * edge / (power + np.float32(_FAINT_EDGE**2)), 0.7) / np.count_nonzero(mask)
        return 8 * leverage[HALF]


def geometry_variance(geometry: Geometry, place: np.ndarray) -> np.ndarray:
    """Of the scanner's change of volume between each two visits, at a `place` (3,), mm, once it is corrected."""
    offset = place - geometry.distortion.centre
    own = geometry.covariances @ np.r_[1, offset] @ np.r_[1, offset]
    floor = _SKULL_SD**2 + geometry.scalp_unseen * (_SCALP * _SCALP_SD) ** 2
    errors = [
        geometry.skull,
        _SCALP * (geometry.scalp - geometry.skull),
        _DISTORTION * geometry.distortion.gradients @ offset,
    ]
    return (floor + own + own[:, None]) * (1 - np.eye(len(own))) + _squared_distances(np.transpose(errors))


def _squared_distances(values: np.ndarray) -> np.ndarray:
    """Between the visits' `values` (visits, ...)."""
    return squareform(pdist(values.reshape(len(values), -1), "sqeuclidean"))
