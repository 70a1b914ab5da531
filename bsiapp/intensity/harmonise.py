"""Give all visits one bias field, one contrast and one sharpness, without taking atrophy for any of them.

Each visit's difference from the mean of all is modelled as a smooth gain, a cubic in intensity and a blur along each
axis. Two things keep atrophy out of the fit. The visits are compared through a deformable registration that is refined
in turn with it; and gain and contrast are fitted on pure tissue, where a moving boundary leaves no mark.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..imaging.fields import compose, gradient, warp
from ..imaging.filters import local_moments, mean_image
from ..imaging.morphology import dilate
from ..imaging.robust import robust_sd, tukey_weights
from ..imaging.smoothing import smooth
from ..imaging.spline import SplineBasis
from ..imaging.volume import bounding_box
from ..registration import membrane

WHITE = 150.0  # white matter's intensity in and out; the constants below are on this scale
_KNOTS_MM = 35.0
_FIT_BLUR_MM = 0.7
_LEAST_BLUR_MM = 0.5  # less than this, and a sampled Gaussian no longer has its nominal variance
_REGISTRATIONS = 4
_STIFFNESS = 500.0
_STEEP = 10.0  # a gradient, per mm, at which an edge's weight in the fit of blur has fallen to a quarter
_MIXED = 4.5  # a local SD at which a voxel no longer counts as pure tissue
_DAMPING = 0.01
_SPARSE = np.s_[::2, ::2, ::2]
_CURVE, _BLUR = slice(0, 3), slice(3, 6)


@dataclass(frozen=True, eq=False)
class Harmonised:
    """The images, and how each visit differed from their mean.

    `blur_mm2` (visits, 3) is the variance of a Gaussian along each axis; `contrast` (visits,) is the RMS of the
    intensity curve between CSF and white matter, as a signed fraction of white matter. `fields` take the mean anatomy
    to each visit's.
    """

    images: list[np.ndarray]
    blur_mm2: np.ndarray
    contrast: np.ndarray
    fields: list[np.ndarray]


def harmonise(images: Sequence[np.ndarray], mask: np.ndarray, registrations: int = _REGISTRATIONS) -> Harmonised:
    """Harmonise aligned 1 mm `images`, with white matter near `WHITE`, inside the intracranial `mask`."""
    box = bounding_box(mask, 3)
    crops, inside = [image[box] for image in images], mask[box]
    basis = SplineBasis(inside.shape, _KNOTS_MM)
    gains, terms = np.zeros((len(images), *basis.shape)), np.zeros((len(images), 6))
    fields = [np.zeros((3, *inside.shape), np.float32)] * len(images)
    for turn in range(-1, registrations + 1):
        compared = _corrected(crops, [basis.evaluate(gain) for gain in gains], terms)
        compared = [warp(image, field, spline=True) for image, field in zip(compared, fields, strict=True)]
        model = _Model(mean_image(compared), inside, basis)
        gain_steps, term_steps = model.fit(compared)
        gains, terms = gains + gain_steps, terms + term_steps
        if 0 <= turn < registrations:
            steps = model.movements(compared, gain_steps, term_steps)
            fields = [compose(field, step) for field, step in zip(fields, steps, strict=True)]
    margins = [(part.start, size - part.stop) for part, size in zip(box, mask.shape, strict=True)]
    log_gains = [np.pad(basis.evaluate(gain), margins, mode="edge") for gain in gains]
    curves = terms[:, _CURVE] @ _curve_terms(np.linspace(WHITE / 4, WHITE))
    contrast = np.sign(curves.mean(axis=1)) * np.sqrt(np.mean(curves**2, axis=1)) / WHITE
    fields = [np.pad(field, [(0, 0), *margins], mode="edge") for field in fields if registrations]
    return Harmonised(_corrected(images, log_gains, terms), terms[:, _BLUR], contrast, fields)


def _curve_terms(image: np.ndarray) -> list[np.ndarray]:
    """With the gain, these span the cubics. They are 0 in white matter, and level off above it."""
    t = np.clip(image / np.float32(WHITE), 0, 1.2)
    bow = (t - 0.25) * (t - 1)
    return [1 - t, bow, bow * (t - 0.6)]


def _corrected(images: Sequence[np.ndarray], log_gains: Sequence[np.ndarray], terms: np.ndarray) -> list[np.ndarray]:
    """Every visit is blurred to the least sharp: sharpening would amplify noise."""
    sigmas = np.sqrt(_LEAST_BLUR_MM**2 + terms[:, _BLUR].max(axis=0) - terms[:, _BLUR])
    corrected = []
    for image, log_gain, sigma, curve in zip(images, log_gains, sigmas, terms[:, _CURVE], strict=True):
        image = smooth(image * np.exp(-log_gain), sigma)
        corrected.append(image - _combined(curve, _curve_terms(image)))
    return corrected


def _combined(coefficients: np.ndarray, terms: Sequence[np.ndarray]) -> np.ndarray:
    return np.asarray(sum(np.float32(c) * term for c, term in zip(coefficients, terms, strict=True)))


class _Model:
    """The linear model of each visit's difference from `mean`."""

    def __init__(self, mean: np.ndarray, inside: np.ndarray, basis: SplineBasis) -> None:
        self._mean, self._inside, self._basis = mean, inside, basis
        bends = [np.diff(mean, 2, axis, np.take(mean, [0], axis), np.take(mean, [-1], axis)) / 2 for axis in range(3)]
        self._terms = [*_curve_terms(mean), *bends]

    def fit(self, images: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of each image's log gain, and of its terms. Each sums to zero over the images."""
        mean, inside = self._mean, self._inside[_SPARSE]
        # Unequal noise would pass for unequal blur, so the fit sees everything smoothed once more.
        level, *terms = (_sparse(each) for each in (mean, *self._terms))
        differences = [_sparse(image - mean) for image in images]
        slope = np.sum([each[_SPARSE] ** 2 for each in gradient(smooth(mean, _FIT_BLUR_MM))], axis=0)
        spread = np.maximum(local_moments(mean, 1.2)[1], 0)[_SPARSE]
        gentle, pure = inside / (1 + slope / _STEEP**2) ** 2, inside / (1 + spread / _MIXED**2) ** 4
        # Where pure tissue has only three intensities, it leaves a cubic free to mimic a shift of every edge.
        damping = _DAMPING * pure.sum() * np.cov([term[inside] for term in terms[_CURVE]])
        # One visit with a new protocol lies far from the mean, and must not be rejected whole.
        sds = [max(2 * robust_sd(difference[inside]), WHITE / 250) for difference in differences]
        gains, coefficients = np.zeros((len(images), *self._basis.shape)), np.zeros((len(images), len(terms)))
        for visit, (difference, sd) in enumerate(zip(differences, sds, strict=True)):
            columns, robust, found = [*terms, difference], tukey_weights(difference, sd), coefficients[visit]
            _, products = self._without_gain(level, columns, gentle * robust)
            found[:] = _solve(products[:-1, :-1], products[:-1, -1])
            column_gains, products = self._without_gain(level, columns, pure * robust)
            right = products[_CURVE, -1] - products[_CURVE, _BLUR] @ found[_BLUR]
            found[_CURVE] = _solve(products[_CURVE, _CURVE] + damping, right)
            gains[visit] = column_gains[-1] - np.tensordot(found, column_gains[:-1], 1)
        return gains - gains.mean(axis=0), coefficients - coefficients.mean(axis=0)

    def _without_gain(
        self, level: np.ndarray, columns: Sequence[np.ndarray], weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gain that best explains each column, and the weighted products of what it leaves."""
        basis, inside = self._basis.thinned(2), self._inside[_SPARSE]
        gains = basis.fit(weights * level**2, [weights * level * column for column in columns])
        left = np.array([(c - level * basis.evaluate(g))[inside] for c, g in zip(columns, gains, strict=True)], float)
        return gains, (left * weights[inside]) @ left.T

    def movements(self, images: Sequence[np.ndarray], gains: np.ndarray, terms: np.ndarray) -> list[np.ndarray]:
        """For each image, the smooth displacement that explains what the fit leaves of its difference."""
        slope, weights = gradient(self._mean), smooth(dilate(self._inside), 1)
        blocks = membrane.outer_blocks(slope, weights)

        def movement(visit: int) -> np.ndarray:
            fitted = self._mean * (1 + self._basis.evaluate(gains[visit])) + _combined(terms[visit], self._terms)
            return membrane.solve(blocks, _STIFFNESS, slope * (weights * (fitted - images[visit])), tolerance=0.1)

        if len(images) == 2:  # their differences are opposite
            return [first := movement(0), -first]
        return [movement(visit) for visit in range(len(images))]


def _sparse(image: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(smooth(image, _FIT_BLUR_MM)[_SPARSE])


def _solve(normal: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(normal, right, rcond=1e-8)[0]
