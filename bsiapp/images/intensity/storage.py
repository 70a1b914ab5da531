"""What too narrow a type of number did to a scan's brightest voxels."""

import numpy as np

from bsiapp.common.volume import Volume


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
