"""The tissue classes from which the published BSI takes its windows and its normalisation."""

from functools import reduce

import numpy as np

from ...imaging.morphology import any_of, dilate, erode
from ...imaging.parallel import thread_map
from ...imaging.scratch import kept
from ...imaging.smoothing import smooth
from ...intensity.classes import Classes, tissue_classes
from ...series.series import Series, once_a_series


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
