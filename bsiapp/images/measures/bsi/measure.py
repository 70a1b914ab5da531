"""The published boundary shift integrals (Leung 2012; Prados 2015), which differ in their boundary."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bsiapp.common.labels import BSI_REGIONS, DOUBLE_WINDOW

from ...anatomy.region import Region
from ...imaging.morphology import dilate, erode
from ...imaging.parallel import thread_map
from ...imaging.scratch import kept, kept_map
from ...series.series import Series
from ..results import Change, Options, Result
from .local import around
from .normalisation import pair_anchors, visit_classes
from .windows import csf_window, grey_windows, window_fraction


class Rim(NamedTuple):
    """A visit's `probability` of a region; and what lies within 1 mm `outside` its mask, and deeper than that `inside`.

    Dilation and erosion pass through a union and an intersection, so each visit's are made once for all its pairs.
    """

    probability: np.ndarray
    outside: np.ndarray
    inside: np.ndarray

    @classmethod
    def binary(cls, mask: np.ndarray) -> "Rim":
        return cls(mask, dilate(mask > 0.5), erode(mask > 0.5))

    @classmethod
    def fuzzy(cls, mask: np.ndarray) -> "Rim":
        return cls(mask, dilate(mask >= 0.90), erode(mask >= 0.95))


Boundary = Callable[[Rim, Rim], np.ndarray]


def binary_boundary(first: Rim, second: Rim) -> np.ndarray:
    """KN-BSI: the dilated union of two masks less their eroded intersection."""
    return (first.outside | second.outside) & ~(first.inside & second.inside)


def probabilistic_boundary(first: Rim, second: Rim) -> np.ndarray:
    """gBSI: the probabilistic exclusive or, over its mean where it isn't 0 (Prados 2015, equations 3, 4)."""
    only_first, only_second = first.probability * (1 - second.probability), second.probability * (1 - first.probability)
    xor = only_first + only_second - only_first * only_second
    if not np.any((xor > 0) & (xor < 1)):
        # Binary masks carry no uncertainty, and equal ones would leave no boundary at all.
        return binary_boundary(first, second)
    return np.minimum(xor / np.float32(xor.sum(dtype=np.float64) / np.count_nonzero(xor)), 1)


def fuzzy_boundary(first: Rim, second: Rim, gamma: float) -> np.ndarray:
    """pBSI (Ledig 2012): the fuzzy union less the fuzzy intersection, weighted by at least `gamma`."""
    return binary_boundary(first, second) * np.maximum(np.maximum(first.probability, second.probability), gamma)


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


def measure(
    rim_of: Callable[[np.ndarray], Rim], boundary: Boundary, series: Series, regions: Sequence[Region], _: Options
) -> Result:
    """Integrate the shift over `boundary` for every pair of visits (Prados 2015, equation 5)."""
    return Result({r.name: _measure_region(rim_of, boundary, series, r) for r in regions if r.name in BSI_REGIONS})


def _measure_region(rim_of: Callable[[np.ndarray], Rim], boundary: Boundary, series: Series, region: Region) -> Change:
    volumes, box = region.volumes_ml(series.grid.voxel_ml), region.box
    if region.name in DOUBLE_WINDOW:
        images, region = around(series, region)
        visits = zip(images, region.masks, visit_classes(series), strict=True)
        windows = [grey_windows(image, mask > 0.5, classes.means) for image, mask, classes in visits]
    else:
        images = [image[box] for image in series.corrected]
        windows = [csf_window(classes)[None] for classes in visit_classes(series)]
    # The pairs grow as the square of the visits, so they see only the band in which some pair has a boundary.
    reached, left = np.zeros((2, *images[0].shape), bool)
    for rim in map(rim_of, region.masks):
        reached |= rim.outside | (rim.probability > 0)
        left |= ~rim.inside | (rim.probability < 1)
    band = reached & left
    rims = thread_map(lambda mask: Rim(*(kept(each[band]) for each in rim_of(mask))), region.masks)
    values, covered = kept_map(lambda image: image[band], images), series.coverage[box][band]
    sign, anchors = -1 if region.name == "ventricles" else 1, pair_anchors(series)

    def gained(a: int, b: int) -> np.ndarray:
        weights = boundary(rims[a], rims[b]) * covered
        return (
            weights
            * np.float32(sign)
            * shift([values[a], values[b]], anchors[[a, b], [b, a]], [windows[a], windows[b]])
        )

    def shift_map(a: int, b: int) -> np.ndarray:
        whole = np.zeros(band.shape, np.float32)
        whole[band] = gained(a, b)
        return whole

    change, pairs = np.zeros((len(images), len(images))), combinations(range(len(images)), 2)
    change[np.triu_indices(len(images), 1)] = thread_map(lambda pair: gained(*pair).sum(dtype=np.float64), pairs)
    return Change(volumes, (change - change.T) * series.grid.voxel_ml, box, shift_map)


kn_bsi = partial(measure, Rim.binary, binary_boundary)
gbsi = partial(measure, Rim.binary, probabilistic_boundary)
pbsi = partial(measure, Rim.fuzzy, partial(fuzzy_boundary, gamma=1.0))
pbsi_gamma = partial(measure, Rim.fuzzy, partial(fuzzy_boundary, gamma=0.5))
