"""Equations 3 and 4: how well a visit's fields explain its difference from one template, and the step that is best."""

from dataclasses import dataclass, replace

import numpy as np

from ..imaging.parallel import thread_map
from ..imaging.scratch import kept
from ..imaging.smoothing import smooth
from .lattice import CELL_MM, Lattice
from .patterns import BENDS, BLUR, CONTRAST, COUNT, GAIN, MOVEMENT, SHIFT, SWELLING, Template, reaches_mm
from .solver import Roughness, System, block_product

_NOISE_FLOOR = 0.002  # without it, the weights of noise-free images collapse
_RIDGE = 1e-5  # for a pattern that the scans don't show
_TOLERANCE = 0.04


@dataclass(frozen=True, eq=False)
class Visit:
    """Its `fields` (cells, patterns), the cells' `weights`, and the `residual` (cells, 27) that the fields leave.

    `contrast` is the mean over the brain of the fields of `CONTRAST`, which act on intensities with a `curve_chance`.
    """

    fields: np.ndarray
    weights: np.ndarray
    residual: np.ndarray
    contrast: np.ndarray
    curve_chance: float = 0.0

    def __neg__(self) -> "Visit":
        return replace(self, fields=-self.fields, residual=-self.residual, contrast=-self.contrast)

    @property
    def tissues(self) -> np.ndarray:
        """How much brighter than the template's its pure CSF and grey matter are."""
        return self.contrast[:2]


class Objective:
    """The `patterns` (cells, patterns, 27) of a `template` on a `lattice`, and their `moments` in each cell."""

    def __init__(self, template: Template, lattice: Lattice) -> None:
        self.template, self.lattice = template, lattice
        patterns = np.empty((len(lattice), COUNT, CELL_MM**3), np.float32)
        for n, pattern in enumerate(template.patterns()):
            patterns[:, n] = self.seen(pattern)
        self.patterns, self.moments = kept(patterns), kept(patterns @ patterns.transpose(0, 2, 1))
        self._evidence = np.einsum("cii->ci", self.moments)
        self._usual = self._evidence.mean(axis=0, dtype=float) + 1e-6
        self._usual[SHIFT] = self._usual[SHIFT].mean()
        # A coil's ramp must cost nothing, or the gain would leave some of it to the other patterns.
        orders = np.where(np.arange(COUNT) == GAIN, 2, 1)
        stiffness = self._usual * (reaches_mm(template.tuning) / CELL_MM) ** (2 * orders)
        self.stiffness = np.array([stiffness * (orders == order) for order in (1, 2)])
        self._roughness = Roughness(lattice.used, self.stiffness)

    def seen(self, image: np.ndarray) -> np.ndarray:
        """An image as it is compared (cells, 27)."""
        return self.lattice.gathered(smooth(image, self.template.tuning.blur_mm))

    def predicted(self, fields: np.ndarray, part: slice = np.s_[:]) -> np.ndarray:
        """What a `part` of a visit's `fields` adds to the template (cells, 27)."""
        return (fields[:, None, part] @ self.patterns[:, part])[:, 0]

    def first_step(self, difference: np.ndarray) -> Visit:
        """From a fit that doubts no cell, and lets the contrast be anything."""
        wanted, count = self.seen(difference), len(self.lattice)
        start = Visit(np.zeros((count, COUNT), "f4"), np.ones(count, "f4"), wanted, np.ones(7))
        return self._solved(wanted, self._solved(wanted, start))

    def step(self, difference: np.ndarray, before: Visit) -> Visit:
        """For a `difference` from the template that is without the movement and the gain found `before`."""
        wanted = self.seen(difference - self.template.on_walls(before.curve_chance * before.contrast))
        return self._solved(wanted + self.predicted(before.fields, np.s_[: GAIN + 1]), before)

    def blocks(self, weights: np.ndarray, tissues: np.ndarray, cells: np.ndarray | None = None) -> np.ndarray:
        """Of the normal equations, without the roughness.

        Atrophy bends the scale of intensity and leaves pure tissues as they were, which no scanner does. So the bends
        are held back unless the `tissues` have changed.
        """
        ridge = np.full(COUNT, _RIDGE)
        ridge[BENDS] += 1e-3 * (self.template.tuning.clear_contrast / max(np.hypot(*tissues), 1e-4)) ** 4
        blocks = self.moments * weights[:, None, None] if cells is None else self.moments[cells]
        if cells is not None:
            blocks *= weights[cells, None, None]
        np.einsum("cii->ci", blocks)[:] += (ridge * self._usual).astype(np.float32)
        return blocks

    def _solved(self, wanted: np.ndarray, before: Visit) -> Visit:
        system = System(self.blocks(before.weights, before.tissues), self._roughness)
        fields = system.solve(block_product(self.patterns, wanted) * before.weights[:, None], before.fields, _TOLERANCE)
        residual = wanted - self.predicted(fields)
        contrast = np.average(fields[:, CONTRAST].astype(float), 0, self._evidence[:, CONTRAST] + 1e-9)
        return Visit(kept(fields), self._weights(fields, residual), kept(residual), contrast, before.curve_chance)

    def _weights(self, fields: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Equation 4."""
        tuning, voxels = self.template.tuning, np.sum(self.lattice.roots**2, axis=1)
        moments = self.moments[:, MOVEMENT, MOVEMENT] + np.diag(tuning.own_evidence * self._usual[MOVEMENT])
        own = np.linalg.solve(moments, self.patterns[:, MOVEMENT] @ residual[:, :, None])[:, :, 0].astype(np.float32)
        left, moved = residual - self.predicted(own, MOVEMENT), self.predicted(fields, MOVEMENT)
        mismatch, moved = (np.sum(each**2, axis=1) / voxels for each in (left, moved))
        ratios = mismatch / (np.median(mismatch) + _NOISE_FLOOR**2 + tuning.movement_slack**2 * moved)
        return 1 / (1 + (ratios / (tuning.outlier_ratio * max(float(np.median(ratios)), 0.1))) ** 4)

    def displacement(self, visit: Visit) -> np.ndarray:
        """From the template to the visit (3, *grid), mm."""
        spread = thread_map(self.lattice.spread, visit.fields.T[MOVEMENT])
        vectors = self.template.swelling()
        for component, shift in zip(vectors, spread[SHIFT], strict=True):
            component *= spread[SWELLING]
            component += shift
        return vectors

    def blurs(self, visit: Visit) -> np.ndarray:
        """The variance on each axis (3,), mm², of the Gaussian blur that is nearest to the visit's."""
        moments = self.moments[:, BLUR, BLUR][:, :3]
        right = np.einsum("cij,cj->i", moments, visit.fields[:, BLUR], dtype=float)
        return np.linalg.lstsq(moments[:, :, :3].sum(axis=0, dtype=float), right)[0]
