"""One scan alone: its intracranial mask and its bias field."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from bsiapp.common.volume import Volume, bounding_box

from ..anatomy.intracranial import intracranial_mask, without_cord
from ..anatomy.orientation import reference_pose
from ..imaging.distortion import TabulatedDistortion
from ..imaging.filters import extended
from ..imaging.morphology import dilate, erode
from ..imaging.scratch import kept
from ..intensity.movement import power_steps
from ..intensity.n4 import correct_bias
from ..intensity.storage import clipped_share, from_zero, unwrapped, without_ratio_noise
from ..registration.pyramid import COARSE, Pyramid

_STRIPPED = 0.4  # the share of the brain's surroundings that is zero
_KEPT_MM = 35.0  # around the mask in each scan: room for the common grid at any pose that matters


@dataclass(frozen=True, eq=False)
class Scan:
    """One bias-corrected acquisition on its original voxels, and its boolean intracranial mask.

    The user's `lesions`, and what is `omitted` from the measurement, are masks on those voxels. As it was stored, so
    many voxels had `wrapped` round, and this share of the brain was `clipped`. `digest` tells those voxels, whatever
    their file's header or compression. The affine `to_reference` takes the scan to the reference brain.
    """

    image: Volume
    mask: Volume
    lesions: np.ndarray | None = None
    omitted: np.ndarray | None = None
    wrapped: int = 0
    clipped: float = 0.0
    digest: str = ""
    to_reference: np.ndarray = field(default_factory=lambda: np.eye(4))

    @cached_property
    def coarse(self) -> Pyramid:
        """The levels down to 2 mm, which the check of identity and the registration share."""
        return Pyramid.build(self.image, self.mask, COARSE)

    @cached_property
    def steps(self) -> np.ndarray:
        """What movement has left in its spectrum."""
        return power_steps(self.image, self.mask)

    @cached_property
    def _zero_share(self) -> float:
        """How much of the 3 voxels around the mask is solid zeros."""
        solid, rim = erode(self.image.data == 0, 2), dilate(self.mask.data, 3) & ~self.mask.data
        return float(dilate(solid, 2)[rim].mean()) if solid.any() and rim.any() else 0.0

    @property
    def stripped(self) -> bool:
        return self._zero_share >= _STRIPPED

    def kept(self) -> "Scan":
        """The same scan, with its voxels `kept`."""
        image, mask = (each.with_data(kept(each.data)) for each in (self.image, self.mask))
        lesions, omitted = (None if each is None else kept(each) for each in (self.lesions, self.omitted))
        return replace(self, image=image, mask=mask, lesions=lesions, omitted=omitted)

    def blank(self) -> np.ndarray | None:
        """The voxels without data, where stripping, padding or defacing has put zeros against the brain."""
        if not self._zero_share:
            return None
        zero = self.image.data == 0
        if not self.stripped:  # with a margin, because the interpolation rings at these edges
            return dilate(erode(zero, 2), 4)
        pieces, _ = ndimage.label(zero)
        return np.isin(pieces, np.unique(pieces[erode(zero, 1)]))


def extract_head(image: Volume) -> Scan:
    """Find the intracranial mask and drop the voxels far from it."""
    digest = hashlib.sha256(np.ascontiguousarray(image.data).data).hexdigest()
    image, wrapped = unwrapped(image)
    image = from_zero(image)
    mask = intracranial_mask(without_ratio_noise(image))
    box = bounding_box(mask.data, np.ceil(_KEPT_MM / image.grid.spacing))
    clipped = clipped_share(image.data[mask.data])
    return Scan(image.crop(box), mask.crop(box), wrapped=wrapped, clipped=clipped, digest=digest)


def correct_scan(scan: Scan, distortion: TabulatedDistortion | None = None) -> Scan:
    """Remove the bias field, and make sure that what is left is a T1-weighted brain.

    A `distortion` scales the intensities here, and is undone by each resampling.
    """
    image, mask = scan.image, scan.mask
    if distortion:
        image = image.with_data(image.data / distortion.crowding(image.grid))
    if not scan.stripped:
        image = correct_bias(image, mask)
    else:  # N4 fits on large voxels, and would brighten the rim for the zeros that they take in
        known = image.data != 0
        filled = correct_bias(image.with_data(extended(image.data, known)), mask.with_data(mask.data & known))
        image = image.with_data(filled.data * known)
    pose = reference_pose(image, mask)
    image, mask = (replace(each, distortion=distortion) for each in (image, without_cord(mask, pose)))
    return replace(scan, image=image, mask=mask, to_reference=pose)
