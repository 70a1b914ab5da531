"""The head that a simulation starts from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage

from bsiapp.common.labels import LABELS
from bsiapp.common.reference import reference_brain
from bsiapp.common.volume import Volume, bounding_box

from ..anatomy.atlas import bundled_atlas
from ..anatomy.tissue import Levels, tissue_levels, tissue_probabilities
from ..imaging.affine import AS_IT_LIES
from ..imaging.morphology import signed_distance
from ..imaging.resample import resample_labels, sample
from ..imaging.smoothing import smooth
from ..reading.scans import load_scan
from ..series.regions import automatic_regions
from ..series.resampling import resample_visits
from ..series.series import correct_series

DEFAULT_REGIONS = ("brain", "ventricles", "hippocampus-L", "hippocampus-R")


@dataclass(frozen=True, eq=False)
class Head:
    """An image on a 1 mm RAS grid, with boolean masks of the intracranial space and of named regions."""

    image: Volume
    intracranial: np.ndarray
    regions: dict[str, np.ndarray]

    @cached_property
    def levels(self) -> Levels:
        return tissue_levels(self.image.data, self.intracranial)

    @cached_property
    def distance(self) -> np.ndarray:
        """Millimetres outside the intracranial space."""
        return signed_distance(self.image.with_data(self.intracranial)).data

    @property
    def outer_fluid(self) -> np.ndarray:
        """The CSF outside the ventricles."""
        return self.intracranial & ~self.regions["brain"] & ~self.regions.get("ventricles", np.False_)

    @cached_property
    def centre(self) -> np.ndarray:
        return self.image.with_data(self.intracranial).points().mean(axis=0)


@dataclass(frozen=True, eq=False)
class Changed:
    """A head after atrophy: its `image`, any `displacement` (3, *grid) that moves its voxels, and the true change."""

    image: Volume
    change_ml: dict[str, float]
    displacement: np.ndarray | None = None

    def origins(self, positions: np.ndarray) -> np.ndarray:
        """Where the voxel indices `positions` (3, ...) lay before the displacement."""
        origins = positions
        for _ in range(0 if self.displacement is None else 20):
            previous, origins = (
                origins,
                positions - np.stack([sample(d, origins) for d in np.asarray(self.displacement)]),
            )
            if np.abs(origins - previous).max() < 0.005:
                break
        return origins


def scanned_head(path: Path, names: Sequence[str] = DEFAULT_REGIONS) -> Head:
    """The head in a T1-weighted scan, bias-corrected, with the regions that bsiapp finds in it."""
    scan = load_scan(path)
    series = correct_series(resample_visits([[scan]], [[AS_IT_LIES]], margin_mm=28))
    regions = automatic_regions(series, sorted({*names, *DEFAULT_REGIONS})).regions
    masks = {region.name: series.grid.placed(region.masks[0] > 0.5, region.box) for region in regions}
    return Head(Volume(series.aligned[0] * series.coverage, series.grid.affine), series.inside, masks)


def template_head(names: Sequence[str] = DEFAULT_REGIONS) -> Head:
    """The reference brain inside simulated CSF, skull and scalp."""
    margin = 22
    brain = reference_brain()
    brain = brain.crop(bounding_box(brain.data > 0))
    data = np.pad(brain.data, margin)
    affine = brain.affine @ from_matvec(np.eye(3), np.full(3, -margin))
    stripped = ndimage.binary_fill_holes(data > 0)
    distance = smooth(signed_distance(Volume(stripped, affine)).data, 1.5)
    # Millimetres from the brain's mask, and intensity: CSF, inner table, marrow, outer table, scalp, air.
    profile = np.array(
        [(1, 0.28), (2.5, 0.06), (4, 0.06), (5.5, 0.3), (7, 0.06), (8, 0.06), (10, 0.9), (13, 0.7), (15, 0)]
    )
    layers = np.interp(distance, *profile.T).astype(np.float32)
    image = smooth(np.where(stripped, data, layers), 0.5)
    intracranial = stripped | (distance < 1.5)
    atlas = bundled_atlas()
    labels = resample_labels(atlas.image.with_data(atlas.labels), Volume(image, affine).grid).data
    masks = {name: labels == LABELS[name] for name in sorted({*names, *DEFAULT_REGIONS} - {"brain"})}
    brain_mask = (tissue_probabilities([image], intracranial)[0] > 0.5) & ~masks["ventricles"]
    return Head(Volume(image, affine), intracranial, {"brain": brain_mask} | masks)
