"""An atlas is a labelled brain. The bundled one has Desikan-Killiany labels on the reference brain."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from skimage.segmentation import watershed

from bsiapp.common.labels import GROUPS, LABELS, MIRRORED, SURROUNDINGS, VENTRICLES, WHITE_MATTER, relabel
from bsiapp.common.reference import desikan_killiany, reference_brain
from bsiapp.common.volume import Volume, bounding_box

from ..imaging.morphology import dilate, erode, filled, largest_component
from ..imaging.resample import resample_labels
from ..imaging.smoothing import smooth
from ..intensity.classes import standardise

_BRAINSTEM = SURROUNDINGS["brainstem"]
# Landmarks in the right half of the reference brain, mm.
_IN_VENTRICLE = [(8, 15, 8), (10, -10, 24), (27, -45, 12)]
_IN_OTHER_CSF = [(0, -10, 0), (0, -20, 6), (0, -30, 12), (0, -40, 0), (15, -35, -3), (20, -28, -10), (12, -36, 9)]


@dataclass(frozen=True, eq=False)
class Atlas:
    """A bias-free T1 image at 1 mm on RAS axes, its intracranial mask, and labels numbered as in `LABELS`."""

    image: Volume
    mask: np.ndarray
    labels: np.ndarray

    @cached_property
    def standardised(self) -> Volume:
        return self.image.with_data(standardise(self.image.data, self.mask))

    def mirrored(self) -> "Atlas":
        """The same head with left and right exchanged."""
        flip = from_matvec(np.diag([-1.0, 1, 1]), [len(self.mask) - 1, 0, 0])
        image = Volume(self.image.data[::-1].copy(), np.diag([-1, 1, 1, 1]) @ self.image.affine @ flip)
        return Atlas(image, self.mask[::-1].copy(), relabel(self.labels[::-1], MIRRORED, keep=True))


@cache
def bundled_atlas() -> Atlas:
    image = reference_brain()
    image = image.crop(box := bounding_box(image.data > 0, 4))
    grey, white = (reference_brain(kind).crop(box) for kind in ("gm", "wm"))
    mask = filled(image.data > 0)
    labels = _desikan_killiany(image)
    fluid = mask & (grey.data + white.data < 0.5)
    # The labels are wider than the structures of this template, so they are cut back to its grey matter.
    for name in ("hippocampus", "amygdala"):
        labels[np.isin(labels, [LABELS[f"{name}-{side}"] for side in "LR"]) & (grey.data < 0.5)] = 0
    labels[fluid & np.isin(labels, [LABELS[name] for name in GROUPS["subcortical"]])] = 0
    labels[_ventricles(image, mask, fluid) | _temporal_horns(image, labels, grey.data + white.data)] = VENTRICLES
    cortex = dilate(np.isin(labels, [LABELS[name] for name in GROUPS["cortex"]]), 2)
    for name in ("hippocampus", "caudate"):
        _trim(labels, [LABELS[f"{name}-{side}"] for side in "LR"], image.data, white.data > 0.9, cortex)
    # The cerebrum's white matter is what stays joined when the brainstem is taken out.
    cerebral = (white.data > 0.5) & (labels == 0) & ~dilate(labels == _BRAINSTEM, 3)
    for number, side in zip(WHITE_MATTER.values(), (-1, 1), strict=True):
        labels[largest_component(cerebral & (image.grid.coordinates()[0] * side > 0))] = number
    labels[_cerebellum(labels, mask & ~fluid)] = SURROUNDINGS["cerebellum"]
    return Atlas(image, mask, labels)


def _cerebellum(labels: np.ndarray, tissue: np.ndarray) -> np.ndarray:
    """The one large piece of `tissue` that has no label."""
    free = tissue & (labels == 0)
    return dilate(largest_component(erode(free, 3)), 4) & free


def _trim(labels: np.ndarray, numbers: list[int], image: np.ndarray, white: np.ndarray, cortex: np.ndarray) -> None:
    """Take from a structure what is nearer to `white` matter in brightness, what merges into `cortex`, and spurs."""
    own = np.isin(labels, numbers)
    kept = own & (image < (np.median(image[own]) + np.median(image[white])) / 2) & ~cortex
    labels[own & ~(kept & dilate(erode(kept), 2))] = 0


def _desikan_killiany(image: Volume) -> np.ndarray:
    """abagen's labels with our numbers, on the grid of `image`, without stray voxels."""
    labels = resample_labels(desikan_killiany(), image.grid).data
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        if box:
            pieces, _ = ndimage.label(labels[box] == number)
            sizes = np.r_[0, np.bincount(pieces.ravel())[1:]]
            labels[box][(pieces > 0) & (sizes[pieces] < 0.1 * sizes.max())] = 0
    return labels


def _ventricles(image: Volume, mask: np.ndarray, fluid: np.ndarray) -> np.ndarray:
    """The fluid that drains to the landmarks in the lateral ventricles, and not to those outside them."""
    markers = (fluid & ~erode(mask, 10)).astype(np.uint8)
    for marker, landmarks in ((1, _IN_OTHER_CSF), (2, _IN_VENTRICLE)):
        points = np.vstack([landmarks, np.multiply(landmarks, [-1, 1, 1])])
        markers[tuple(np.rint(apply_affine(np.linalg.inv(image.affine), points)).astype(int).T)] = marker
    return watershed(smooth(image.data, 1), markers, mask=fluid) == 2


def _temporal_horns(image: Volume, labels: np.ndarray, tissue: np.ndarray) -> np.ndarray:
    """Averaging leaves only a trace of the horns: partial fluid beside the lateral half of each hippocampus."""
    lateral = np.abs(image.grid.coordinates()[0])
    horns = np.zeros(labels.shape, bool)
    for name in GROUPS["hippocampus"]:
        hippocampus = labels == LABELS[name]
        counts = hippocampus.sum(axis=(0, 2))
        present = np.flatnonzero(counts)
        middle = np.interp(
            range(len(counts)), present, (lateral * hippocampus).sum(axis=(0, 2))[present] / counts[present]
        )
        horns |= dilate(hippocampus, 3) & (lateral > middle[:, None]) & (tissue < 0.8)
    return horns
