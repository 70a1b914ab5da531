"""N4 bias field correction (Tustison 2010) of one scan.

It gives ITK's field, in a small part of the time: on a regular grid, the splines can be fitted one axis at a time.
"""

import numpy as np
from scipy import fft, ndimage

from bsiapp.common.volume import Volume, bounding_box

from ..imaging.filters import shrink
from ..imaging.morphology import erode
from ..imaging.regression import polynomial_through
from ..imaging.resample import resample
from ..imaging.spline import contract, spanning_basis

_FIT_SPACING_MM = 5.0
# A fixed number of iterations gives every visit the same treatment. Finer splines would absorb anatomy.
ITERATIONS = {1: 15, 2: 15, 4: 10}  # by the number of the splines' spans along each axis
_BINS, _PADDED_BINS = 200, 512
_FIELD_FWHM, _WIENER_NOISE = 0.15, 0.01
_STRONG = np.log([1.8, 2.1])  # its removal sets in over this range of a field
_FEWEST_DEEP = 2000  # voxels: a slab determines no quadratic


def correct_bias(image: Volume, mask: Volume) -> Volume:
    """Divide `image` by the bias field found inside the boolean `mask`, keeping its mean level there."""
    small = shrink(image, _FIT_SPACING_MM)
    inside = (resample(mask, small.grid).data > 0.5) & (small.data > 0)
    box = bounding_box(inside, 2)
    small, inside = small.crop(box), inside[box]
    rough = _strong_bias(small.data, inside)
    small = small.with_data(small.data * np.exp(-rough))
    log_field = rough + n4_field(small.data, inside)
    log_field = resample(small.with_data(log_field - log_field[inside].mean()), image.grid, outside=None).data
    return image.with_data(image.data * np.exp(-log_field))


def n4_field(image: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The log of the bias field of an `image` that is positive `inside`."""
    logs, field, residual = np.log(image[inside], dtype=float), np.zeros(image.shape), np.zeros(image.shape)
    for spans, iterations in ITERATIONS.items():
        # Lee 1997, equations 3 and 5: each voxel proposes coefficients, which are averaged by their squared weights.
        bases = [spanning_basis(size, spans) for size in image.shape]
        proposing = [basis**3 / np.sum(basis**2, axis=1, keepdims=True) for basis in bases]
        weights = contract(inside, [basis**2 for basis in bases])
        for _ in range(iterations):
            corrected = logs - field[inside]
            residual[inside] = corrected - _sharpened(corrected)
            coefficients = contract(residual, proposing) / np.maximum(weights, np.float32(1e-30))
            field += contract(coefficients, [basis.T for basis in bases])
    return field.astype(np.float32)


def _sharpened(logs: np.ndarray) -> np.ndarray:
    """The expected value of each, were their histogram not blurred by the field (Sled 1998)."""
    if not (width := np.ptp(logs) / (_BINS - 1)):
        return logs
    before, bins = (_PADDED_BINS - _BINS) // 2, np.arange(_PADDED_BINS)
    places = before + (logs - logs.min()) / width
    below, share = places.astype(int), places % 1
    histogram = np.bincount(below, 1 - share, _PADDED_BINS) + np.bincount(below + 1, share, _PADDED_BINS)
    sd = _FIELD_FWHM / width / np.sqrt(8 * np.log(2))
    blur = fft.rfft(np.exp(-0.5 * (np.minimum(bins, _PADDED_BINS - bins) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))).real
    sharp = np.maximum(fft.irfft(fft.rfft(histogram) * blur / (blur**2 + _WIENER_NOISE)), 0)
    total, weight = fft.irfft(fft.rfft([sharp * (logs.min() + (bins - before) * width), sharp]) * blur)
    expected = np.divide(total, weight, out=np.zeros_like(total), where=weight != 0)
    return (1 - share) * expected[below] + share * expected[below + 1]


def _strong_bias(small: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The log of a field too strong for N4, as from a coil without normalisation, and else 0.

    It is a quadratic through the brightest voxel near each, which deep in the brain is white matter.
    """
    deep, field = erode(np.pad(inside, 1), 2)[1:-1, 1:-1, 1:-1], np.zeros(small.shape, np.float32)
    if np.count_nonzero(deep) < _FEWEST_DEEP:
        return field
    logs = np.log(small, where=inside, out=np.full(small.shape, -np.inf))
    for _ in range(4):
        field += polynomial_through(ndimage.maximum_filter(logs - field, 5), deep, 2, least_sd=0.1)
    low, high = np.percentile(field[deep], [2, 98])
    field = np.clip(field, field[inside].min(), field[inside].max()) - field[inside].mean()
    return np.float32(np.interp(high - low, _STRONG, [0, 1])) * field
