"""Regions from the user's own masks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from bsiapp.common.errors import InputError
from bsiapp.common.labels import COMPARTMENTS, NAMED
from bsiapp.common.volume import Box, Volume, nested_box

from ..anatomy.region import Region, misplacement, wrong_tissue
from ..anatomy.tissue import snap_probability
from ..imaging.filters import mean_image
from ..imaging.morphology import dilate
from ..imaging.resample import covered, resample, to_indices
from ..imaging.scratch import kept
from ..reading.segmentations import UserMask
from ..series.regions import Anatomy, automatic_regions
from ..series.series import Series

_MARGIN = 12  # a region's own, and room for a gradient's distortion


def user_regions(series: Series, names: Sequence[str], given: Sequence[Mapping[str, UserMask]]) -> Anatomy:
    """The regions `names`, and any others that are `given`. A visit that lacks one gets the mean of the others'."""
    labels = sorted({name for masks in given for name in masks} - {*names})
    placer, regions, lacking = _Placer(series), {}, []
    for name in (*names, *labels):
        if masks := {visit: own[name] for visit, own in enumerate(given) if name in own}:
            regions[name] = placer.region(name, masks)
        elif name in COMPARTMENTS:
            lacking.append(name)
    placer.refuse_stray_files()
    atlas = automatic_regions(series, lacking)
    regions |= {region.name: region for region in atlas.regions}
    return Anatomy.of(
        [*names, *labels], [each for name in (*names, *labels) if (each := regions.get(name))], atlas.priors
    )


class _Placer:
    """Brings masks into the common space of a series."""

    def __init__(self, series: Series) -> None:
        self._series, self._stray = series, dict[Path, str | None]()
        # Beyond the common coverage, the intracranial mask is a guess.
        beyond, grid = dilate(~series.coverage), series.grid
        self._allowed = [
            [kept(series.intracranial | (beyond & covered(run.image.grid, grid, run.pose))) for run in runs]
            for runs in series.sources
        ]

    def region(self, name: str, masks: Mapping[int, UserMask]) -> Region | None:
        """From its `masks` by visit. None if it is out of view, or is a label of something beyond the brain."""
        box = self._box(masks)
        placed = {visit: kept(self._place(visit, name, mask, box)) for visit, mask in masks.items()}
        if not all(each.any() for each in placed.values()):
            return None
        mean = mean_image(list(placed.values()))
        region = Region.cropped(name, [placed.get(visit, mean) for visit in range(len(self._allowed))])
        return replace(region, box=nested_box(box, region.box))

    def refuse_stray_files(self) -> None:
        """One label may lie beyond the brain, as the skull does, but not all of a file's."""
        for path, reason in self._stray.items():
            if reason:
                raise _misfit(path, reason)

    def _box(self, masks: Mapping[int, UserMask]) -> Box:
        grid, sources = self._series.grid, self._series.sources
        corners = [to_indices(grid, m.probability.grid.corners().T, ~sources[v][m.run].pose) for v, m in masks.items()]
        low, high, last = np.hstack(corners).min(axis=1), np.hstack(corners).max(axis=1), np.array(grid.shape) - 1
        starts, stops = (np.clip(each, 0, last).astype(int).tolist() for each in (low - _MARGIN, high + _MARGIN))
        return tuple(slice(start, stop + 1) for start, stop in zip(starts, stops, strict=True))

    def _place(self, visit: int, name: str, mask: UserMask, box: Box) -> np.ndarray:
        series, original = self._series, mask.probability
        source, tissue = series.sources[visit][mask.run], series.tissue[visit][box]
        # Subfields have voxels of a third of a millimetre, most of which would be passed over.
        averaged = ndimage.uniform_filter(
            original.data.astype(np.float32), np.where(original.grid.spacing < 0.45, 3, 1)
        )
        placed = resample(
            Volume(averaged, original.affine, source.image.distortion), series.grid.crop(box), source.pose
        )
        probability = snap_probability(placed.data) * series.coverage[box]
        if mask.loose and name == "brain":
            probability *= tissue
        if mask.registered:
            original = placed = placed.with_data(placed.data * series.coverage[box])
        reason = misplacement(original, placed, self._allowed[visit][mask.run][box])
        if name not in NAMED:
            self._stray[mask.path] = reason if self._stray.get(mask.path, True) else None
            return probability * series.intracranial[box] * (not reason)
        if reason := reason or (wrong_tissue(name, probability, tissue) if probability.any() else None):
            raise _misfit(mask.path, reason)
        self._stray[mask.path] = None
        return probability


def _misfit(path: Path, reason: str) -> InputError:
    return InputError(f"{path} doesn't fit its scan: {reason}. Save it with the raw scan's header.")
