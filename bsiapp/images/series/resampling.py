"""Each scan interpolated once, onto one grid in the participant's own space."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import geometric_mean

import numpy as np

from bsiapp.common.volume import Grid, Volume

from ..imaging.affine import Affine
from ..imaging.filters import extended, mean_image
from ..imaging.parallel import thread_map
from ..imaging.resample import Interpolation, Source, band_limit, covered, resample
from ..imaging.scratch import kept
from ..intensity.movement import movement
from .scan import Scan

SPACING_MM = 1.0
_GRID_MARGIN_MM = 10.0

Scans = Sequence[Sequence[Scan]]
Poses = Sequence[Sequence[Affine]]


@dataclass(frozen=True, eq=False)
class Resampled:
    """One image a visit on `grid`, with a common mean; the intracranial mask; and what all scans cover."""

    grid: Grid
    sources: list[list[Source]]
    images: list[np.ndarray]
    intracranial: np.ndarray
    coverage: np.ndarray
    interpolation: Interpolation


def resample_visits(
    visits: Scans,
    poses: Poses,
    margin_mm: float = _GRID_MARGIN_MM,
    grid: Grid | None = None,
    interpolation: Interpolation = "sinc",
) -> Resampled:
    """Interpolate every scan once, onto one grid, and average the runs of each visit."""
    posed = [list(zip(runs, run_poses, strict=True)) for runs, run_poses in zip(visits, poses, strict=True)]
    scans = [pair for visit in posed for pair in visit]
    grid = grid or Grid.around(np.vstack([_extent(scan.mask, pose) for scan, pose in scans]), SPACING_MM, margin_mm)
    coverage = np.ones(grid.shape, bool)
    votes = np.zeros(grid.shape)
    for scan, pose in scans:
        # The outermost voxels of a slab are dim, and their interpolation is one-sided.
        coverage &= covered(scan.image.grid, grid, pose, margin=1.0)
        for blank in (each for each in (scan.blank(), scan.omitted) if each is not None):
            coverage &= resample(scan.image.with_data(blank), grid, pose).data == 0
        votes += resample(scan.mask, grid, pose, outside=None).data
    intracranial = votes >= len(scans) / 2
    inside = intracranial & coverage
    is_cut = any(scan.stripped or scan.omitted is not None for scan, _ in scans)
    shown = Volume(coverage, grid.affine) if is_cut else None
    moved = dict(zip((scan for scan, _ in scans), movement([scan.steps for scan, _ in scans]), strict=True))

    def interpolate(visit: list[tuple[Scan, Affine]]) -> tuple[np.ndarray, list[Source]]:
        """The mean of the runs, each scaled to a mean of 1 in the mask."""
        sources, images = [], []
        for scan, pose in visit:
            original = band_limit(_cut_to(shown, scan, pose) if shown else scan.image, SPACING_MM)
            original = original.with_data(kept(original.data))
            image = resample(original, grid, pose, interpolation, None).data
            gain = float(1 / image.mean(dtype=np.float64, where=inside))
            sources.append(Source(original, pose, gain, scan.mask, moved[scan]))
            images.append(image * np.float32(gain))
        return kept(mean_image(images)), sources

    images, sources = zip(*thread_map(interpolate, posed), strict=True)
    # Reuter 2012, equation 2: all get the geometric mean of the scans' levels.
    level = geometric_mean([1 / source.gain for visit in sources for source in visit])
    scaled = [[replace(source, gain=source.gain * level) for source in visit] for visit in sources]
    for image in images:
        image *= np.float32(level)
    return Resampled(grid, scaled, list(images), intracranial, coverage, interpolation)


def _cut_to(shown: Volume, scan: Scan, pose: Affine) -> Volume:
    """The image with only what all scans have `shown`, continued smoothly beyond it.

    No filter or window can then see where one visit's mask ended, or that another visit has a skull.
    """
    image = scan.image
    return image.with_data(extended(image.data, (on_scan(shown, scan, pose) > 0) & (image.data != 0)))


def on_scan(volume: Volume, scan: Scan, pose: Affine) -> np.ndarray:
    """A `volume` of the common space on the voxels of a `scan` with this `pose`."""
    return resample(volume, scan.image.grid, ~pose).data


def each_scan(visits: Scans, poses: Poses, change: Callable[[Scan, Affine], Scan]) -> list[list[Scan]]:
    """What `change` makes of each scan and its pose."""
    return thread_map(
        lambda visit: [change(*run).kept() for run in zip(*visit, strict=True)], zip(visits, poses, strict=True)
    )


def _extent(mask: Volume, pose: Affine) -> np.ndarray:
    """The lowest and highest coordinates (2, 3) of `mask` in the common space."""
    points = (~pose).apply(mask.crop(np.s_[::2, ::2, ::2]).points())
    return np.array([points.min(axis=0), points.max(axis=0)])
