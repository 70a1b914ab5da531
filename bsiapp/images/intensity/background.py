"""Making the background of a scan dark, as that of a magnitude image is."""

import numpy as np

from bsiapp.common.volume import Volume

from ..imaging.smoothing import smooth

_SPARSE = np.s_[::3, ::3, ::3]
_OFFSET = 0.1  # of the bright tissues; interpolation's undershoot stays far above it
_NOISE_MM = 1.5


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
