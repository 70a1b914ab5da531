"""Means and medians, over neighbourhoods and across images."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from bsiapp.common.volume import Volume

from .kernels import resample_upright
from .parallel import kernel, run_in_slabs, thread_map
from .resample import resample
from .smoothing import convolved, smooth

HALF = np.s_[::2, ::2, ::2]
_LEVELS = 2**16


def shrink(volume: Volume, spacing: float) -> Volume:
    """`volume` on cubic voxels of `spacing` mm, each about the average over its extent."""
    if np.allclose(volume.grid.spacing, spacing, rtol=1e-9):
        return volume.with_data(volume.data.astype(np.float32, copy=False))
    variance = np.maximum((spacing / volume.grid.spacing) ** 2 - 1, 0) / 12
    blurred = volume.with_data(smooth(volume.data, np.sqrt(variance)))
    return resample(blurred, volume.grid.with_spacing(spacing), outside=None)


def local_moments(image: np.ndarray, sigma: float, floor: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The mean in a Gaussian window of `sigma` voxels, and the variance there plus `floor`."""
    mean = smooth(image, sigma)
    return mean, smooth(image**2, sigma) - mean * mean + np.float32(floor)


def blur_derivatives(image: np.ndarray) -> list[np.ndarray]:
    """What a blur along each axis adds to `image`, for each voxel² of its variance: half the second derivatives."""
    weights, same = np.array([-1, 0.5]), np.ones(1)
    return [convolved(image, [weights if axis == own else same for axis in range(3)]) for own in range(3)]


def extended(image: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`image` where it is `known`, and beyond that the mean of the nearest known voxels, fading to 0 far from any."""
    parts = np.stack([image * known, known])
    total, weight = smooth(parts, 0.8) + np.float32(1e-3) * smooth(parts, 3)
    return np.where(known, image, total / (weight + np.float32(1e-6)))


def doubled(halved: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """An array that was given on every second voxel of `shape`, on all of them, by linear interpolation."""
    out = np.empty(shape, np.float32)
    run_in_slabs(resample_upright, len(out), np.ascontiguousarray(halved, np.float32), np.eye(4) / 2, out)
    return out


def mean_image(images: Iterable[np.ndarray], weights: np.ndarray | None = None) -> np.ndarray:
    """The voxel-wise mean, as float32. Summed in double precision, so that the order doesn't show."""
    total, count = np.zeros(()), 0
    for count, image in enumerate(images, 1):
        term = image if weights is None else image * weights[count - 1]
        total = np.add(total, term, out=total) if count > 1 else np.array(term, float)
    total /= count if weights is None else weights.sum()
    return total.astype(np.float32)


def median_image(images: Sequence[np.ndarray]) -> np.ndarray:
    """The voxel-wise median."""
    if len(images) <= 2:
        return mean_image(images)

    def median(planes: Sequence[np.ndarray]) -> np.ndarray:
        ordered = np.sort(np.stack(planes, axis=-1))  # several times faster than numpy's median
        return (ordered[..., len(planes) // 2] + ordered[..., (len(planes) - 1) // 2]) / 2

    return np.stack(thread_map(median, zip(*images, strict=True)))


def median_filter(data: np.ndarray, radius: int, step: float, where: np.ndarray | None = None) -> np.ndarray:
    """The median over a cube of side ``2 radius + 1``, rounded to a multiple of `step`.

    Medians beyond 32,767 steps from zero are clipped. The array's edge is repeated. With `where`, only
    those voxels are computed and the others are 0.
    """
    limit = _LEVELS // 2 - 1
    levels = (np.clip(np.rint(data / step), -limit, limit) + limit).astype(np.uint16)
    padded = np.pad(levels, radius, mode="edge")
    padded = np.pad(padded, ((0, 0), (0, 1), (0, 0)), constant_values=_LEVELS - 1)
    where = np.ones(data.shape, bool) if where is None else where
    side = 2 * radius + 1
    out = np.full(data.shape, limit, np.int32)

    def filter_slab(start: int, stop: int) -> None:
        for i in range(start, stop):
            # In this order each face of the window is one contiguous run.
            faces = np.ascontiguousarray(padded[i : i + side].transpose(1, 2, 0)).reshape(padded.shape[1], -1)
            first, last = where[i].argmax(axis=0), data.shape[1] - 1 - where[i, ::-1].argmax(axis=0)
            last[~where[i].any(axis=0)] = -1
            _slide_median(faces, side, first, last, np.zeros(_LEVELS, np.int32), out[i])

    run_in_slabs(filter_slab, data.shape[0])
    return np.where(where, out - limit, 0).astype(np.float32) * np.float32(step)


@kernel
def _slide_median(
    faces: np.ndarray, side: int, first: np.ndarray, last: np.ndarray, counts: np.ndarray, out: np.ndarray
) -> None:
    """Huang's sliding histogram, along ``out[first[k] : last[k] + 1, k]`` for each k.

    The last row of `faces` lies above every level; it stands in while the window fills and empties.
    """
    rank, blank, level = side**3 // 2, faces.shape[0] - 1, _LEVELS // 2
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for k in range(out.shape[1]):
        if last[k] < 0:
            continue
        below: Any = 0
        begin, end = np.uint64(k * side), np.uint64((k + side) * side)
        for j in range(first[k], last[k] + 2 * side):
            new = np.uint64(j if j < last[k] + side else blank)
            old = np.uint64(j - side if j - side >= first[k] else blank)
            for n in range(begin, end):
                below += np.int32(faces[new, n] < np.uint16(level)) - np.int32(faces[old, n] < np.uint16(level))
            # Reading eight values before any write keeps the processor from stalling on each write.
            # An odd square is one more than a multiple of four.
            for n in range(begin, end - one, np.uint64(4)):
                a, b, c, d = faces[new, n], faces[new, n + one], faces[new, n + two], faces[new, n + three]
                e, f, g, h = faces[old, n], faces[old, n + one], faces[old, n + two], faces[old, n + three]
                counts[a] += 1
                counts[b] += 1
                counts[c] += 1
                counts[d] += 1
                counts[e] -= 1
                counts[f] -= 1
                counts[g] -= 1
                counts[h] -= 1
            counts[faces[new, end - one]] += 1
            counts[faces[old, end - one]] -= 1
            if first[k] <= j - side + 1 <= last[k]:
                while below > rank:
                    level -= 1
                    below -= counts[level]
                while below + counts[level] <= rank:
                    below += counts[level]
                    level += 1
                out[j - side + 1, k] = level
