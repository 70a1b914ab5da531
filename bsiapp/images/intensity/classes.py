"""Tissue classes by k-means on intensity (Leung 2010)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

CSF, GM, WM = range(3)
STANDARD = (0.3, 0.65, 1.0)


@dataclass(frozen=True, eq=False)
class Classes:
    """The mean and standard deviation of each class, darkest first."""

    means: np.ndarray
    sds: np.ndarray


def kmeans(values: np.ndarray, starts: Sequence[float]) -> Classes:
    """Lloyd's algorithm in one dimension, run to its fixed point. An empty class stays where it is."""
    ordered = np.sort(values, axis=None).astype(np.float64)
    sums = np.r_[0, np.cumsum(ordered)]
    means, cuts = np.array(starts, float), np.zeros(len(starts) + 1, int)
    for _ in range(1000):
        previous, cuts = cuts, np.r_[0, np.searchsorted(ordered, (means[1:] + means[:-1]) / 2), ordered.size]
        if np.array_equal(cuts, previous):
            break
        counts = np.diff(cuts)
        means = np.where(counts > 0, np.diff(sums[cuts]) / np.maximum(counts, 1), means)
    return Classes(means, np.array([part.std() if part.size else 0.0 for part in np.split(ordered, cuts[1:-1])]))


def tissue_classes(values: np.ndarray, brain_mean: float) -> Classes:
    """CSF, grey and white matter among T1-weighted `values`, started from the brain's mean intensity."""
    return kmeans(values, [0.3 * brain_mean, 0.7 * brain_mean, 1.1 * brain_mean])


def standardise(image: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """`image` with its three classes in `mask` at the `STANDARD` levels, clipped to them, and CSF around it.

    Brains from different scanners can then be compared by their difference.
    """
    values = image[mask]
    means = tissue_classes(values, float(values.mean(dtype=np.float64))).means
    out = np.full(image.shape, STANDARD[CSF], np.float32)
    out[mask] = np.interp(values, means, STANDARD)
    return out
