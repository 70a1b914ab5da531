"""The bundled atlas is of young adults. It is aged to each head's ventricles before it is registered."""

import numpy as np

from bsiapp.common.labels import GROUPS, LABELS, VENTRICLES
from bsiapp.common.volume import Volume, bounding_box

from ..imaging.fields import compose, flow_from, gradient, regrid, warp
from ..imaging.filters import shrink
from ..imaging.morphology import depth, dilate
from ..imaging.resample import sample, sample_labels
from ..imaging.smoothing import smooth
from ..registration.demons import Level, register
from .atlas import Atlas

_HIPPOCAMPI = [LABELS[name] for name in GROUPS["hippocampus"]]
_CAUDATES = [LABELS["caudate-L"], LABELS["caudate-R"]]
_ROUGH, _FLOW_MM, _FLOW_STEPS = [Level(4, 30, local=False)], 2.0, 5
_WIDENINGS = (0.25, 8.0)
_HIPPOCAMPUS_POWER = -0.15  # with ventricles three times as large, a hippocampus is 15% smaller
_OPENING = (2.0, 4.0)  # between these widenings, the temporal horns open
_HORN_VOXELS = 2
_SLACK_MM = 0.75


def widening(fixed: Volume, moving: Volume, labels: np.ndarray, coverage: np.ndarray) -> float:
    """How many times as large the ventricles of `fixed` are as those of an atlas that lies on its grid."""
    ventricles = (labels == VENTRICLES) & coverage
    moved = warp(ventricles, register(fixed, moving, _ROUGH, coverage))
    return float(np.clip((moved.sum(dtype=float) + 1) / (ventricles.sum() + 1), *_WIDENINGS))


def ageing_field(labels: Volume, inside: np.ndarray, times: float) -> np.ndarray:
    """The field that widens the ventricles about so many `times`, and shrinks the hippocampi, within `inside`."""
    masks = (labels.data == VENTRICLES, np.isin(labels.data, _HIPPOCAMPI), inside)
    ventricles, hippocampi, brain = (shrink(labels.with_data(each), _FLOW_MM) for each in masks)
    field, growth = np.zeros((3, *brain.data.shape), np.float32), float(np.log(times)) / _FLOW_STEPS
    for _ in range(_FLOW_STEPS):
        fluid = warp(ventricles.data, field)
        rates = growth * fluid + _HIPPOCAMPUS_POWER * max(growth, 0) * warp(hippocampi.data, field)
        tissue = brain.data * (1 - fluid)
        field = compose(field, -flow_from(rates - tissue * (rates.sum() / tissue.sum())))
    return regrid(field, brain.grid, labels.grid)


def with_open_horns(atlas: Atlas, times: float) -> Atlas:
    """A symmetric `atlas` with CSF above and beside each hippocampus. No deformation can open what is closed."""
    if not (opacity := float(np.interp(times, _OPENING, [0, 1]))):
        return atlas
    hippocampi, x = np.isin(atlas.labels, _HIPPOCAMPI), atlas.image.grid.coordinates()[0]
    hippocampi |= hippocampi[::-1]
    inward = gradient(smooth(hippocampi, 2.5))
    facing = -inward[2] - 0.6 * np.sign(x) * inward[0] > 0.45 * np.linalg.norm(inward, axis=0)
    horns = dilate(hippocampi, _HORN_VOXELS) & ~hippocampi & facing
    fluid, image = np.percentile(atlas.image.data[atlas.labels == VENTRICLES], 10), atlas.image.data
    image = image + opacity * smooth(horns, 0.6) * (np.float32(fluid) - image)
    outer = np.abs(x) > np.quantile(np.abs(x[hippocampi]), 0.25)  # further in, the fluid is the cistern's
    labels = np.where(horns & outer & (opacity > 0.5), VENTRICLES, atlas.labels).astype(atlas.labels.dtype)
    return Atlas(atlas.image.with_data(image), atlas.mask, labels)


def with_thin_caudates(labels: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """An atlas's `labels` at these `indices` (3, *grid), with the caudates no thicker than they are in the atlas.

    Registration stretches a caudate over any dark white matter beside it.
    """
    placed = sample_labels(labels, indices)
    at = np.nonzero(np.isin(placed, _CAUDATES))
    deepest = sample(_depth_from_ventricles(labels), np.array([axis[at] for axis in indices])) + _SLACK_MM
    placed[at] *= _depth_from_ventricles(placed)[at] <= deepest
    return placed


def _depth_from_ventricles(labels: np.ndarray) -> np.ndarray:
    """The distance in voxels, as far as the caudates reach; 0 beyond."""
    distance, near = np.zeros(labels.shape, np.float32), np.isin(labels, _CAUDATES)
    if near.any() and (labels[box := bounding_box(near, 6)] == VENTRICLES).any():
        distance[box] = depth(labels[box] != VENTRICLES)
    return distance
