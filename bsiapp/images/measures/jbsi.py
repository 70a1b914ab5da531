"""The joint boundary shift integral: one region, one normalisation and one window for all visits.

Each visit gets a volume of its own, so the changes are exactly antisymmetric and transitive.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bsiapp.common.labels import BSI_REGIONS, DOUBLE_WINDOW

from ..anatomy.region import Region
from ..anatomy.structures import grey_fraction
from ..anatomy.tissue import Levels
from ..imaging.filters import mean_image
from ..imaging.morphology import any_of, dilate
from ..imaging.smoothing import smooth
from ..robust.fit import fit_of
from ..robust.harmonised import harmonised, harmonised_levels
from ..series.series import Series
from .results import Change, Options, Result

# Fractions of the way from CSF to grey matter. Dura and vessels lie below the window, and grey matter's noise above.
_WINDOW = np.array([0.5, 0.75])
_POSSIBLE = 0.1

Content = Callable[[int], np.ndarray]


def measure(series: Series, regions: Sequence[Region], _: Options) -> Result:
    levels = harmonised_levels(series)
    return Result({r.name: _measure_region(series, r, levels) for r in regions if r.name in BSI_REGIONS})


def _measure_region(series: Series, region: Region, levels: Levels) -> Change:
    content = (_grey_content if region.name in DOUBLE_WINDOW else _content)(series, region, levels)
    sums = np.array([content(visit).sum(dtype=np.float64) for visit in range(len(region.masks))])
    return Change.between(sums * series.grid.voxel_ml, region.box, lambda a, b: content(b) - content(a))


def _content(series: Series, region: Region, levels: Levels) -> Content:
    """How much of each voxel is tissue at a visit, or for the ventricles fluid, within 1 mm of any visit's mask."""
    where = dilate(any_of(mask > 0.5 for mask in region.masks)) & series.inside[region.box]
    low, high = levels.csf + _WINDOW * (levels.gm - levels.csf)
    window = (high, low) if region.name == "ventricles" else (low, high)
    return lambda visit: where * _window_fraction(harmonised(series)[visit][region.box], *window)


def _grey_content(series: Series, region: Region, levels: Levels) -> Content:
    """How much of each voxel is the structure's grey matter at a visit.

    Much of its border is with other grey matter and shows no edge, so the region moves with the anatomy around it.
    """
    box = region.box
    images = [image[box] for image in harmonised(series)]
    grey = float(np.median(mean_image(images)[region.template >= region.template.max() / 2]))
    grey = float(np.clip(grey, (levels.csf + levels.gm) / 2, 0.95 * levels.wm))
    territory = smooth(region.template > _POSSIBLE, 0.6)

    def content(visit: int) -> np.ndarray:
        carried = (~fit_of(series).field(visit, box)).pull(territory) * series.inside[box]
        return carried * grey_fraction(images[visit], replace(levels, gm=grey))

    return content


def _window_fraction(image: np.ndarray, low: float, high: float) -> np.ndarray:
    """Where each intensity lies in the window, from 0 to 1 (Prados 2015, equation 6)."""
    return np.clip((image - np.float32(low)) / np.float32(high - low), 0, 1)
