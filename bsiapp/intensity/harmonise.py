"""Give all visits one bias field, one contrast and one sharpness, without taking atrophy for any of them.

The model of the protocols is fitted in turn with a deformable registration, so that neither has to explain what belongs
to the other.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..imaging.parallel import thread_map
from ..imaging.smoothing import smooth, smooth_halved
from ..imaging.volume import Box, bounding_box
from ..registration.edges import Comparison, mixed_voxels, refined, surface_normals
from .artefacts import artefacts
from .curves import Curves
from .protocol import Differences, ProtocolModel

WHITE = 150.0  # white matter's intensity in the harmonised images
_LEAST_BLUR_MM = 0.65  # the finest detail is mostly noise and ringing, which differ between protocols
# Long steps speed up what converges slowly. The plain last one mends what they overshoot.
_STRIDES = (1.0, 2.0, 2.5, 1.0)
_ARTEFACT_FITS = 2  # before the first so many steps
_FIRST_SD, _LEAST_SD = 0.04, 0.004  # of a difference that is no outlier; before any fit, a new contrast must pass


@dataclass(frozen=True, eq=False)
class Remainder:
    """What the fields leave, in a `box` of the grid, with white matter at 1.

    `residuals` has each visit's difference from `mean`, smoothed by 1 mm, on every second voxel. `tissue_ml` is how
    much more tissue each visit holds, by the brightness of the voxels that tissue shares with fluid.
    """

    box: Box
    mean: np.ndarray
    residuals: np.ndarray
    tissue_ml: np.ndarray


@dataclass(frozen=True, eq=False)
class Harmonised:
    """The images, and the `fields` that take the mean anatomy to each visit's.

    What was corrected: each visit's curve of contrast, as a row of `tables`, and its `blurs` (visits, 3), mm².
    """

    images: list[np.ndarray]
    fields: list[np.ndarray]
    tables: np.ndarray
    blurs: np.ndarray
    remainder: Remainder


class Harmoniser:
    """Takes aligned 1 mm `images` with white matter near 1, and their levels of CSF and `grey` matter.

    `inside` is the intracranial space where every visit has data, and `tissue` the probability of brain.
    """

    def __init__(
        self,
        images: Sequence[np.ndarray],
        inside: np.ndarray,
        weights: np.ndarray,
        tissue: np.ndarray,
        csf: float,
        grey: float,
    ) -> None:
        self._box, self._images = bounding_box(inside, 4), images
        self._inside, self._weights = inside[self._box], np.ascontiguousarray(weights[self._box])
        self._curves, self._normals = Curves(csf, grey), surface_normals(tissue[self._box])
        self._mixed, self._edge = mixed_voxels(tissue[self._box]), grey - csf
        count, still = len(images), np.zeros((3, *self._inside.shape), np.float32)
        self._found = Differences([still[0]] * count, np.zeros((count, len(self._curves.tables))), np.zeros((count, 3)))
        self._fit(Comparison(self._crops(), [still] * count, self._weights), _FIRST_SD)
        self._first = self._found

    @property
    def blur_mm2(self) -> np.ndarray:
        """Each visit's blur along each axis (visits, 3), as the variance of a Gaussian, before any registration."""
        return self._first.blurs

    @property
    def contrast(self) -> np.ndarray:
        """The size of each visit's curve (visits,), as a signed fraction of white matter, before any registration."""
        return self._curves.size(self._first.curves)

    def harmonise(self) -> Harmonised:
        self._found = self._first
        fields = [np.zeros_like(self._normals)] * len(self._images)
        for step, stride in enumerate(_STRIDES):
            compared = Comparison(self._crops(), fields, self._weights)
            self._fit(compared, _LEAST_SD)
            if step < _ARTEFACT_FITS:
                contrasts = self._curves.variations(self._found.curves, compared.mean)
                shift = compared.effect(self._normals)
                faults = artefacts(compared.mean, compared.differences, self._inside, shift, contrasts)
            for difference, fault in zip(compared.differences, faults, strict=True):
                difference -= fault
            fields = refined(fields, compared, self._normals, stride)
        images = self._corrected(self._images, [self._padded(each) for each in self._found.log_gains])
        return Harmonised(
            [image * np.float32(WHITE) for image in images],
            [self._padded(each) for each in fields],
            (self._found.curves @ self._curves.tables).astype(np.float32),
            self._found.blurs,
            self._remainder(Comparison([image[self._box] for image in images], fields, self._weights), faults),
        )

    def _remainder(self, compared: Comparison, faults: Sequence[np.ndarray]) -> Remainder:
        residuals = [smooth_halved(compared.unexplained(each), 1.0) for each in compared.differences]
        visits = zip(compared.differences, faults, strict=True)
        sums = np.array([compared.brightening(difference - fault, self._mixed) for difference, fault in visits])
        return Remainder(self._box, compared.mean, np.array(residuals), (sums - sums.mean()) / self._edge / 1000)

    def _fit(self, compared: Comparison, least_sd: float) -> None:
        """Refine the model, and take what it now explains out of the differences."""
        model = ProtocolModel(compared.mean, self._inside, self._curves, compared.effect(self._normals))
        known, more = self._found, model.fit(compared.differences, self._found.curves, least_sd)
        log_gains = [old + new for old, new in zip(known.log_gains, more.log_gains, strict=True)]
        self._found = Differences(log_gains, known.curves + more.curves, known.blurs + more.blurs)
        for visit, difference in enumerate(compared.differences):
            difference -= model.predicted(more, visit)

    def _crops(self) -> list[np.ndarray]:
        return self._corrected([image[self._box] for image in self._images], self._found.log_gains)

    def _corrected(self, images: Sequence[np.ndarray], log_gains: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Every visit is blurred to the least sharp: sharpening would amplify noise."""
        sigmas = np.sqrt(_LEAST_BLUR_MM**2 + self._found.blurs.max(axis=0) - self._found.blurs)

        def correct(visit: int) -> np.ndarray:
            even = images[visit] * np.exp(-log_gains[visit])
            return smooth(self._curves.removed(self._found.curves[visit], even), sigmas[visit])

        return thread_map(correct, range(len(images)))

    def _padded(self, crop: np.ndarray) -> np.ndarray:
        margins = [(part.start, size - part.stop) for part, size in zip(self._box, self._images[0].shape, strict=True)]
        return np.pad(crop, [(0, 0)] * (crop.ndim - 3) + margins, mode="edge")
