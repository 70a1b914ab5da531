"""What coils, gradients, k-space and filters do to a scan."""

import numpy as np
from scipy import fft, ndimage

from bsiapp.common.volume import Volume

from ...imaging.filters import local_moments
from ...imaging.resample import resample
from ...imaging.smoothing import smooth
from ...registration.transforms import from_parameters
from ..head import Head
from .stages import Confound, Rng, signed

_GRADIENT_RADIUS_MM = 100.0


def motion(head: Head, rng: Rng) -> Confound:
    """At each of one to three moments the head takes a new pose, in which the following planes of k-space are read."""
    axis, count = int(rng.integers(3)), int(rng.integers(1, 4))
    degrees, mm = rng.uniform(0.5, 2), rng.uniform(0.5, 1.5)
    moments = np.sort([signed(rng, 0.05, 0.3) for _ in range(count)])  # cycles a voxel
    directions = rng.normal(size=(count, 2, 3))
    directions[:, 1, 0] *= 3  # mostly nodding
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    pivot = head.centre + np.array([0, -15, -50])
    poses = [from_parameters(np.r_[mm * slide, np.radians(degrees) * turn], pivot) for slide, turn in directions]

    def moved(scan: Volume) -> Volume:
        spectrum, frequency = fft.fft(scan.data, axis=axis), fft.fftfreq(scan.data.shape[axis])
        # The middle of k-space keeps the pose that the scan is meant to have.
        for moment, pose in sorted(zip(moments, poses, strict=True), key=lambda each: abs(each[0])):
            planes = (slice(None),) * axis + (frequency / moment > 1,)
            elsewhere = resample(scan.with_data(scan.data.real), scan.grid, pose, "sinc", None).data
            spectrum[planes] = fft.fft(elsewhere, axis=axis)[planes]
        return scan.with_data(fft.ifft(spectrum, axis=axis))

    return Confound(f"{count} of {degrees:.1f}° and {mm:.1f} mm, axis {axis}", signal=moved)


def coil(head: Head, rng: Rng) -> Confound:
    """Loops around the head, each with the fall-off of a dipole, combined as a root sum of squares."""
    count, reach = int(rng.integers(2, 9)), rng.uniform(50, 90)
    directions = rng.normal(size=(count, 3))
    places = head.centre + np.array([105, 125, 110]) * directions / np.linalg.norm(directions, axis=1, keepdims=True)

    def shaded(scan: Volume) -> Volume:
        points = scan.grid.coordinates()
        offsets = (points - place.astype("f4")[:, None, None, None] for place in places)
        gain = np.sqrt(sum((1 + np.sum(offset**2, axis=0) / np.float32(reach**2)) ** -3 for offset in offsets))
        inside = resample(head.image.with_data(head.intracranial), scan.grid).data > 0.5
        return scan.with_data(scan.data * (0.3 + 0.7 * gain / gain[inside].mean()))

    return Confound(f"{count} loops that reach {reach:.0f} mm", signal=shaded)


def voxel(_: Head, rng: Rng) -> Confound:
    """Along one axis or all, fewer planes of k-space are read over the same field of view."""
    ratios = np.where(rng.random() < 0.5, np.eye(3)[rng.integers(3)] * rng.uniform(0.2, 0.5), rng.uniform(0.1, 0.3)) + 1

    def truncated(scan: Volume) -> Volume:
        shape = np.rint(scan.data.shape / ratios).astype(int)
        middle = tuple(slice(n // 2 - m // 2, n // 2 - m // 2 + m) for n, m in zip(scan.data.shape, shape, strict=True))
        data = fft.ifftn(fft.ifftshift(fft.fftshift(fft.fftn(scan.data, norm="forward"))[middle]), norm="forward")
        return Volume(data, scan.affine @ np.diag([*(scan.data.shape / shape), 1]))

    return Confound(f"larger by {ratios.round(2).tolist()}", signal=truncated)


def vendor_filter(_: Head, rng: Rng) -> Confound:
    form, strength = rng.choice(["sharpening", "window", "edge-sparing"]), rng.uniform(0.4, 1)

    def filtered(scan: Volume) -> Volume:
        image = scan.data
        if form == "sharpening":
            return scan.with_data(np.maximum(image + np.float32(strength) * (image - smooth(image, 0.9)), 0))
        if form == "window":  # at full strength Hamming's, in the plane
            for axis in range(2):
                image = ndimage.convolve1d(image, np.array([0, 1, 0]) + 0.23 * strength * np.array([1, -2, 1]), axis)
            return scan.with_data(image)
        mean, variance = local_moments(image, 1.0)  # Lee's filter; the brain's mean is near 1
        return scan.with_data(mean + (image - mean) * variance / (variance + np.float32((0.06 * strength) ** 2)))

    return Confound(f"{form}, {strength:.0%}", reconstruction=filtered)


def gradient_error(head: Head, rng: Rng) -> Confound:
    """Each gradient has a third-order error. What remains between visits is its change under the table's shift."""
    errors, table = rng.uniform(0.7, 1.8, 3), np.array([0, 0, signed(rng, 10, 30)])

    def displacement(points: np.ndarray) -> np.ndarray:
        """The solid harmonics of degree 3, with `errors` mm at 100 mm along each axis."""
        x, y, z = (points / _GRADIENT_RADIUS_MM).astype("f4")
        across = x * x + y * y - 4 * z * z
        return errors.astype("f4")[:, None] * np.stack([x * across, y * across, z * (1.5 * (x * x + y * y) - z * z)])

    def origin(points: np.ndarray) -> np.ndarray:
        relative = points - head.centre[:, None]
        return points + displacement(relative + table[:, None]) - displacement(relative)

    return Confound(f"{errors.mean():.1f} mm at 100 mm, table {table[2]:+.0f} mm", origin=origin)


def tight_view(_: Head, rng: Rng) -> Confound:
    """Every side of the field of view lies on the intracranial space, or a few millimetres from it."""
    margins = rng.uniform(0, 3, (2, 3))
    return Confound(f"{margins.min():.1f} to {margins.max():.1f} mm to spare", margins_mm=margins)
