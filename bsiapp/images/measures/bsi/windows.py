"""The intensity windows of the boundary shift integrals."""

import numpy as np

from ...imaging.morphology import dilate, erode
from ...intensity.classes import CSF, GM, WM, Classes, kmeans

_NARROWEST = 0.05  # of white matter's mean


def window_fraction(image: np.ndarray, low: float, high: float) -> np.ndarray:
    """Where each intensity lies in the window, from 0 to 1 (Prados 2015, equation 6)."""
    return np.clip((image - np.float32(low)) / np.float32(high - low), 0, 1)


def csf_window(classes: Classes) -> np.ndarray:
    """From CSF's mean plus its SD to grey matter's mean less its SD (Prados 2015, equations 1, 2)."""
    return _widened(classes.means[CSF] + classes.sds[CSF], classes.means[GM] - classes.sds[GM], classes.means[WM])


def grey_windows(image: np.ndarray, structure: np.ndarray, brain_means: np.ndarray) -> np.ndarray:
    """The windows (2, 2) of a grey structure's borders with CSF and with white matter (Hobbs 2009; Leung 2010a).

    Grey matter is measured inside the structure; CSF and white matter by k-means in the 3 mm around it.
    """
    inner = image[erode(structure) if erode(structure).any() else structure]
    ring = kmeans(image[dilate(structure, 3) & ~structure], brain_means.tolist())
    grey, grey_sd, white = inner.mean(dtype=np.float64), inner.std(dtype=np.float64), ring.means[WM]
    lower = _widened(ring.means[CSF] + ring.sds[CSF], grey - grey_sd, white)
    return np.array([lower, _widened(grey + grey_sd / 2, white - ring.sds[WM] / 2, white)])


def _widened(low: float, high: float, white: float) -> np.ndarray:
    """With little contrast the ends would meet or cross, and the sign of the change with them."""
    half = max(high - low, _NARROWEST * white) / 2
    return (low + high) / 2 + np.array([-half, half])
