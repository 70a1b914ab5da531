"""Parcels' values, painted on the inflated fsaverage5 surface that nilearn carries."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import product

import matplotlib
import nibabel
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from bsiapp.common.labels import GROUPS, LABELS
from bsiapp.common.reference import bundled_bytes, desikan_killiany

_SIDES = {"L": "left", "R": "right"}
_NEAR_MM = 4.0  # farther from any parcel is the wall between the hemispheres
_FEWEST = 4


@cache
def _hemisphere(side: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The inflated triangles (n, 3, 3); and each one's parcel number, or 0, and its depth in a sulcus."""
    from scipy.spatial import KDTree

    def load(kind: str) -> np.ndarray:
        return nibabel.GiftiImage.from_bytes(bundled_bytes(f"nilearn/{kind}_{_SIDES[side]}.gii.gz")).agg_data()

    (inflated, faces), atlas = load("infl"), desikan_killiany()
    own = np.isin(atlas.data, [LABELS[name] for name in GROUPS["cortex"] if name.endswith(side)])
    middles = ((load("white")[0] + load("pial")[0]) / 2)[faces].mean(axis=1)
    distance, nearest = KDTree(atlas.with_data(own).points()).query(middles)
    numbers = np.where(distance < _NEAR_MM, atlas.data[own][nearest], 0)
    around = KDTree(centres := inflated[faces].mean(axis=1)).query(centres, 24)[1]
    counts = (numbers[around][:, :, None] == numbers[around][:, None]).sum(axis=2)
    return (
        inflated[faces],
        numbers[around[np.arange(len(faces)), counts.argmax(axis=1)]],
        load("sulc")[faces].mean(axis=1),
    )


def cortex_pictures(sets: Sequence[Mapping[str, float]], label: str) -> list[Figure | None]:
    """One for each set of values, all on one scale. None where few parcels have one."""
    known = [{name: each[name] for name in GROUPS["cortex"] if np.isfinite(each.get(name, np.nan))} for each in sets]
    reach = max([0.01, *(float(np.percentile(np.abs(list(each.values())), 95)) for each in known if each)])
    return [_picture(each, reach, label) if len(each) >= _FEWEST else None for each in known]


def _picture(values: Mapping[str, float], reach: float, label: str) -> Figure:
    """Both sides from outside and inside, with the parcels that have no value in grey."""
    scale = ScalarMappable(Normalize(-reach, reach), matplotlib.colormaps["RdBu_r"].with_extremes(bad="0.7"))
    by_number = np.full(max(LABELS.values()) + 1, np.nan)
    by_number[[LABELS[name] for name in values]] = list(values.values())
    figure = Figure((10, 2.1), layout="constrained")
    for panel, (side, towards) in zip(figure.subplots(1, 4), product("LR", (-1, 1)), strict=True):
        triangles, numbers, depth = _hemisphere(side)
        normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
        facing = towards * normals[:, 0] / np.linalg.norm(normals, axis=1)
        order = np.argsort(towards * triangles[:, :, 0].mean(axis=1))
        order = order[facing[order] > 0]
        colours = scale.to_rgba(by_number[numbers])[:, :3] * (0.62 + 0.38 * facing - 0.08 * (depth > 0))[:, None]
        flat = triangles[order, :, 1:] * [towards, 1]
        panel.add_collection(
            PolyCollection(list(flat), facecolors=colours[order], edgecolors="face", linewidths=0.3, rasterized=True)
        )
        panel.set(aspect="equal", title=f"{_SIDES[side]}, {'outside' if (side == 'R') == (towards > 0) else 'inside'}")
        panel.autoscale()
        panel.axis("off")
    figure.colorbar(scale, ax=figure.axes, label=label, extend="both")
    return figure
