"""The loop that fits the visits' appearance and their displacements in turn, so that neither explains the other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bsiapp.common.volume import Box, bounding_box

from ..anatomy.tissue import Levels
from ..imaging.fields import Field
from ..imaging.filters import mean_image
from ..imaging.scratch import kept, kept_map
from ..imaging.smoothing import smooth, smooth_halved
from .appearance import Appearance, AppearanceModel
from .artefacts import artefacts
from .comparison import Comparison
from .contrast import Curves
from .displacement import stepped, surface_normals
from .tuning import Tuning

WHITE = 150.0  # white matter's intensity in the harmonised images


@dataclass(frozen=True, eq=False)
class Remainder:
    """What the fields leave, in a `box` of the grid.

    Each visit's `residuals` from the `template`, and the part of them that is `artefacts`, are smoothed by 1 mm, on
    every second voxel. At a visit, a voxel holds more tissue by its `partial_volume` times that visit's `filling`.
    `weighted` is on every voxel, in half precision: each visit's weights times its residual without those two.
    `usual_weights` is the mean of the typical visits' weights.
    `mask` and `normals` are those of the registration, and `grey` is the table of a brighter grey matter's curve.
    """

    box: Box
    template: np.ndarray
    mask: np.ndarray
    normals: np.ndarray
    grey: np.ndarray
    residuals: np.ndarray
    artefacts: np.ndarray
    partial_volume: np.ndarray
    filling: np.ndarray
    weighted: list[np.ndarray]
    usual_weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Fit:
    """The harmonised `images`, and the `fields` from the template to each of them.

    What was corrected: each visit's curve of contrast, as a row of `tables`, and its `blurs` (visits, 3), mm². Its
    `typicality` is the weight of its masks in the template's.
    """

    images: list[np.ndarray]
    fields: list[Field]
    tables: np.ndarray
    blurs: np.ndarray
    typicality: np.ndarray
    remainder: Remainder


class Model:
    """Of aligned 1 mm `images` with these `levels`. It is made with a first `appearance`, before any registration.

    `inside` is the intracranial space where every visit has data, `mask` how much each voxel may count, and `tissue`
    each visit's probability of brain.
    """

    def __init__(
        self,
        images: Sequence[np.ndarray],
        levels: Levels,
        inside: np.ndarray,
        mask: np.ndarray,
        tissue: Sequence[np.ndarray],
        tuning: Tuning,
    ) -> None:
        self._box, self._images, self._white = bounding_box(inside, 4), images, np.float32(levels.wm)
        self._inside, self._mask = inside[self._box], np.ascontiguousarray(mask[self._box])
        self._tuning, self._tissue_step = tuning, (levels.gm - levels.csf) / levels.wm
        self.curves = Curves(levels.csf / levels.wm, levels.gm / levels.wm)
        count, self._still = len(images), Field.identity(self._inside.shape, "template", "visit")
        tissue = [each[self._box] for each in tissue]
        none = Appearance([self._still.vectors[0]] * count, np.zeros((count, self.curves.knots)), np.zeros((count, 3)))
        compared, normals = self._compared(none, [self._still] * count), surface_normals(mean_image(tissue), tuning)
        self.appearance = self._refined(none, compared, [compared.effect(normals)], tuning.first_outlier_sd)
        self._typicality = self.curves.typicality(self.appearance.curves, tuning.clear_contrast)
        self._usual_tissue = mean_image(tissue, self._typicality)
        self._normals = surface_normals(self._usual_tissue, tuning)

    def fit(self) -> Fit:
        appearance, fields, tuning = self.appearance, [self._still] * len(self._images), self._tuning
        unwanted = [self._still.vectors[0]] * len(fields)
        for step, length in enumerate(tuning.step_lengths):
            compared = self._compared(appearance, fields)
            appearance = self._refined(appearance, compared, [compared.effect(self._normals)], tuning.later_outlier_sd)
            if step < tuning.artefact_fits:
                contrast = self.curves.variation(appearance.curves, compared.template, tuning.faint_curve)
                unwanted = artefacts(compared, self._inside, compared.effect(self._normals), contrast, self._typicality)
                del contrast
            for difference, artefact in zip(compared.differences, unwanted, strict=True):
                difference -= artefact
            if len(fields) > 2:  # the typical visits are registered to their own mean, as if they were alone
                centre = mean_image(compared.differences, self._typicality)
                for difference in compared.differences:
                    difference -= centre
            fields = stepped(fields, compared, self._normals, length)
            del compared
        images = self._harmonised(appearance, whole=True)
        compared = Comparison.of([image[self._box] for image in images], fields, self._mask, tuning)
        remainder = self._remainder(compared, unwanted)
        del compared, unwanted
        return Fit(
            [np.multiply(image, np.float32(WHITE), out=image) for image in images],
            [field.with_vectors(kept(self._padded(field.vectors))) for field in fields],
            (appearance.curves @ self.curves.tables).astype(np.float32),
            appearance.blurs,
            self._typicality,
            remainder,
        )

    def levelled(self, fields: Sequence[Field]) -> list[np.ndarray]:
        """The images with their appearance fitted anew, for methods that read a border from its intensities.

        The loop's curves and gains take up half of the darkening of narrow sulci, which `robust` reads back by
        equation 13. Here that darkening is fitted beside them, and the gains are fitted only once.
        """
        start = replace(self.appearance, log_gains=[self._still.vectors[0]] * len(fields))
        compared = self._compared(start, [field.crop(self._box) for field in fields])
        compared.tuning = replace(self._tuning, clear_contrast=self._tuning.levelled_contrast)
        atrophy = [compared.effect(self._normals), self._partial_volume()]
        appearance = self._refined(start, compared, atrophy, self._tuning.first_outlier_sd)
        return [np.multiply(image, np.float32(WHITE), out=image) for image in self._harmonised(appearance, whole=True)]

    def _partial_volume(self) -> np.ndarray:
        return smooth(4 * self._usual_tissue * (1 - self._usual_tissue), 1.0)

    def _compared(self, appearance: Appearance, fields: Sequence[Field]) -> Comparison:
        return Comparison.of(self._harmonised(appearance), fields, self._mask, self._tuning)

    def _harmonised(self, appearance: Appearance, whole: bool = False) -> list[np.ndarray]:
        """Equation 2, in the box of the fit or on the `whole` grid.

        The visits get their median sharpness, unless one would have to be sharpened for it.
        """
        blurs, common = appearance.blurs, self._tuning.common_blur_mm**2
        target = np.maximum(np.sort(blurs, axis=0)[len(blurs) // 2] + common, blurs.max(axis=0))
        sigmas = np.sqrt(target - blurs)

        def harmonise(visit: int) -> np.ndarray:
            image, gain = self._images[visit], np.exp(-appearance.log_gains[visit]) / self._white
            even = image * self._padded(gain) if whole else image[self._box] * gain
            return smooth(self.curves.removed(appearance.curves[visit], even), sigmas[visit])

        return kept_map(harmonise, range(len(self._images)))

    def _refined(
        self, appearance: Appearance, compared: Comparison, atrophy: Sequence[np.ndarray], least_sd: float
    ) -> Appearance:
        """What the refinement explains is also taken out of the differences."""
        model = AppearanceModel(compared.template, self._inside, self.curves, atrophy, compared.tuning)
        more = model.fit(compared.differences, appearance.curves, least_sd)
        for visit, difference in enumerate(compared.differences):
            difference -= model.predicted(more, visit)
        total = appearance + more
        # The median visit keeps its contrast, so that an odd one leaves the others' images as they were.
        return replace(total, curves=total.curves - np.median(total.curves, axis=0))

    def _remainder(self, compared: Comparison, unwanted: Sequence[np.ndarray]) -> Remainder:
        residuals = np.array([smooth_halved(compared.residual(each), 1.0) for each in compared.differences])
        corrected = np.array([smooth_halved(each, 1.0) for each in unwanted])
        partial_volume = self._partial_volume() * self._mask
        regressor, brighter = compared.residual(partial_volume), np.empty(len(unwanted))
        weighted = []
        usual_weights, shares = np.zeros_like(regressor), self._typicality / self._typicality.sum()
        for visit, (difference, artefact) in enumerate(zip(compared.differences, unwanted, strict=True)):
            residual = compared.residual(difference - artefact)
            weights = compared.weights(residual)
            usual_weights += float(shares[visit]) * weights
            product, square = (float(np.sum(weights * regressor * each, dtype=float)) for each in (residual, regressor))
            brighter[visit] = amount = product / max(square, 1e-9)  # equation 13
            weighted.append(kept((weights * (residual - amount * regressor)).astype(np.float16)))
        filling = (brighter - brighter.mean()) / self._tissue_step
        grey = (self.curves.mixtures[:, 1] @ self.curves.tables).astype(np.float32)
        shared = (self._box, compared.template, self._mask, self._normals, grey)
        return Remainder(*shared, residuals, corrected, partial_volume, filling, weighted, usual_weights)

    def _padded(self, crop: np.ndarray) -> np.ndarray:
        margins = [(part.start, size - part.stop) for part, size in zip(self._box, self._images[0].shape, strict=True)]
        return np.pad(crop, [(0, 0)] * (crop.ndim - 3) + margins, mode="edge")
