"""A scan's values as a magnitude image would have them: not wrapped or clipped, and with a dark background."""

import numpy as np

from bsiapp.common.volume import Volume

from ..imaging.smoothing import smooth

_SPARSE = np.s_[::3, ::3, ::3]
_OFFSET = 0.1  # of the bright tissues; interpolation's undershoot stays far above it
_NOISE_MM = 1.5


def unwrapped(image: Volume) -> tuple[Volume, int]:
    """`image` with unsigned values restored that were read as signed, and how many voxels that changed.

    Wrapped values fill the signed range to both its ends, and the darkest lie next to the brightest.
    """
    data = image.data
    low, high = float(data.min()), float(data.max())
    if not low < -0.5 * high < 0:
        return image, 0
    period = 2 * max(-low, high)
    if abs(period / (power := 2.0 ** np.rint(np.log2(period))) - 1) < 0.02:  # unless the header scales them
        period = power
    restored = np.where(data < 0, data + np.float32(period), data)
    before, after = (np.square(np.diff(each)).sum(dtype=float) for each in (data, restored))
    return (image.with_data(restored), int(np.count_nonzero(data < 0))) if after < before else (image, 0)


def clipped_share(values: np.ndarray) -> float:
    """The share of `values` that sit on one ceiling."""
    return float(np.mean(values == np.quantile(values, 0.999, method="lower")))


def from_zero(image: Volume) -> Volume:
    """Remove negative values: by a shift where the background itself is negative, and then by clipping."""
    lowest, low, high = np.percentile(image.data[_SPARSE], [0.5, 15, 99])
    return image.with_data(np.maximum(image.data - np.float32(lowest if low < -_OFFSET * high else 0), 0))


def without_ratio_noise(image: Volume) -> Volume:
    """Darken the air and bone of an MP2RAGE image, which are noise as bright as tissue. Other images are returned."""
    data = image.data
    top = np.float32(np.percentile(data[_SPARSE], 99.5))
    corners = np.ix_(*[np.r_[: n // 10 + 1, n - 1 - n // 10 : n] for n in data.shape])
    if not (np.median(data[corners]) > 0.2 * top > 0):
        return image
    # Noise differs from its neighbours along every axis; an edge is smooth along at least one.
    curvatures = (
        np.abs(np.diff(data / top, 2, axis, *[np.take(data / top, [end], axis) for end in (0, -1)]))
        for axis in range(3)
    )
    roughness = np.minimum.reduce([smooth(curvature, _NOISE_MM / image.grid.spacing) for curvature in curvatures])
    air = np.median(roughness[corners])
    return image.with_data(data * np.clip(2.5 - 4 * roughness / air, 0, 1)) if air > 0.1 else image
