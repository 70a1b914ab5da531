"""The visits without what the scanner did to them, for the methods that start from the fit."""

import numpy as np

from ..anatomy.tissue import Levels, tissue_levels
from ..imaging.fields import warp, warp_exactly
from ..imaging.filters import mean_image
from ..imaging.scratch import kept, kept_map
from ..imaging.smoothing import smooth
from ..series.series import Series, once_a_series
from .fit import fit_of
from .patterns import APPEARANCE, GAIN

_WHITE = 150.0  # white matter's intensity in the harmonised images
_COMMON_BLUR_MM = 0.65  # finer detail is noise and ringing


@once_a_series
def harmonised(series: Series) -> list[np.ndarray]:
    """Each visit with its own anatomy, and the template's gain, contrast and sharpness."""
    fit = fit_of(series)
    template, spread = fit.objective.template, fit.objective.lattice.spread
    added = kept_map(lambda visit: template.on_walls(visit.curve_chance * visit.contrast), fit.visits)
    for n, pattern in enumerate(template.appearance(), APPEARANCE.start):
        for total, visit in zip(added, fit.visits, strict=True):
            total += pattern * spread(visit.fields[:, n])

    def harmonise(n: int) -> np.ndarray:
        gain = np.exp(-fit.padded(spread(fit.visits[n].fields[:, GAIN]))) / np.float32(series.levels.wm)
        image = series.aligned[n] * gain
        image[fit.box] -= warp(added[n], -fit.displacements[n])
        return smooth(image, _COMMON_BLUR_MM) * np.float32(_WHITE)

    return kept_map(harmonise, range(len(added)))


@once_a_series
def harmonised_levels(series: Series) -> Levels:
    return tissue_levels(mean_image(harmonised(series)), series.inside)


@once_a_series
def carried(series: Series) -> list[np.ndarray]:
    """The harmonised visits, warped onto the template."""
    return [kept(warp_exactly(image, fit_of(series).field(n).vectors)) for n, image in enumerate(harmonised(series))]


@once_a_series
def sharp_template(series: Series) -> np.ndarray:
    """Their mean, which atrophy doesn't blur."""
    return mean_image(carried(series))
