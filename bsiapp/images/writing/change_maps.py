"""Pictures of where a brain changed, from the first visit to the last."""

from collections.abc import Iterator

import numpy as np

from bsiapp.common.labels import region_words
from bsiapp.common.methods import preference
from bsiapp.common.volume import Volume, bounding_box

from ..imaging.filters import mean_image
from ..imaging.regression import robust_sd
from ..imaging.resample import resample
from ..imaging.smoothing import smooth
from ..measures.results import Analysis, Deformation, Result
from .viewer import Viewer

_BLUR_MM = 4.0
_REACHES = (4, 8, 16, 32)  # of the colour bar, in percent
_SAME_PLACE_MM = 10


def change_maps(main: Analysis) -> Iterator[tuple[str, str, float, bytes]]:
    """A method, what its slices run through, the percentage under which its colours fade, and the JPEG.

    All have one scale. The recommended method is shown at each place, and the others at the first.
    """
    series, tissue = main.series, mean_image(main.series.tissue) > 0.5
    viewers: dict[str, Viewer] = {}
    for method in sorted(main.results, key=preference):
        if not (found := _percent(main, main.results[method], tissue)):
            continue
        percent, floor = found
        if leads := not viewers:
            most = np.percentile(np.abs(percent[tissue]), 99.5)
            reach = next((each for each in _REACHES if each >= most), _REACHES[-1])
            viewers = {
                name: Viewer(series.inside, voxel) for name, voxel in _places(main, method, percent * tissue).items()
            }
        fourth = np.square(np.square(percent))
        faded = percent * fourth / (fourth + np.float32(floor**4 + 1e-12))
        for place, viewer in list(viewers.items())[: None if leads else 1]:
            yield (
                method,
                place,
                floor,
                viewer.overlay(series.template, series.levels.wm, faded, reach, "change of volume, %"),
            )


def _percent(main: Analysis, result: Result, tissue: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The smoothed change of volume around each voxel, and twice its noise; if the method maps the whole brain."""
    grid, change = main.series.grid, result.changes.get("brain")
    growth, ventricles = np.zeros(grid.shape, np.float32), np.zeros(grid.shape, bool)
    if deformation := next((each for each in result.of(Deformation) if each.site == "brain"), None):
        first, last = (deformation.volumes(n) for n in (0, -1))
        growth = 100 * resample(Volume(last - first, deformation.grid.affine), grid).data
        for region in (each for each in main.anatomy.regions if each.name == "ventricles"):
            ventricles[region.box] = region.template > 0.5
        # Each alone: smoothed together, loss and the fluid that replaces it would cancel.
        percent = np.where(ventricles, _smooth_within(growth, ventricles), _smooth_within(growth, tissue))
    elif change and change.shift:
        growth[change.box] = 100 * change.shift(0, len(change.volumes_ml) - 1)
        percent = smooth(growth, _BLUR_MM) * main.series.inside
    else:
        return None
    return percent, float(2 * robust_sd(percent[tissue] - np.median(percent[tissue])))


def _places(main: Analysis, method: str, of_tissue: np.ndarray) -> dict[str, np.ndarray]:
    """The tissue's greatest change, the ventricles, and the other region that changed most; each with a voxel."""
    gains = of_tissue.sum() > 0
    places = {f"the greatest {'gain' if gains else 'loss'} of tissue": _peak(of_tissue if gains else -of_tissue)}
    changes = main.results[method].changes
    regions = {each.name: each for each in main.anatomy.regions if each.name in changes and each.name != "brain"}
    shares = {name: abs(changes[name].change_ml[0, -1]) / changes[name].volumes_ml[0] for name in regions}
    most = sorted(shares.keys() - {"ventricles"}, key=lambda name: (shares[name], name))[-1:]
    for region in (regions[name] for name in [*most, "ventricles"] if name in regions):
        words, voxel = (
            f"the {region_words(region.name)}",
            _peak(region.template) + [part.start or 0 for part in region.box],
        )
        for other in [name for name, at in places.items() if np.linalg.norm(at - voxel) < _SAME_PLACE_MM][:1]:
            words, voxel = f"{other}, at {words}", places.pop(other)
        places[words] = voxel
    return places


def _peak(values: np.ndarray) -> np.ndarray:
    """Smoothed, so that it lies within the region, and is no speck on its edge."""
    return np.array(np.unravel_index(smooth(values, _BLUR_MM).argmax(), values.shape))


def _smooth_within(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    out = np.zeros(mask.shape, np.float32)
    if mask.any():
        inside = mask[box := bounding_box(mask, 1)]
        out[box] = smooth(values[box] * inside, _BLUR_MM) / np.maximum(smooth(inside, _BLUR_MM), 1e-6) * inside
    return out
