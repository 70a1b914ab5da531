"""The published boundary shift integrals (Leung 2010b, 2012; Prados 2015), which differ in their boundary."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bsiapp.common.labels import BSI_REGIONS, DOUBLE_WINDOW
from bsiapp.common.volume import Box, Volume

from ..anatomy.region import Region
from ..imaging.affine import Affine
from ..imaging.filters import mean_image
from ..imaging.morphology import any_of, dilate, erode
from ..imaging.parallel import thread_map
from ..imaging.resample import resample
from ..imaging.scratch import kept, kept_map
from ..imaging.smoothing import smooth
from ..intensity.classes import CSF, GM, WM, Classes, kmeans, tissue_classes
from ..registration.common_space import align_locally
from ..series.series import Series, once_a_series
from .results import Change, Options, Result

_NARROWEST = 0.05  # of white matter's mean

_REACH_MM = 5.0


def csf_window(classes: Classes) -> np.ndarray:
    """From CSF's mean plus its SD to grey matter's mean less its SD (Prados 2015, equations 1, 2)."""
    return _widened(classes.means[CSF] + classes.sds[CSF], classes.means[GM] - classes.sds[GM], classes.means[WM])


def grey_windows(image: np.ndarray, structure: np.ndarray, brain_means: np.ndarray) -> np.ndarray:
    """The windows (2, 2) of a grey structure's borders with CSF and with white matter (Hobbs 2009; Leung 2010a).

    Grey matter is measured inside the structure; CSF and white matter by k-means in the 3 mm around it.
    """
    inner = image[erode(structure) if erode(structure).any() else structure]
    ring = kmeans(image[dilate(structure, 3) & ~structure], brain_means.tolist())
    grey, grey_sd, white = inner.mean(dtype=np.float64), inner.std(dtype=np.float64), ring.means[WM]
    lower = _widened(ring.means[CSF] + ring.sds[CSF], grey - grey_sd, white)
    return np.array([lower, _widened(grey + grey_sd / 2, white - ring.sds[WM] / 2, white)])


def _widened(low: float, high: float, white: float) -> np.ndarray:
    """With little contrast the ends would meet or cross, and the sign of the change with them."""
    half = max(high - low, _NARROWEST * white) / 2
    return (low + high) / 2 + np.array([-half, half])


@once_a_series
def _interiors(series: Series) -> list[np.ndarray]:
    """Each visit's brain mask, eroded once."""
    return [kept(erode(tissue > 0.5) & series.coverage) for tissue in series.tissue]


@once_a_series
def visit_classes(series: Series) -> list[Classes]:
    """CSF, GM and WM of each corrected image, over its brain mask dilated 3 times (Prados 2015, 2.4.1)."""
    # Dark bone may enter, as published. Scalp and marrow may not, or the classes would jump between visits.
    dark = smooth(series.template, 0.5) < (series.levels.csf + series.levels.gm) / 2
    allowed = (series.intracranial | dark) & series.coverage
    interiors = _interiors(series)

    def classify(visit: int) -> Classes:
        image, mask = series.corrected[visit], dilate(series.tissue[visit] > 0.5, 3) & allowed
        return tissue_classes(image[mask], float(image[interiors[visit]].mean(dtype=np.float64)))

    return thread_map(classify, range(len(series.corrected)))


@once_a_series
def pair_anchors(series: Series) -> np.ndarray:
    """The normalisation's points (visits, others, 4): a visit's means of each class, and in the pair's interior."""
    interiors = _interiors(series)
    shared = reduce(np.logical_and, interiors)
    rest = any_of(interiors) & ~shared
    within = np.array([each[rest] for each in interiors], float)
    sums = np.array(
        [
            image.sum(dtype=float, where=shared) + within @ (own * image[rest])
            for image, own in zip(series.corrected, within, strict=True)
        ]
    )
    means = sums / (np.count_nonzero(shared) + within @ within.T)
    classes = np.array([each.means for each in visit_classes(series)])
    return np.dstack([np.repeat(classes[:, None], len(classes), axis=1), means])


@once_a_series
def around(series: Series, region: Region) -> tuple[list[np.ndarray], Region]:
    """The corrected images on the region's box, and the region, after a rigid registration on it alone."""
    grid = series.grid.crop(region.box)
    crops = [Volume(image[region.box] / series.levels.wm, grid.affine) for image in series.corrected]
    motions = align_locally(crops, region.template > 0.5, _REACH_MM)
    images = [kept(_fetch(series, visit, region.box, motion)) for visit, motion in enumerate(motions)]
    masks = [
        kept(resample(Volume(m, grid.affine), grid, motion).data)
        for m, motion in zip(region.masks, motions, strict=True)
    ]
    return images, Region(region.name, region.box, masks)


def _fetch(series: Series, visit: int, box: Box, motion: np.ndarray) -> np.ndarray:
    """``corrected[visit][box]`` after a further `motion` (4, 4), interpolated once from the original scans."""
    grid = series.grid.crop(box)
    runs = [
        resample(s.image, grid, s.pose @ Affine(motion, "common", "common"), series.interpolation, None).data * s.gain
        for s in series.sources[visit]
    ]
    aligned = series.aligned[visit][box]
    bias = np.divide(series.corrected[visit][box], aligned, out=np.ones_like(aligned), where=aligned != 0)
    return mean_image(runs) * resample(Volume(bias, grid.affine), grid, motion, outside=None).data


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
        lower, *upper = ((windows[fixed] + slope * windows[moved] + intercept) / 2).tolist()
        gained += _moved(normalised, values[fixed], lower[0], lower[1], sign)
        for low, high in upper:
            above = np.minimum(normalised, values[fixed]) > lower[1]
            gained -= above * _moved(normalised, values[fixed], low, high, sign)
    return gained


def _moved(after: np.ndarray, before: np.ndarray, low: float, high: float, weight: float) -> np.ndarray:
    """How far each intensity moved through the window (Prados 2015, equation 6), weighted. In place, for speed."""
    difference = after.clip(low, high)
    difference -= before.clip(low, high)
    difference *= weight / (high - low)
    return difference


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
    anchors = pair_anchors(series)

    def gained(a: int, b: int) -> np.ndarray:
        found = shift([values[a], values[b]], [anchors[a, b], anchors[b, a]], [windows[a], windows[b]])
        found *= boundary(rims[a], rims[b]) * covered
        return -found if region.name == "ventricles" else found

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
