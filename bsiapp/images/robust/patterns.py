"""Equations 1 and 2: the template's tissues, and the patterns by which a visit can differ from it.

Each pattern is multiplied by a smooth field of the visit's. The first four are anatomy, and the rest the scanner.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bsiapp.common.volume import Box

from ..anatomy.tissue import Levels, soft_step
from ..imaging.fields import gradient
from ..imaging.filters import blur_derivatives
from ..imaging.smoothing import convolved, smooth
from .tuning import Tuning

# Where each kind stands among the patterns.
SHIFT, SWELLING, GAIN, TISSUE, BENDS, BLUR = np.s_[:3, 3, 4, 5:7, 7:12, 12:18]
MOVEMENT, CONTRAST, APPEARANCE = np.s_[:4, 5:12, 5:18]
COUNT = 18
_WIDE_BLUR_MM = 2.0
_NEIGHBOURS_MM = 1.5
_WHOLE_HEAD_MM = 100.0
_STEPS = 1000  # of a curve's table, up to white matter


def reaches_mm(tuning: Tuning) -> np.ndarray:
    """Of each pattern's field."""
    reaches = np.empty(COUNT)
    reaches[SHIFT], reaches[SWELLING] = tuning.shift_reach_mm, tuning.swelling_reach_mm
    reaches[GAIN], reaches[TISSUE] = tuning.gain_reach_mm, tuning.tissue_reach_mm
    reaches[BENDS], reaches[BLUR] = _WHOLE_HEAD_MM, tuning.sharpness_reach_mm
    return reaches


@dataclass(frozen=True, eq=False)
class Template:
    """An `image`, the `levels` of its pure tissues, of which white matter's is 1, and its mask of `brain`."""

    image: np.ndarray
    levels: Levels
    brain: np.ndarray
    tuning: Tuning

    def crop(self, box: Box) -> "Template":
        return replace(self, image=np.ascontiguousarray(self.image[box]), brain=self.brain[box])

    def patterns(self) -> Iterator[np.ndarray]:
        shifts = self.shifts()
        yield from shifts
        yield np.einsum("i...,i...->...", shifts, self.swelling())
        del shifts
        yield self.image
        yield from self.appearance()

    def shifts(self) -> np.ndarray:
        """What a shift along each axis adds (3, *grid). Central differences alone would flatten an edge by a tenth."""
        slopes, to_fourth_order, same = gradient(self.image), np.array([4 / 3, -1 / 6]), np.ones(1)
        for own in range(3):
            slopes[own] = convolved(slopes[own], [-to_fourth_order if axis == own else same for axis in range(3)])
        return slopes

    def swelling(self) -> np.ndarray:
        """The displacement (3, *grid) by which the brain swells into the fluid beside it.

        The two banks of a sulcus move apart within a millimetre, which no smooth field could follow. Its divergence is
        the mask less its blur, so its potential is the integral of all lesser blurs, here by the midpoint rule.
        """
        return gradient(self._potential)

    @cached_property
    def _potential(self) -> np.ndarray:
        blurs = self.tuning.swelling_mm * np.sqrt(np.array([1, 3, 5]) / 6)
        return np.asarray(sum(smooth(self.brain, mm) for mm in blurs)) / np.float32(-3)

    def appearance(self) -> Iterator[np.ndarray]:
        """The patterns of `APPEARANCE`."""
        fluid, *others = np.eye(7)
        yield self.curve(fluid, self.image) - self.on_walls(fluid)
        yield from (self.curve(each, self.image) * (1 - self.bare) for each in others)
        yield from blur_derivatives(self.image)
        yield from (smooth(self.image, _WIDE_BLUR_MM * axis) - self.image for axis in np.eye(3))

    def curve(self, contrast: np.ndarray, image: np.ndarray) -> np.ndarray:
        """What the coefficients (7,) of `CONTRAST` add to each intensity in the cortex.

        The first two multiply the fractions of CSF and grey matter. The others bend that broken line between the
        tissues, below them and above them.
        """
        csf, gm = self.levels.csf, self.levels.gm
        knots = [0, *np.linspace(csf, gm, 4), (gm + 1) / 2, 1, 1.3]
        of_fluid, of_grey, *bends = contrast
        added = np.interp(knots, [csf, gm, 1], [of_fluid, of_grey, 0]) + np.insert(bends, [1, 3, 4], 0)
        table = np.interp(np.arange(2 * _STEPS) / _STEPS, knots, added).astype(np.float32)
        return table.take((image * _STEPS + 0.5).astype(np.int16), mode="clip")

    def beyond_line(self, contrast: np.ndarray) -> np.ndarray:
        """What that curve adds to the template, beyond what it would to a mixture of CSF and white matter."""
        fluid = np.clip((1 - self.image) / (1 - self.levels.csf), 0, 1)
        return self.curve(contrast, self.image) - float(contrast[0]) * fluid

    def on_walls(self, contrast: np.ndarray) -> np.ndarray:
        """Bare walls get that too, if the contrast acts on intensities after the tissues have mixed."""
        return self.bare * self.beyond_line(contrast)

    @cached_property
    def bare(self) -> np.ndarray:
        """Equation 2: 1 where white matter meets CSF, so that a voxel as bright as grey matter holds none."""
        image, csf, gm, least = smooth(self.image, 0.5), self.levels.csf, self.levels.gm, self.tuning.wall_ratio
        dark, bright = smooth(np.stack([1 - soft_step(image, csf, gm), soft_step(image, gm, 1)]), _NEIGHBOURS_MM)
        return np.clip((dark * bright / ((1 - dark - bright) ** 2 + 1e-3) - least) / (1 - least), 0, 1)
