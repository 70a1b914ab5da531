"""The curves of contrast in equation 1: what a visit adds to each intensity."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..imaging.parallel import kernel

_STEPS = 200  # of a table, up to white matter
_UNEVEN = 0.2  # how far N4 may leave a tissue from its level
_TABLE = np.linspace(0, 2, 2 * _STEPS + 1)


def table_rows(image: np.ndarray) -> np.ndarray:
    """Where each intensity stands in the table of a curve."""
    return np.clip(image * _STEPS + 0.5, 0, len(_TABLE) - 1).astype(np.uint16)


def looked_up(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """``table[rows]`` as float32, in a fifth of numpy's time."""
    out = np.empty(rows.shape, np.float32)
    _look_up(table.astype(np.float32), np.ascontiguousarray(rows).ravel(), out.ravel())
    return out


@kernel
def _look_up(table: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    for n in range(rows.size):
        out[n] = table[rows[n]]


class Variation(NamedTuple):
    """The `regressors` of a curve that varies over the head, and how much of it each visit has, as a unit vector."""

    regressors: list[np.ndarray]
    loadings: np.ndarray


class Curves:
    """The broken lines that are 0 in white matter, with enough knots between the tissues to take any smooth form.

    So many `knots` are free, and `tables` (knots, rows) holds the curve of each. `mixtures` (knots, 2) holds the
    coefficients of a brighter CSF and of a brighter grey matter, when each voxel is a linear mixture of two tissues.
    """

    def __init__(self, csf: float, grey: float) -> None:
        knots = np.r_[csf / 2, np.linspace(csf, grey, 6), np.linspace(grey, 1, 4)[1:], 1.15]
        free = np.arange(len(knots)) != len(knots) - 2
        self.knots = int(free.sum())
        self.tables = np.array([np.interp(_TABLE, knots, row) for row in np.eye(len(knots))[free]], np.float32)
        self.mixtures = np.transpose([np.interp(knots[free], [csf, grey, 1], ends) for ends in np.eye(3)[:2]])
        # Third divided differences: where no voxel tells, a curve runs on as a parabola.
        differences = np.eye(len(knots))[:, free]
        for order in (1, 2, 3):
            differences = (
                np.diff(differences, axis=0)
                * (order * np.diff(knots).mean() / (knots[order:] - knots[:-order]))[:, None]
            )
        self.roughness = differences.T @ differences
        self._brain = (csf <= _TABLE) & (_TABLE <= 1)

    def removed(self, coefficients: np.ndarray, image: np.ndarray) -> np.ndarray:
        """The image that this curve turned into `image`."""
        added = coefficients @ self.tables
        return image - looked_up(np.interp(_TABLE, np.maximum.accumulate(_TABLE + added), added), table_rows(image))

    def variation(self, coefficients: np.ndarray, image: np.ndarray, faint: float) -> Variation:
        """How the main one of the curves (visits, knots) may vary over `image`: in strength, and by a gain.

        A curve that stays under a `faint` height fades out. It is noise, which could be scaled up to explain atrophy.
        """
        loadings, sizes, forms = np.linalg.svd(
            (coefficients - coefficients.mean(axis=0)) @ self.tables, full_matrices=False
        )
        added, rows = np.ptp(loadings[:, 0]) * sizes[0] * forms[0], table_rows(image)  # between the two extreme visits
        height = np.abs(added[self._brain]).max()
        added *= height**4 / (height**4 + faint**4)
        slope = np.gradient(ndimage.gaussian_filter1d(added, 5), _TABLE)
        return Variation([looked_up(table, rows) for table in (added, _UNEVEN * slope * _TABLE)], loadings[:, 0])

    def typicality(self, coefficients: np.ndarray, clear: float) -> np.ndarray:
        """Near 1 for the curves (visits, knots) within a `clear` height of the most typical."""
        heights = np.abs((coefficients - np.median(coefficients, axis=0)) @ self.tables[:, self._brain]).max(axis=1)
        return np.round(1 / (1 + ((heights - heights.min()) / clear) ** 4), 6)

    def size(self, coefficients: np.ndarray) -> np.ndarray:
        """The RMS of each of the curves (n, knots) between CSF and white matter, with the sign of its mean."""
        added = coefficients @ self.tables[:, self._brain]
        return np.sign(added.mean(axis=1)) * np.sqrt(np.mean(added**2, axis=1))
