"""The published boundary shift integrals (Leung 2012; Prados 2015), which differ in their boundary."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations

import numpy as np

from bsiapp.common.labels import BSI_REGIONS, DOUBLE_WINDOW

from ...anatomy.region import Region
from ...imaging.morphology import dilate, erode
from ...imaging.parallel import thread_map
from ...series.series import Series
from ..results import Change, Options, Result
from .local import around
from .normalisation import pair_anchors, visit_classes
from .windows import csf_window, grey_windows, window_fraction

Boundary = Callable[[np.ndarray, np.ndarray], np.ndarray]


def binary_boundary(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """KN-BSI: the dilated union of two masks less their eroded intersection."""
    first, second = first > 0.5, second > 0.5
    return dilate(first | second) & ~erode(first & second)


def probabilistic_boundary(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """gBSI: the probabilistic exclusive or, over its mean where it isn't 0 (Prados 2015, equations 3, 4)."""
    only_first, only_second = first * (1 - second), second * (1 - first)
    xor = only_first + only_second - only_first * only_second
    if not np.any((xor > 0) & (xor < 1)):
        # Binary masks carry no uncertainty, and equal ones would leave no boundary at all.
        return binary_boundary(first, second)
    return np.minimum(xor / np.float32(xor.sum(dtype=np.float64) / np.count_nonzero(xor)), 1)


def fuzzy_boundary(first: np.ndarray, second: np.ndarray, gamma: float) -> np.ndarray:
    """pBSI (Ledig 2012): the fuzzy union less the fuzzy intersection, weighted by at least `gamma`."""
    union, intersection = np.maximum(first, second), np.minimum(first, second)
    return (dilate(union >= 0.90) & ~erode(intersection >= 0.95)) * np.maximum(union, np.float32(gamma))


def shift(values: Sequence[np.ndarray], anchors: Sequence[np.ndarray], windows: Sequence[np.ndarray]) -> np.ndarray:
    """What is brighter than the first window and darker than any second, gained from one visit to the other.

    Each argument has an entry for each of the two visits; the windows are (1, 2) or (2, 2). One visit is normalised
    to the other by a line through the `anchors`. A regression has a direction, so both are taken and averaged.
    """
    gained = np.zeros(values[0].shape, np.float32)
    for fixed, moved, sign in ((0, 1, 0.5), (1, 0, -0.5)):
        slope, intercept = np.polyfit(anchors[moved], anchors[fixed], 1).tolist()
        normalised = slope * values[moved] + intercept
        lower, *upper = (windows[fixed] + slope * windows[moved] + intercept) / 2
        gained += sign * (window_fraction(normalised, *lower) - window_fraction(values[fixed], *lower))
        for window in upper:
            above = np.minimum(normalised, values[fixed]) > lower[1]
            gained -= sign * above * (window_fraction(normalised, *window) - window_fraction(values[fixed], *window))
    return gained


def measure(boundary: Boundary, series: Series, regions: Sequence[Region], _: Options) -> Result:
    """Integrate the shift over `boundary` for every pair of visits (Prados 2015, equation 5)."""
    return Result({r.name: _measure_region(boundary, series, r) for r in regions if r.name in BSI_REGIONS})


def _measure_region(boundary: Boundary, series: Series, region: Region) -> Change:
    volumes, box = region.volumes_ml(series.grid.voxel_ml), region.box
    if region.name in DOUBLE_WINDOW:
        images, region = around(series, region)
        visits = zip(images, region.masks, visit_classes(series), strict=True)
        windows = [grey_windows(image, mask > 0.5, classes.means) for image, mask, classes in visits]
    else:
        images = [image[box] for image in series.corrected]
        windows = [csf_window(classes)[None] for classes in visit_classes(series)]
    pair_shift = partial(_pair_shift, boundary, series, region, images, windows)
    change = np.zeros((len(images), len(images)))
    pairs = combinations(range(len(images)), 2)
    change[np.triu_indices(len(images), 1)] = thread_map(lambda pair: pair_shift(*pair).sum(dtype=np.float64), pairs)
    return Change(volumes, (change - change.T) * series.grid.voxel_ml, box, pair_shift)


def _pair_shift(
    boundary: Boundary,
    series: Series,
    region: Region,
    images: Sequence[np.ndarray],
    windows: Sequence[np.ndarray],
    *pair: int,
) -> np.ndarray:
    weights = (boundary(*(region.masks[visit] for visit in pair)) * series.coverage[region.box]).astype(np.float32)
    where = weights > 0
    anchors = pair_anchors(series, *pair)
    gained = shift([images[visit][where] for visit in pair], anchors, [windows[visit] for visit in pair])
    weights[where] *= -gained if region.name == "ventricles" else gained
    return weights


kn_bsi = partial(measure, binary_boundary)
gbsi = partial(measure, probabilistic_boundary)
pbsi = partial(measure, partial(fuzzy_boundary, gamma=1.0))
pbsi_gamma = partial(measure, partial(fuzzy_boundary, gamma=0.5))
