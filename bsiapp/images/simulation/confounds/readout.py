"""What is off resonance lies elsewhere along the readout: by its frequency over the bandwidth, in pixels of 1 mm.

A head's own scan has such shifts already, of unknown size. A confound adds the difference between two protocols at 3 T.
"""

import numpy as np
from scipy import fft, ndimage

from ...imaging.fields import warp_exactly
from ...imaging.morphology import dilate, erode
from ...imaging.regression import monomials
from ...imaging.smoothing import smooth
from ..head import Head
from .outside import fat_signal
from .stages import Confound, Rng

_HZ_PER_PPM = 127.7
_FAT_HZ = -440.0
_AIR_PPM = 9.4  # its susceptibility, over tissue's
_THICKEST_BONE_MM = 6  # bone is as dark as air, but has about tissue's susceptibility
_PAD_MM = 40


def bandwidth(head: Head, rng: Rng) -> Confound:
    """A lower bandwidth, along the same axis."""
    before, after = rng.uniform(200, 260), rng.uniform(120, 150)
    axis, sign = int(rng.choice([1, 2, 2])), int(rng.choice([-1, 1]))  # a sagittal scan is read from foot to head
    mm_per_hz = sign * np.eye(3)[axis] * (1 / after - 1 / before)
    return _shifted(head, rng, mm_per_hz, f"{before:.0f} to {after:.0f} Hz a pixel, along axis {axis}, sign {sign:+d}")


def readout_axis(head: Head, rng: Rng) -> Confound:
    """From a sagittal scan to an axial one, which is read from back to front."""
    hz, signs = rng.uniform(130, 240), rng.choice([-1, 1], 2)
    return _shifted(head, rng, np.r_[0, signs] / hz, f"axis 2 to 1 at {hz:.0f} Hz a pixel, signs {signs.tolist()}")


def _shifted(head: Head, rng: Rng, mm_per_hz: np.ndarray, form: str) -> Confound:
    muscle, hz = rng.uniform(0.45, 0.7) * head.levels.wm, off_resonance(head)

    def changed(image: np.ndarray) -> np.ndarray:
        fat = fat_signal(head, image, muscle)
        return displaced(image - fat + ndimage.shift(fat, _FAT_HZ * mm_per_hz, order=3), hz, mm_per_hz)

    return Confound(form, changed)


def displaced(image: np.ndarray, hz: np.ndarray, mm_per_hz: np.ndarray) -> np.ndarray:
    """Each voxel's signal, moved by its `hz` times `mm_per_hz` (3,). It piles up where voxels come together."""
    along, at_origin = -mm_per_hz.astype(np.float32)[:, None, None, None], hz
    for _ in range(3):
        at_origin = warp_exactly(hz, along * at_origin)
    field = along * at_origin
    crowding = 1 + sum(np.gradient(field[axis], axis=axis) for axis in np.flatnonzero(mm_per_hz))
    return np.maximum(warp_exactly(image, field) * crowding, 0)


def dipole_field(ppm: np.ndarray) -> np.ndarray:
    """The field that a susceptibility on cubic voxels adds to one along the last axis, both in parts per million.

    In k-space it is (1/3 - kz² / k²) times the susceptibility, which includes the sphere of Lorentz.
    """
    padded = np.pad(ppm.astype(np.float32), _PAD_MM, "edge")
    x, y, z = np.meshgrid(
        *map(fft.fftfreq, padded.shape[:2]), fft.rfftfreq(padded.shape[2]), indexing="ij", sparse=True
    )
    kernel = (1 / 3 - z**2 / np.maximum(x**2 + y**2 + z**2, 1e-12)).astype(np.float32)
    kernel[0, 0, 0] = 0
    return fft.irfftn(fft.rfftn(padded) * kernel, padded.shape)[(slice(_PAD_MM, -_PAD_MM),) * 3]


def off_resonance(head: Head) -> np.ndarray:
    """Hz, from the air around the head and in its sinuses, after a shim of the second order over the brain."""
    dark = (smooth(head.image.data, 1) < 0.15 * head.levels.wm) & (head.distance > 2)
    air = dilate(erode(dark, _THICKEST_BONE_MM // 2), _THICKEST_BONE_MM // 2) & dark
    tissue = np.count_nonzero(~air, axis=(0, 1))
    neck = np.argmax(tissue > tissue.max() / 4)  # it goes on below the field of view
    air[..., :neck] = air[..., neck, None]
    hz = smooth(dipole_field(_AIR_PPM * air), 1.5) * np.float32(_HZ_PER_PPM)
    points = (head.image.grid.coordinates() - head.centre[:, None, None, None]).astype(np.float32) / 100
    shims, brain = monomials(points, 2), head.intracranial
    currents = np.linalg.lstsq(shims[:, brain][:, ::7].T, hz[brain][::7])[0]
    return hz - np.tensordot(currents.astype(np.float32), shims, 1)
