"""N4 bias field correction (Tustison 2010) of one scan."""

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from ..imaging.filters import shrink
from ..imaging.itk import itk_array, to_itk
from ..imaging.morphology import erode
from ..imaging.polynomial import polynomial_through
from ..imaging.resample import resample
from ..imaging.volume import Volume, bounding_box

_FIT_SPACING_MM = 5.0
_STRONG = np.log([1.8, 2.1])  # its removal sets in over this range of a field
_FEWEST_DEEP = 2000  # voxels: a slab determines no quadratic


def correct_bias(image: Volume, mask: Volume) -> Volume:
    """Divide `image` by the bias field found inside the boolean `mask`, keeping its mean level there."""
    small = shrink(image, _FIT_SPACING_MM)
    inside = (resample(mask, small.grid).data > 0.5) & (small.data > 0)
    box = bounding_box(inside, 2)
    small, inside = small.crop(box), inside[box]
    rough = _strong_bias(small.data, inside)
    small = small.with_data(small.data * np.exp(-rough))
    # The fit needs no orientation, and ITK refuses sheared ones.
    plain = np.diag([_FIT_SPACING_MM] * 3 + [1.0])
    reference = to_itk(Volume(small.data / np.median(small.data[inside]), plain))
    n4 = sitk.N4BiasFieldCorrectionImageFilter()
    # A fixed number of iterations gives every visit the same treatment. Finer splines would absorb anatomy.
    n4.SetMaximumNumberOfIterations([15, 15, 10])
    n4.SetConvergenceThreshold(0.0)
    n4.Execute(reference, to_itk(Volume(inside.astype(np.uint8), plain)))
    log_field = rough + itk_array(n4.GetLogBiasFieldAsImage(reference))
    log_field = resample(small.with_data(log_field - log_field[inside].mean()), image.grid, outside=None).data
    return image.with_data(image.data * np.exp(-log_field))


def _strong_bias(small: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The log of a field too strong for N4, as from a coil without normalisation, and else 0.

    It is a quadratic through the brightest voxel near each, which deep in the brain is white matter.
    """
    deep, field = erode(np.pad(inside, 1), 2)[1:-1, 1:-1, 1:-1], np.zeros(small.shape, np.float32)
    if np.count_nonzero(deep) < _FEWEST_DEEP:
        return field
    logs = np.log(small, where=inside, out=np.full(small.shape, -np.inf))
    for _ in range(4):
        field += polynomial_through(ndimage.maximum_filter(logs - field, 5), deep, 2, least_sd=0.1)
    low, high = np.percentile(field[deep], [2, 98])
    field = np.clip(field, field[inside].min(), field[inside].max()) - field[inside].mean()
    return np.float32(np.interp(high - low, _STRONG, [0, 1])) * field
