"""The intracranial mask of one scan, from deepbet (Fisch 2024).

One LinkNet finds the head, and a second the intracranial space in a box around it. The weights are deepbet's. PyTorch
would take over twice the time and the memory to run them, so bsiapp's kernels do.
"""

import io
import threading
import zipfile
from collections.abc import Callable
from functools import cache
from pathlib import PurePosixPath

import numpy as np
from nibabel.affines import apply_affine

from bsiapp.common.reference import bundled_bytes
from bsiapp.common.volume import Box, Volume, bounding_box

from ..imaging.convolution import convolved, interleaved, normalised, pooled, rectified, transposed
from ..imaging.filters import shrink
from ..imaging.morphology import filled, largest_component
from ..imaging.resample import resample

_PLAUSIBLE_ML = (250, 2800)  # from a thin slab to far above the largest adult
_FINE_MM = 0.6
_FORAMEN_MM, _CANAL_MM = np.array([0, -46, -66]), 15  # in the reference brain, just under its tonsils
_RUNNING = threading.Semaphore(2)  # each run takes 0.4 GB, and can use any number of processors

_HEAD_SIDE, _BRAIN_SIDE = 128, 256
_MARGIN, _LEAST_SHARE = 0.1, 0.02  # of the box's size, at each side; of a plane that is within the box
_TRAINED_MEAN, _TRAINED_SD = 0.449, 0.226
_WIDTHS = (16, 32, 64, 128)

# Gives the network's next array of weights, in the shape that is asked for.
_Next = Callable[..., np.ndarray]


class NotABrainError(ValueError):
    """No T1-weighted brain was found. The message is the evidence."""


def intracranial_mask(image: Volume) -> Volume:
    """Brain and the CSF around it, as a boolean mask. The axes of `image` must be closest to RAS."""
    # The network takes the nearest voxel, so finer scans are averaged first.
    coarse = shrink(image, 1.0) if image.grid.spacing.max() < _FINE_MM else image
    with _RUNNING:
        found = network_mask(np.asarray(coarse.data, np.float32))
    if found is None:
        raise NotABrainError("no head was found in it")
    box = bounding_box(found) if found.any() else np.s_[:, :, :]
    mask = coarse.grid.placed(filled(largest_component(found[box])), box)
    volume_ml = np.count_nonzero(mask) * coarse.grid.voxel_ml
    if not _PLAUSIBLE_ML[0] <= volume_ml <= _PLAUSIBLE_ML[1]:
        raise NotABrainError(f"what might be a brain measures {volume_ml:.0f} ml")
    if np.median(coarse.data[mask]) <= 0:
        raise NotABrainError("what might be a brain holds no signal")
    return image.with_data(mask if coarse is image else resample(coarse.with_data(mask), image.grid).data > 0.5)


def without_cord(mask: Volume, pose: np.ndarray) -> Volume:
    """`mask` down to the foramen magnum, given its `reference_pose`. The network goes on as far as it likes."""
    voxels = np.argwhere(mask.data)
    x, y, z = apply_affine(pose @ mask.affine, voxels).T - _FORAMEN_MM[:, None]
    kept = mask.data.copy()
    kept[*voxels[(z < 0) & (np.hypot(x, y) < _CANAL_MM - z)].T] = False
    return mask.with_data(kept)


def network_mask(data: np.ndarray) -> np.ndarray | None:
    """Where the probability of the intracranial space is over a half; None if no head is found."""
    small = _nearest(data, (_HEAD_SIDE,) * 3)
    low, high = np.quantile(small, [0.005, 0.995]).tolist()
    if not high > low or not (box := _box(_link_net("bbox_model", _scaled(small, low, high)), data.shape)):
        return None
    mask = np.zeros(data.shape, bool)
    found = _link_net("model", _scaled(_nearest(data[box], (_BRAIN_SIDE,) * 3), low, high))
    mask[box] = _nearest(found, mask[box].shape)
    return mask


def _nearest(data: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Stretched to `shape`, by the nearest voxel."""
    # Picking along the last axis is slowest, so it is done while the array is smallest.
    for axis, size in sorted(enumerate(shape), reverse=shape[2] > data.shape[2]):
        centres = (np.arange(size, dtype=np.float32) + 0.5) * np.float32(data.shape[axis] / size)
        data = np.take(data, centres.astype(int), axis, mode="clip")
    return data


def _scaled(data: np.ndarray, low: float, high: float) -> np.ndarray:
    """As the networks' training images were. The `data` is used up."""
    np.clip(data, low, high, out=data)
    data -= data.mean()
    data *= _TRAINED_SD / max(float(data.std()), 1e-30)
    data += _TRAINED_MEAN
    return data


def _box(head: np.ndarray, shape: tuple[int, ...]) -> Box | None:
    """Around the largest piece of `head`, in an array of `shape` that shows the same."""
    head, box = largest_component(head, np.ones((3, 3, 3))), []
    for axis, size in enumerate(shape):
        planes = np.flatnonzero(np.moveaxis(head, axis, 0).mean(axis=(1, 2)) > _LEAST_SHARE)
        if not len(planes):
            return None
        first, last = np.array([planes[0], planes[-1] + 1]) * size / _HEAD_SIDE
        centre, length = round((first + last) / 2), round((1 + 2 * _MARGIN) * (last - first))
        box.append(slice(max(int(centre - length / 2), 0), min(int(centre + length / 2), size)))
    return tuple(box) if all(part.stop > part.start for part in box) else None


@cache
def stored_weights(name: str) -> list[np.ndarray]:
    """A TorchScript file is a zip archive that holds its tensors by number, in the order of the layers."""
    with zipfile.ZipFile(io.BytesIO(bundled_bytes(f"deepbet/{name}.pt"))) as archive:
        paths = [path for path in map(PurePosixPath, archive.namelist()) if path.parent.name == "data"]
        return [np.frombuffer(archive.read(str(path)), "<f4") for path in sorted(paths, key=lambda p: int(p.name))]


def _link_net(name: str, image: np.ndarray) -> np.ndarray:
    """Where the second of the network's two classes is the likelier."""
    stored = iter(stored_weights(name))

    def weights(*shape: int) -> np.ndarray:
        return next(stored).reshape(shape)

    levels = [pooled(_activated(convolved(image[..., None], weights(_WIDTHS[0], 1, 7, 7, 7), 2)))]
    del image
    for width in _WIDTHS:
        levels.append(_residual(_residual(levels[-1], width, weights), width, weights))
    features = levels.pop()
    while levels:
        features = _joined(features, levels.pop(), weights)
    features = _activated(transposed(features, weights(_WIDTHS[0], 8, 3, 3, 3), 2))
    weights(8)  # a bias before a normalisation does nothing
    features = _activated(convolved(features, weights(8, 8, 3, 3, 3)))
    weights(8)
    last, bias = weights(8, 2, 8), weights(2)
    return interleaved(features @ (last[:, 1] - last[:, 0]) > bias[0] - bias[1])[..., 0]


def _activated(features: np.ndarray) -> np.ndarray:
    return rectified(normalised(features))


def _residual(features: np.ndarray, width: int, weights: _Next) -> np.ndarray:
    """A block of the encoder. One that adds channels halves the sides."""
    channels = features.shape[3]
    stride = 1 if width == channels else 2
    inner = _activated(convolved(features, weights(width, channels, 3, 3, 3), stride))
    inner = normalised(convolved(inner, weights(width, width, 3, 3, 3)))
    if stride > 1:
        features = normalised(convolved(features, weights(width, channels, 1, 1, 1), stride))
    return rectified(inner + features)


def _joined(features: np.ndarray, skipped: np.ndarray, weights: _Next) -> np.ndarray:
    """A block of the decoder, and its link to the encoder's level above."""
    channels, narrow = features.shape[3], features.shape[3] // 4
    inner = _activated(convolved(features, weights(narrow, channels, 1, 1, 1)))
    inner = _activated(transposed(inner, weights(narrow, narrow, 3, 3, 3), len(skipped) // len(features)))
    return _activated(convolved(inner, weights(skipped.shape[3], narrow, 1, 1, 1))) + skipped
