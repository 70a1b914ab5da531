"""Each region's volume at each visit: equations 12 to 14."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from bsiapp.common.labels import is_folded
from bsiapp.common.volume import Box, bounding_box, nested_box

from ..anatomy.region import Region, likeliest
from ..imaging.cells import SolidCells, hexahedral_volumes
from ..imaging.filters import mean_image
from ..imaging.morphology import dilate
from ..imaging.parallel import thread_map
from ..imaging.smoothing import smooth
from ..series.series import Series
from .borders import beside_fluid
from .distortion import GradientDistortion
from .expansion import Hidden, hidden_expansion
from .fit import Fit
from .harmonised import harmonised_levels
from .tuning import Tuning

_SIDE_MM = 1.5  # a voxel on a border belongs to the regions this near, on either side
_SURROUNDINGS_MM = 12  # a region's expansion has all but died away at this distance
_LARGEST_PROBED = 80_000  # voxels
_UNREAD_WITHOUT_PROBE = 0.3  # what the fields alone can miss of a hippocampus's loss
_ON_THE_SURFACE = 2 / 3  # a region with so much of its border on the brain's surface moves freely, by equation 10


class Volumes(NamedTuple):
    """`ml` (regions, visits); what was `hidden` from the fields in each region; the number of cells that fold.

    `filled_ml` is the part of `ml` that equation 13 or 13a adds.
    """

    ml: np.ndarray
    hidden: list[Hidden]
    folds: int
    filled_ml: np.ndarray


class _Part(NamedTuple):
    """A region's `mask` on its `box` of the template. Of those with much border off the brain's surface, only the deep
    get a probe: it would take a thin one's neighbours for the region, and in a large one it is slow and gains nothing.
    """

    box: Box
    mask: np.ndarray
    kind: Literal["on the surface", "folded", "deep", "thin", "large"]


class _Cells:
    """The volumes of the voxels in a `box`, which move with the `tissue` around them where they are tissue."""

    def __init__(self, series: Series, tissue: np.ndarray, box: Box) -> None:
        self._tissue, self._solid = tissue[box], SolidCells(tissue[box] | ~series.coverage[box])

    def volumes(self, vectors: np.ndarray, plain: np.ndarray | None = None) -> np.ndarray:
        plain = hexahedral_volumes(vectors) if plain is None else plain
        return np.where(self._tissue, self._solid.volumes(vectors), plain)


def measured_box(series: Series) -> Box:
    return bounding_box(series.inside, 3)


def region_volumes(
    series: Series, regions: Sequence[Region], fit: Fit, distortion: GradientDistortion, tuning: Tuning
) -> Volumes:
    """Equation 12."""
    box, grid, sizes = measured_box(series), series.grid, np.empty((len(regions), len(fit.fields)))
    if not regions:
        return Volumes(sizes, [], 0, sizes)
    tissue = grid.placed(on_template([each[box] for each in series.tissue], fit, box) > 0.5, box)
    parts, weights = thread_map(lambda region: _part(region, fit, tissue), regions), []
    for own, mask, kind in parts:
        # Both make up for the field's stiffness, so a region gets either a probe or weights.
        counted = mask if kind in ("deep", "thin") else _inner_weights(mask, series.coverage[own], tuning)
        weights.append(_sparse(grid.placed(counted, own)[box]))
    cells, folds = _Cells(series, tissue, box), 0
    for visit, field in enumerate(fit.fields):
        vectors = field.crop(box).vectors
        plain = hexahedral_volumes(vectors)
        folds += int(np.count_nonzero((plain <= 0) & series.inside[box]))
        volumes = cells.volumes(vectors, plain) * distortion.undone(visit, grid.crop(box))
        sizes[:, visit] = [volumes.ravel()[index] @ weight for index, weight in weights]
    hidden = thread_map(lambda part: _hidden(series, fit, part, tissue, tuning), parts)
    sizes *= [1 + each.restored for each in hidden]
    moved = sizes / sizes.mean(axis=1, keepdims=True) * [[each.volumes_ml(grid.voxel_ml).mean()] for each in regions]
    partial_volume = grid.placed(fit.remainder.partial_volume, fit.remainder.box)
    filled = np.array([_filled_ml(series, fit, part, tissue, partial_volume) for part in parts])
    for n in (n for n, part in enumerate(parts) if part.kind == "folded"):
        hidden[n] = Hidden(filled[n] / max(moved[n].mean(), 1e-9))  # as unsure as what a probe restores
    return Volumes(moved + filled, hidden, folds, filled)


def _part(region: Region, fit: Fit, tissue: np.ndarray) -> _Part:
    mask, tissue = likeliest(on_template(region.masks, fit, region.box)), tissue[region.box]
    beyond, is_tissue = dilate(mask) & ~mask, np.mean(tissue[mask]) > 0.5
    if is_folded(region.name):
        return _Part(region.box, mask, "folded")
    if np.sum(tissue[beyond] != is_tissue) >= _ON_THE_SURFACE * beyond.sum():
        return _Part(region.box, mask, "on the surface")
    if is_tissue and np.count_nonzero(mask) > _LARGEST_PROBED:
        return _Part(region.box, mask, "large")
    return _Part(region.box, mask, "thin" if region.is_thin_label else "deep")


def _filled_ml(series: Series, fit: Fit, part: _Part, tissue: np.ndarray, partial_volume: np.ndarray) -> np.ndarray:
    """The second term of equation 12 (visits,), by equation 13 or 13a."""
    if part.kind != "folded":
        border = border_voxels(part.mask, tissue[part.box], partial_volume[part.box])
        return border * fit.remainder.filling * series.grid.voxel_ml
    csf, grey = harmonised_levels(series).csf, harmonised_levels(series).gm
    return beside_fluid(series, part.mask, part.box, lambda image: np.clip((image - csf) / (grey - csf), 0, 1))


def border_voxels(mask: np.ndarray, tissue: np.ndarray, partial_volume: np.ndarray) -> float:
    """In equation 12, the sum of `partial_volume` where the region is the `tissue`, less that where it is the fluid."""
    parts = smooth(np.stack([mask & tissue, tissue, mask & ~tissue, ~tissue]), _SIDE_MM)
    of_tissue, of_fluid = parts[::2] / np.maximum(parts[1::2], np.float32(1e-6))
    return float(np.sum(partial_volume * (of_tissue - of_fluid), dtype=float))


def _hidden(series: Series, fit: Fit, part: _Part, tissue: np.ndarray, tuning: Tuning) -> Hidden:
    own, mask, kind = part
    if kind != "deep":
        return Hidden(np.zeros(len(fit.fields)), _UNREAD_WITHOUT_PROBE * (kind in ("thin", "large")))
    fitted = fit.remainder.box
    if not (placed := series.grid.placed(mask, own)[fitted]).any():
        return Hidden(np.zeros(len(fit.fields)))
    box = bounding_box(placed, _SURROUNDINGS_MM)
    cells = _Cells(series, tissue, nested_box(fitted, box))

    def size(vectors: np.ndarray) -> float:
        return float(np.sum(cells.volumes(vectors), dtype=float, where=placed[box]))

    return hidden_expansion(fit.remainder, box, placed[box], size, tuning)


def on_template(masks: Sequence[np.ndarray], fit: Fit, box: Box) -> np.ndarray:
    """The mean of the visits' `masks` of `box`, each carried to the template."""
    carried = (field.crop(box).pull(mask) for mask, field in zip(masks, fit.fields, strict=True))
    return mean_image(carried, fit.typicality)


def _inner_weights(mask: np.ndarray, coverage: np.ndarray, tuning: Tuning) -> np.ndarray:
    """The field is smooth, so a voxel on the border holds part of what happened beyond it, and counts less."""
    return mask * smooth(mask | ~coverage, tuning.border_mm)


def _sparse(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices of the `weights` that aren't zero, and their values."""
    flat = weights.ravel()
    return (index := np.flatnonzero(flat != 0)), flat[index].astype(float)
