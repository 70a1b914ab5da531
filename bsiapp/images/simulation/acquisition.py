"""What a scanner does to a head."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from bsiapp.common.volume import Volume, bounding_box

from ..imaging.affine import AS_IT_LIES, Affine
from ..imaging.resample import band_limit, covered, resample, sample, to_indices
from ..imaging.smoothing import smooth
from ..registration.transforms import from_parameters
from .confounds.stages import Confound, combined, through
from .head import Changed, Head
from .protocol import Protocol

_BRAIN_LEVEL = 500.0
_BIAS_WAVES = 8
_BIAS_WAVELENGTHS_MM = (150, 500)


def acquire(
    head: Head,
    protocol: Protocol,
    rng: np.random.Generator,
    changed: Changed | None = None,
    confounds: Sequence[Confound] = (),
) -> Volume:
    """A simulated int16 scan of `head`, interpolated once whatever its pose and deformation."""
    changed, confound = changed or Changed(head.image, {}), combined(confounds)
    voxel_mm = np.array(protocol.voxel_mm)
    grid = head.image.grid.with_spacing(voxel_mm)
    centre = grid.corners().mean(axis=0)
    sds = [protocol.translation_sd_mm, np.radians(protocol.rotation_sd_degrees), protocol.scale_sd_percent / 100, 0]
    pose = from_parameters(rng.normal(size=12) * np.repeat(sds, 3), centre)
    points = grid.coordinates()
    origins = through([confound.origin], points.reshape(3, -1))
    positions = changed.origins(to_indices(head.image.grid, origins, pose))
    source = through([confound.tissue], changed.image.data)
    source = np.maximum(source / head.image.data[head.regions["brain"]].mean(), 0) ** protocol.contrast
    source = band_limit(head.image.with_data(source), voxel_mm).data
    signal = _interpolated(source, positions).reshape(grid.shape)
    signal = smooth(signal, protocol.blur_mm / voxel_mm) * bias_field(points, protocol.bias_sd_percent / 100, rng)
    if protocol.motion_mm:
        signal = with_motion(signal, protocol.motion_mm / voxel_mm[1], rng)
    scan = through([confound.signal], Volume(signal, grid.affine))
    scan = scan.with_data(rician(scan.data, protocol.noise_percent / 100, rng))
    scan = through([confound.reconstruction], scan)
    if confound.margins_mm is not None:
        inside = Volume(sample(head.intracranial, positions).reshape(grid.shape), grid.affine)
        scan = _cut(scan, resample(inside, scan.grid).data > 0.5, confound.margins_mm)
    return scan.with_data(np.rint(np.minimum(scan.data * _BRAIN_LEVEL, 32767)).astype(np.int16))


def implant(scan: Volume, head: Head, changed: Changed, pose: Affine = AS_IT_LIES, offset: float = 0.0) -> Volume:
    """A real `scan` with the change of the `head` that was made from it. Its noise and its other voxels stay.

    `pose` takes the head to the scan, which is read `offset` voxels along each of its axes from where it would be.
    """
    grid, before = head.image.grid, head.image.data
    kept = np.divide(changed.image.data, before, out=np.ones_like(before), where=before > 0)
    darkened = scan.data * resample(Volume(kept, grid.affine), scan.grid, ~pose, outside=1).data
    origins = np.indices(scan.data.shape, np.float32)
    if changed.displacement is not None:
        near = covered(grid, scan.grid, ~pose)
        positions, to_scan = to_indices(grid, scan.grid.coordinates()[:, near], ~pose), pose.matrix @ grid.affine
        # As a difference, so that the error of undoing a gradient's distortion and doing it again moves nothing.
        origins[:, near] += to_indices(scan.grid, changed.origins(positions), to_scan)
        origins[:, near] -= to_indices(scan.grid, positions, to_scan)
    # Interpolation must not smear the edge of a stripped scan into its zeros.
    return scan.with_data(np.maximum(_interpolated(darkened, origins + np.float32(offset)), 0) * (scan.data != 0))


def _cut(scan: Volume, inside: np.ndarray, margins_mm: np.ndarray) -> Volume:
    below, above = (bounding_box(inside, np.rint(each / scan.grid.spacing)) for each in margins_mm)
    return scan.crop(tuple(slice(low.start, high.stop) for low, high in zip(below, above, strict=True)))


def _interpolated(data: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return sample(ndimage.spline_filter(np.pad(data, 3), output=np.float32), positions + 3, spline=True)


def bias_field(points: np.ndarray, sd: float, rng: np.random.Generator) -> np.ndarray:
    """A gain at `points` (3, ...), mm, whose logarithm is a sum of long waves with the standard deviation `sd`."""
    log_field = np.zeros(points.shape[1:], np.float32)
    for _ in range(_BIAS_WAVES):
        direction = rng.normal(size=3)
        vector = direction / np.linalg.norm(direction) * 2 * np.pi / rng.uniform(*_BIAS_WAVELENGTHS_MM)
        log_field += np.cos(np.tensordot(vector.astype(np.float32), points, 1) + np.float32(rng.uniform(0, 2 * np.pi)))
    return np.exp(log_field * np.float32(sd * np.sqrt(2 / _BIAS_WAVES)))


def with_motion(signal: np.ndarray, voxels: float, rng: np.random.Generator) -> np.ndarray:
    """The complex image of a head that lay `voxels` further forward while one band of k-space was read. It rings."""
    frequency = fft.fftfreq(signal.shape[1])
    start = rng.uniform(0.1, 0.25)
    phase = np.exp(-2j * np.pi * frequency * voxels * ((start < frequency) & (frequency < start + 0.1)))
    return fft.ifft(fft.fft(signal, axis=1) * phase.astype(np.complex64)[:, None], axis=1)


def rician(signal: np.ndarray, sd: float, rng: np.random.Generator) -> np.ndarray:
    """The magnitude of `signal` with complex normal noise."""
    real, imaginary = rng.standard_normal((2, *signal.shape), np.float32) * np.float32(sd)
    return np.hypot(signal.real + real, signal.imag + imaginary)
