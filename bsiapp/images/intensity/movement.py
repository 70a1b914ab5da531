"""Movement, from the spectrum of one scan.

A brain's power falls smoothly with frequency. K-space is read plane by plane, so the planes that were read in another
pose partly cancel, and leave a step in the power along that axis.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from bsiapp.common.volume import Volume, bounding_box

from ..imaging.smoothing import smooth

MOVED = 0.22  # still scans stay under 0.17
_FIELD_MM = 256.0  # all scans are padded to this, so that they share their frequencies
_PLANES = np.arange(10, 88)  # of 1/256 per mm: below is the brain's outline, and above mostly noise
_ACROSS = (0.04, 0.25)  # per mm
_TREND = 13
_SHARED = 5  # planes within which two scans' steps count as one


def power_steps(image: Volume, mask: Volume) -> np.ndarray:
    """The steps (3, planes) in the log of the brain's power along each axis, less their trend."""
    box, spacing = bounding_box(mask.data), image.grid.spacing
    data, inside = image.data[box], np.pad(mask.data[box], 1)
    window = np.clip(2 * smooth(inside, 3 / spacing)[1:-1, 1:-1, 1:-1] - 1, 0, 1) ** 2
    detail = (data - smooth(data, 3 / spacing)) * window
    steps = np.zeros((3, len(_PLANES)))
    for axis, (size, mm) in enumerate(zip(np.rint(_FIELD_MM / spacing).astype(int), spacing, strict=True)):
        planes = np.moveaxis(fft.rfft(detail, size, axis), axis, 0)[: _PLANES[-1] + _TREND]
        sides = [fft.next_fast_len(n) for n in planes.shape[1:]]
        across = np.hypot(*np.ix_(*map(fft.fftfreq, sides, np.delete(spacing, axis))))
        spectrum = fft.fft2(planes, sides)[:, (_ACROSS[0] < across) & (across < _ACROSS[1])]
        power = np.log(np.abs(spectrum) ** 2 + np.float32(1e-20)).mean(axis=1, dtype=float)
        rise = ndimage.correlate1d(power, [-0.5, -0.5, 0, 0.5, 0.5], mode="nearest")
        usable = _PLANES[0.35 * _FIELD_MM / mm > _PLANES]
        steps[axis, : len(usable)] = (rise - ndimage.median_filter(rise, _TREND, mode="nearest"))[usable]
    return steps


def movement(steps: Sequence[np.ndarray]) -> list[float]:
    """Each scan's largest step, less what all the others have there: partial Fourier leaves a step in every scan."""
    if len(steps) == 1:  # nothing tells its steps from those of its protocol
        return [0.0]
    sizes = np.abs(steps)
    nearby = ndimage.maximum_filter1d(sizes, _SHARED, axis=-1)
    return [float(max((own - np.delete(nearby, n, axis=0).min(axis=0)).max(), 0)) for n, own in enumerate(sizes)]
