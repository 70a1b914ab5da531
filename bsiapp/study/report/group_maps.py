"""The group's maps, as slices of the reference brain."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from matplotlib.figure import Figure
from nibabel.affines import apply_affine
from scipy import ndimage

from bsiapp.common.labels import DEEP_GREY, LABELS, LOBES, region_words
from bsiapp.common.reference import desikan_killiany, reference_brain
from bsiapp.common.volume import SLICE_SIDES, Volume

_SURVIVES = -np.log10(0.05)
_PLACES_MM = {"ventricles": (-12, -6, 22), "cerebellum": (-24, -60, -36), "white-matter": (-26, -10, 32)}  # unlabelled
_background, _atlas = cache(reference_brain), cache(desikan_killiany)


@dataclass(frozen=True, eq=False)
class GroupMap:
    """The `images`, by statistic, of a `group` alone or against a `reference`; from `count` participants."""

    group: str
    reference: str | None
    count: int
    images: dict[str, Volume]

    @property
    def values(self) -> Volume:
        return self.images["difference" if self.reference else "mean"]

    @property
    def surviving(self) -> np.ndarray:
        return self.images["logp"].data > _SURVIVES if self.reference else np.zeros(self.values.data.shape, bool)

    @property
    def caption(self) -> str:
        if not self.reference:
            return f"{self.group}: the mean of {self.count}."
        ml = np.count_nonzero(self.surviving) * self.values.grid.voxel_ml
        found = f"The outlined {ml:.3g} ml survive" if ml else "Nothing survives"
        return f"{self.group} less {self.reference}, from {self.count} participants. {found} correction for all voxels."


def map_pictures(maps: Sequence[GroupMap], regions: Sequence[str]) -> Iterator[tuple[Figure, str]]:
    """Each with its caption. The means have one scale and the same slices, and the differences another scale.

    A second row of slices runs through the first of the `regions` that has a place.
    """
    means, differences = ([each for each in maps if bool(each.reference) == kind] for kind in (False, True))
    for each in maps:
        if each.reference:
            title, strength, reach = "the clearest difference", np.abs(each.images["t"].data), _reach(differences)
        else:
            title, reach = "the fastest loss", _reach(means)
            strength = -np.min([mean.values.data for mean in means], axis=0)
        places = {title: apply_affine(each.values.affine, np.unravel_index(strength.argmax(), strength.shape))}
        if region := next((name for name in regions if _place(name) is not None), None):
            places[f"the {region_words(region)}"] = _place(region)
        yield _picture(each, places, reach), f"{each.caption} Through {' and '.join(places)}."


def _reach(maps: Sequence[GroupMap]) -> float:
    """Of the colour bar. The ventricles, which grow far faster than tissue shrinks, may lie beyond it."""
    shown = [each.values.data[each.values.data != 0] for each in maps]
    return max([0.1, *(1.5 * float(np.percentile(np.abs(each), 95)) for each in shown if each.size)])


@cache
def _place(region: str) -> np.ndarray | None:
    """A point within it, in millimetres; on the left, if it has both sides."""
    if region in _PLACES_MM:
        return np.array(_PLACES_MM[region])
    parts = (LOBES | {"deep-grey": DEEP_GREY[:1]}).get(region) or LOBES.get(f"{region}-L") or [region, f"{region}-L"]
    numbers = [LABELS[name] for name in parts if name in LABELS]
    if not numbers or not len(points := _atlas().with_data(np.isin(_atlas().data, numbers)).points()):
        return None
    return points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]


def _picture(shown: GroupMap, places: Mapping[str, np.ndarray], reach: float) -> Figure:
    values, brain, surviving = shown.values, _background(), shown.surviving
    anatomy = ndimage.affine_transform(
        brain.data, np.linalg.inv(brain.affine) @ values.affine, output_shape=values.data.shape, order=1
    )
    figure = Figure((8, 0.1 + 2.6 * len(places)), layout="constrained")
    for row, (title, mm) in zip(figure.subplots(len(places), 3, squeeze=False), places.items(), strict=True):
        voxel = np.clip(apply_affine(np.linalg.inv(values.affine), mm).round(), 0, np.array(anatomy.shape) - 1)
        for axis, panel in enumerate(row):
            grey, percent, outlined = (
                np.take(each, int(voxel[axis]), axis).T for each in (anatomy, values.data, surviving)
            )
            percent = np.ma.masked_where((percent == 0) & (grey < 0.05), percent)
            colours = panel.imshow(percent, "RdBu_r", vmin=-reach, vmax=reach, origin="lower", interpolation="bilinear")
            # The anatomy only shades the colours, so white matter has those of the bar.
            shade = np.where(grey > 0.05, 0.6 * np.clip(1 - grey / 0.85, 0, 1), 0)
            panel.imshow(np.dstack([0 * shade] * 3 + [shade]), origin="lower", interpolation="bilinear")
            if outlined.any():
                panel.contour(outlined, [0.5], colors="gold", linewidths=1)
            for x, side in zip((0, 1), SLICE_SIDES[axis], strict=True):
                panel.text(x, 0.9, side, transform=panel.transAxes, ha="center", weight="bold")
            panel.set_title(f"{title}: " * (axis == 0) + f"{'xyz'[axis]} = {mm[axis]:z.0f} mm")
            panel.axis("off")
    label = f"{'difference' if shown.reference else 'change of volume'}, % a year"
    figure.colorbar(colours, ax=figure.axes, shrink=0.8 / len(places) ** 0.5, label=label, extend="both")
    return figure
