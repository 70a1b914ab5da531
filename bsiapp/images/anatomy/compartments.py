"""The lobes and the tissues. The atlas says where each may lie, and each visit's intensities where it ends."""

from collections.abc import Iterator, Sequence

import numpy as np

from bsiapp.common.labels import DEEP_GREY, GROUPS, LABELS, LOBES, NUCLEI, WHITE_MATTER

from ..imaging.morphology import any_of, dilate
from ..imaging.scratch import kept
from ..imaging.smoothing import smooth
from .fusion import Priors
from .region import Region, summed
from .structures import grey_fraction, refine_structure
from .tissue import Levels, snap_probability, soft_step

_SPREAD_MM = 2.0  # the atlas's labels are spread so far, so that every voxel has a likeliest one
_DEEP_WHITE = 0.95  # under this prior, what is dark is a lesion, and still white matter


def compartments(
    names: Sequence[str], priors: Priors, images: Sequence[np.ndarray], inside: np.ndarray, levels: Levels
) -> Iterator[Region]:
    """Those `names` that are in view. `images` are the visits, on one scale, and show all that is `inside`."""
    deep = [name for name in ("ventricles", *NUCLEI) if name in priors.structures]
    found = [refine_structure(name, priors, images, inside, levels) for name in deep]
    taken = any_of(summed(found, inside.shape, visit) > 0.5 for visit in range(len(images)))
    parts = [[*LABELS, *WHITE_MATTER], ["cerebellum"], ["brainstem"]]
    likelihoods = smooth(np.array([priors.total(part) for part in parts]), _SPREAD_MM)
    cerebrum, cerebellum = ((likelihoods.argmax(axis=0) == n) & (likelihoods[n] > 0.1) & inside for n in (0, 1))
    cerebrum &= ~taken
    outer = cerebrum & ~dilate(taken)  # a nucleus's border and a ventricle's wall are as dark as cortex
    parcels = {**LOBES, "cortical-grey": GROUPS["cortex"]}

    def share(name: str, visit: int) -> np.ndarray:
        image = images[visit]
        if name == "deep-grey":
            return summed([each for each in found if each.name in DEEP_GREY], inside.shape, visit)
        if name in parcels:
            territory = np.isin(priors.nearest, [LABELS[parcel] for parcel in parcels[name]])
            mask = (outer & territory) * grey_fraction(image, levels)
        elif name == "cerebellum":
            mask = cerebellum * soft_step(image, levels.csf, levels.gm)
        else:
            sure = (priors.total(WHITE_MATTER) > _DEEP_WHITE) & (priors.nearest == 0)
            mask = cerebrum * np.where(
                sure, soft_step(image, levels.csf, levels.gm), soft_step(image, levels.gm, levels.wm)
            )
        return snap_probability(smooth(mask, 0.5))

    for name in names:
        masks = [kept(share(name, visit)) for visit in range(len(images))]
        if all(mask.any() for mask in masks):
            yield Region.cropped(name, masks)
