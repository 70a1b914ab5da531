"""The layers of a convolutional network, on float32 features (x, y, z, channels). Weights are laid out as PyTorch's."""

from itertools import product

import numpy as np

from .parallel import kernel, run_in_slabs
from .vectors import load1, load16, store

_LANES, _VOXELS = 16, 4  # a block of outputs that fills the registers
_VARIANCE_FLOOR = 1e-5


def convolved(features: np.ndarray, weights: np.ndarray, stride: int = 1) -> np.ndarray:
    """With `weights` (out, in, side, side, side), and zeros beyond the edge. The result's last side must divide by 4.

    A kernel with an even side reaches forwards only.
    """
    count, channels, side = weights.shape[:3]
    shape = [(size - 1) // stride + 1 for size in features.shape[:3]]
    if shape[2] % _VOXELS or features.shape[3] != channels:
        raise ValueError(f"Features of the shape {features.shape} don't suit weights of {weights.shape}.")
    padded = np.ascontiguousarray(np.pad(features, [((side - 1) // 2, side // 2)] * 3 + [(0, 0)]))
    offsets = np.array(padded.strides) // padded.itemsize @ np.indices((side, side, side, channels)).reshape(4, -1)
    taps = np.pad(np.moveaxis(weights, 1, -1).reshape(count, -1), [(0, -count % _LANES), (0, 0)])
    blocks = np.ascontiguousarray(taps.reshape(-1, _LANES, len(offsets)).swapaxes(1, 2), np.float32)
    out = np.empty((*shape, len(taps)), np.float32)
    run_in_slabs(_convolve, len(out), padded, offsets, blocks, stride, out)
    return out[..., :count]


def transposed(features: np.ndarray, weights: np.ndarray, stride: int) -> np.ndarray:
    """The transposed convolution with `weights` (in, out, 3, 3, 3), which makes each side 1 or 2 times as long."""
    if stride == 1:
        return convolved(features, weights.swapaxes(0, 1)[:, :, ::-1, ::-1, ::-1])
    # An even output takes the middle tap from its own voxel. An odd one lies between that voxel and the next.
    taps, padded = ([1, 3], [2, 0]), np.pad(weights.swapaxes(0, 1), [(0, 0)] * 2 + [(0, 1)] * 3)
    phases = [padded.take(x, 2).take(y, 3).take(z, 4) for x, y, z in product(taps, repeat=3)]
    return interleaved(convolved(features, np.concatenate(phases)))


def interleaved(phases: np.ndarray) -> np.ndarray:
    """Features with twice the sides, from those whose channels hold each of the eight finer voxels' in turn."""
    x, y, z, _ = phases.shape
    return phases.reshape(x, y, z, 2, 2, -1).transpose(0, 3, 1, 4, 2, 5).reshape(2 * x, 2 * y, 2 * z, -1)


def normalised(features: np.ndarray) -> np.ndarray:
    """Each channel with a mean of 0 and an SD of 1. The `features` are used up."""
    features = np.ascontiguousarray(features)
    channels = features.shape[3]
    rows = features.reshape(len(features), features.shape[1], -1)
    sums = np.sum(run_in_slabs(_moments, len(rows), rows), axis=0).reshape(2, -1, channels).sum(axis=1)
    mean, square = sums * channels / features.size
    scale = 1 / np.sqrt(np.maximum(square - mean**2, 0) + _VARIANCE_FLOOR)
    rows -= np.tile(mean, features.shape[2]).astype(np.float32)
    rows *= np.tile(scale, features.shape[2]).astype(np.float32)
    return features


def rectified(features: np.ndarray) -> np.ndarray:
    """Without negative values. The `features` are used up."""
    return np.maximum(features, 0, out=features)


def pooled(features: np.ndarray) -> np.ndarray:
    """The maximum of the 27 voxels around every second one. The sides must be even."""
    for axis in range(3):
        along = np.moveaxis(features, axis, 0)
        most = np.maximum(along[::2], along[1::2])
        np.maximum(most[1:], along[1:-1:2], out=most[1:])
        features = np.moveaxis(most, 0, axis)
    return np.ascontiguousarray(features)


@kernel
def _convolve(
    start: int, stop: int, padded: np.ndarray, offsets: np.ndarray, blocks: np.ndarray, stride: int, out: np.ndarray
) -> None:
    """`offsets` lead from a window's first value to each of its taps; `blocks` (blocks, taps, 16) has their weights."""
    _, ny, nz, count = out.shape
    step, taps = stride * padded.shape[3], len(offsets)
    for i in range(start, stop):
        for block in range(len(blocks)):
            for j in range(ny):
                row = (i * padded.shape[1] + j) * padded.shape[2] * step
                for k in range(0, nz, _VOXELS):
                    a = b = c = d = load16(blocks, 0) * 0
                    for tap in range(taps):
                        weights, at = load16(blocks, (block * taps + tap) * _LANES), row + k * step
                        at += offsets[np.uint64(tap)]
                        a += weights * load1(padded, at)
                        b += weights * load1(padded, at + step)
                        c += weights * load1(padded, at + 2 * step)
                        d += weights * load1(padded, at + 3 * step)
                    first = ((i * ny + j) * nz + k) * count + block * _LANES
                    store(out, first, a)
                    store(out, first + count, b)
                    store(out, first + 2 * count, c)
                    store(out, first + 3 * count, d)


@kernel
def _moments(start: int, stop: int, rows: np.ndarray) -> np.ndarray:
    """The sums (2, row) of the values and of their squares."""
    sums = np.zeros((2, rows.shape[2]))
    for i in range(start, stop):
        for j in range(rows.shape[1]):
            for n in range(rows.shape[2]):
                value = np.float64(rows[i, j, n])
                sums[0, n] += value
                sums[1, n] += value * value
    return sums
