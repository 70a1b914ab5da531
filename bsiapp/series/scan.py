"""One scan alone: its intracranial mask and its bias field."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..anatomy.intracranial import check_is_brain, intracranial_mask
from ..imaging.volume import Volume, bounding_box
from ..intensity.background import from_zero, without_ratio_noise
from ..intensity.n4 import correct_bias
from ..registration.pyramid import RESOLUTIONS, Pyramid

_KEPT_MM = 35.0  # around the mask in each scan: room for the common grid at any pose that matters


@dataclass(frozen=True, eq=False)
class Scan:
    """One bias-corrected acquisition on its original voxels, and its boolean intracranial mask."""

    image: Volume
    mask: Volume

    @cached_property
    def coarse(self) -> Pyramid:
        """The levels down to 2 mm, which the check of identity and the registration share."""
        return Pyramid.build(self.image, self.mask, RESOLUTIONS[:-1])


def extract_head(image: Volume) -> Scan:
    """Find the intracranial mask and drop the voxels far from it."""
    image = from_zero(image)
    mask = intracranial_mask(without_ratio_noise(image))
    box = bounding_box(mask.data, np.ceil(_KEPT_MM / image.grid.spacing))
    return Scan(image.crop(box), mask.crop(box))


def correct_scan(scan: Scan) -> Scan:
    """Remove the bias field, and make sure that what is left is a T1-weighted brain."""
    image = correct_bias(scan.image, scan.mask)
    check_is_brain(image, scan.mask)
    return Scan(image, scan.mask)
