"""Equation 15: how wrong each region's change may be, from the participant's own scans.

Each source of error is sized by how far it could move the region's border. Its SD is a share of that size: most of a
mismatch cancels along a border, and most of a correction is right. docs/methods/intervals.md gives the shares.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from scipy.spatial.distance import pdist, squareform

from bsiapp.common.labels import is_folded
from bsiapp.common.uncertainty import Uncertainty
from bsiapp.common.volume import bounding_box

from ..anatomy.region import Region
from ..imaging.fields import gradient
from ..imaging.filters import HALF, blur_derivatives
from ..imaging.smoothing import smooth
from ..series.series import Series
from .contrast import table_rows
from .distortion import Geometry
from .expansion import Hidden
from .fit import Fit
from .harmonised import registration_mask


@dataclass(frozen=True)
class Shares:
    """Of each source's size. They widen or narrow an interval, and never move a result."""

    mismatch: float = 0.6
    artefact: float = 1.0
    contrast: float = 0.035
    # Where white matter meets CSF, errors add up along a smooth wall, and the curve of grey matter may not apply.
    wall_mismatch: float = 2.0
    wall_contrast: float = 0.6
    blur: float = 0.1
    expansion: float = 0.3
    distortion: float = 0.2
    scalp: float = 0.02  # of its change of scale reaches the inner skull
    slope: float = 0.08  # of the change itself
    unread: float = 1.0  # of what stays unread at a faint border, or at one that counts as an outlier


SHARES = Shares()
_SKULL_SD = 0.0002  # of the skull's volume, however well it is seen
_LEVELLING_SD = 0.003  # of a volume by equation 13a, for the bias that is left in the levelled images
_SCALP_SD = 0.03  # a scalp that can't be seen may have grown by a millimetre
_FAINT_EDGE = 0.03  # per mm: below this, the field comes from the edges nearby
_LEAST_READ = 0.1
_LEVELS = table_rows(np.linspace(0.2, 1, 17))  # from CSF to white matter


class Errors:
    """Of the regions of a series, given its `fit` and its `geometry`."""

    def __init__(self, series: Series, fit: Fit, geometry: Geometry) -> None:
        self._grid, self._geometry, self._blurs, self._left = series.grid, geometry, fit.blurs, fit.remainder
        template, levels = fit.remainder.template, series.levels
        self._gradient, self._mask = gradient(template), registration_mask(series)[fit.remainder.box]
        self._blurring = np.abs([each[HALF] for each in blur_derivatives(template)])
        self._contrast = _squared_distances(fit.tables[:, _LEVELS]) / len(_LEVELS)
        # An edge that climbs from CSF to beyond grey matter within 3 mm has no room for grey matter.
        climb = 3 * np.linalg.norm(self._gradient[:, *HALF], axis=0) * levels.wm
        self._wall = np.interp(levels.csf + climb, [levels.gm, levels.wm], [0, 1])

    def of(self, region: Region, hidden: Hidden) -> Uncertainty:
        sizes = self.sizes(region) | {"expansion": _squared_distances(hidden.restored)}
        variance = sum(getattr(SHARES, source) ** 2 * size for source, size in sizes.items())
        variance = variance + is_folded(region.name) * _LEVELLING_SD**2 * (1 - np.eye(len(self._blurs)))
        unread = hidden.unread / max(1 - hidden.unread, _LEAST_READ)  # as a multiple of what was read
        return Uncertainty(variance + self._scale_variance(region), math.hypot(SHARES.slope, SHARES.unread * unread))

    def sizes(self, region: Region) -> dict[str, np.ndarray]:
        """The square of each source's size (visits, visits), as a relative change of the region's volume."""
        at, leverage = self._leverage(self._grid.placed(region.core, region.box)[self._left.box])
        geometry = self._geometry
        unseen = geometry.scalp_unseen * _SCALP_SD**2 * (1 - np.eye(len(self._blurs)))
        return {
            "mismatch": _squared_sums(self._left.residuals[:, *at] * leverage),
            "artefact": _squared_sums(self._left.artefacts[:, *at] * leverage),
            "contrast": leverage.sum() ** 2 * self._contrast,
            "wall_mismatch": _squared_sums(self._left.residuals[:, *at] * leverage * self._wall[at]),
            "wall_contrast": (leverage @ self._wall[at]) ** 2 * self._contrast,
            "blur": _squared_distances(self._blurs * (self._blurring[:, *at] @ leverage)),
            "distortion": _squared_distances(geometry.distortion.gradients @ self._offset(region)),
            "scalp": _squared_distances(geometry.scalp - geometry.skull) + unseen,
        }

    def _scale_variance(self, region: Region) -> np.ndarray:
        """What is left on the skull, and what the skull can't tell of the scanner's change of volume at the region."""
        place = np.r_[1, self._offset(region)]
        own = self._geometry.covariances @ place @ place
        return (_SKULL_SD**2 + own + own[:, None]) * (1 - np.eye(len(own))) + _squared_distances(self._geometry.skull)

    def _offset(self, region: Region) -> np.ndarray:
        """From the centre of the brain to that of the region, mm."""
        core = region.core
        counts = [np.count_nonzero(core, axis=others) for others in ((1, 2), (0, 2), (0, 1))]
        voxel = [np.average(range(len(each)), weights=each) for each in counts]
        return apply_affine(self._grid.crop(region.box).affine, voxel) - self._geometry.distortion.centre

    def _leverage(self, mask: np.ndarray) -> tuple[Any, np.ndarray]:
        """The share of the region's volume that a unit of intensity would pass for, among every second voxel.

        It is given where it isn't 0, after the indices of those places.
        """
        if not mask.any():
            return np.nonzero(mask), np.zeros(0, np.float32)
        box = bounding_box(mask, 4)
        normals = gradient(smooth(mask[box], 1.0))
        length = np.sqrt(np.einsum("i...,i...->...", normals, normals))
        edge = np.abs(np.einsum("i...,i...->...", normals, self._gradient[:, *box])) / (length + np.float32(1e-6))
        area = length * self._mask[box]
        power = smooth(area * edge**2, 2.0) / (smooth(area, 2.0) + np.float32(1e-6))
        leverage = smooth(area * edge / (power + np.float32(_FAINT_EDGE**2)), 0.7)
        sparse = leverage[tuple(slice(part.start % 2, None, 2) for part in box)]
        at = np.nonzero(sparse > 0)
        places = tuple(index + (part.start + 1) // 2 for index, part in zip(at, box, strict=True))
        return places, sparse[at] * np.float32(8 / np.count_nonzero(mask))


def _squared_sums(values: np.ndarray) -> np.ndarray:
    """Of the differences, without their signs, between the visits' `values` (visits, n)."""
    return squareform(pdist(values, "cityblock")) ** 2


def _squared_distances(values: np.ndarray) -> np.ndarray:
    """Between the visits' `values` (visits, ...)."""
    return squareform(pdist(values.reshape(len(values), -1), "sqeuclidean"))
