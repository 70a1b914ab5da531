"""Atrophy for a participant's own head, drawn at random, by two models: diffuse in part, and focal in part."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from bsiapp.common.labels import NAMED, NUCLEI, is_cortex, is_fluid
from bsiapp.common.volume import Volume

from ..anatomy.region import Region, likeliest
from ..anatomy.structures import grey_fraction
from ..imaging.fields import jacobian_determinant
from ..imaging.filters import doubled
from ..imaging.morphology import dilate, signed_distance
from ..imaging.resample import sample
from ..imaging.smoothing import smooth
from ..measures.results import Hemisphere
from ..series.series import Series
from .darkening import Darkener, sign_of_loss
from .deformation import flow_into
from .head import Changed, Head

# A year or two of Alzheimer's disease, in percent. Each structure draws its own from the range.
_BRAIN, _VENTRICLES, _NUCLEUS = -2.0, (8.0, 12.0), (-6.0, -4.0)
_GREY_OVER_WHITE = 4.0
_LARGEST_NUCLEUS = 12_000  # voxels
_PATCH_MM, _PATCH_OVER_REST = 20.0, 3.0
_AROUND_MM = 3  # so far, the tissue around a structure shrinks half as fast: the rest of its loss is focal
_MOST_DARKENED = 0.5  # of a border voxel's tissue
_PIAL_REACH_MM, _AREA_ROUNDS = 2.0, 10

_WAVINESS_MM = 6.0  # the SD of the kernel that smooths the raters' difference
_OUTLINE_SD_MM = 1.0
_THRESHOLD_SD = 0.15  # of a probability, where a border with fluid leaves less to disagree on


@dataclass(frozen=True, eq=False)
class KnownChange:
    """A `head`, `changed` by a `model`, with the true `percent` of each region's volume.

    `lost` is the tissue that darkening took from each voxel, as a fraction of the voxel.
    """

    model: str
    head: Head
    changed: Changed
    percent: dict[str, float]
    lost: np.ndarray | None = None

    def thickness_percent(self, hemispheres: Sequence[Hemisphere], visit: int) -> dict[str, float]:
        """The true change of each parcel's thickness, between the surfaces of the `visit` that was changed."""
        percent: dict[str, float] = {}
        for hemisphere, thinning in zip(hemispheres, self._thinning(hemispheres, visit), strict=True):
            before = hemisphere.thickness[visit]
            means = replace(hemisphere, thickness=np.array([before, before - thinning])).by_parcel()
            percent |= {name: float(100 * (mm[1] / mm[0] - 1)) for name, (_, mm) in means.items()}
        return percent

    def _thinning(self, hemispheres: Sequence[Hemisphere], visit: int) -> Iterator[np.ndarray]:
        """For each hemisphere, the millimetres lost at each vertex."""
        if self.lost is None:
            for hemisphere in hemispheres:
                surfaces, field = hemisphere.surfaces[visit], np.asarray(self.changed.displacement)
                moved = [each + np.transpose([sample(axis, each.T) for axis in field]) for each in surfaces]
                yield hemisphere.cortex.thickness(*surfaces) - hemisphere.cortex.thickness(*moved)
            return
        pials = [hemisphere.surfaces[visit][1] for hemisphere in hemispheres]
        voxels, ends = np.argwhere(self.lost), np.cumsum([len(pial) for pial in pials])
        nearest = KDTree(np.vstack(pials)).query(voxels, distance_upper_bound=_PIAL_REACH_MM)[1]
        volumes = np.split(np.bincount(nearest, self.lost[*voxels.T], ends[-1] + 1), ends)
        for hemisphere, pial, volume in zip(hemispheres, pials, volumes[:-1], strict=True):
            mesh = hemisphere.cortex.mesh
            lost, area = mesh.smoothed(np.column_stack([volume, mesh.areas(pial)]).astype(np.float32), _AREA_ROUNDS).T
            yield lost / area


def known_changes(
    series: Series, visit: int, regions: Sequence[Region], rng: np.random.Generator
) -> Iterator[KnownChange]:
    """One `visit`'s head after a deformation, and after the darkening of its borders with CSF."""
    outlines = varied_outlines(series, visit, regions, rng)
    own = {each.name: series.grid.placed(each.masks[0], each.box) for each in outlines if _has_own_rate(each)}
    head = Head(Volume(series.corrected[visit] * series.coverage, series.grid.affine), series.inside, own)
    percent = {name: rng.uniform(*(_VENTRICLES if name == "ventricles" else _NUCLEUS)) for name in own}
    percent["brain"] = _BRAIN
    grey = grey_fraction(head.image.data, series.levels) * own["brain"]
    patch = _patch(grey > 0.5, rng)
    yield _deformed(head, outlines, percent, patch * (1 + (_GREY_OVER_WHITE - 1) * grey))
    yield _darkened(head, outlines, percent, patch)


def _has_own_rate(outline: Region) -> bool:
    """Parcels, lobes and tissues share the brain's loss. So does a user's label, unless it is like a nucleus."""
    name = outline.name
    if name in NAMED:
        return name in ("brain", "ventricles", *NUCLEI)
    return not (is_cortex(name) or is_fluid(name)) and int(outline.masks[0].sum()) < _LARGEST_NUCLEUS


def _patch(grey: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """1, and more around one place in the `grey` matter."""
    # A direction is drawn, and not a voxel, so that one voxel more or less in the mask doesn't move the place.
    voxels, direction = np.argwhere(grey), rng.normal(size=3)
    along = voxels @ direction
    centre = voxels[along >= np.quantile(along, 0.95)].mean(axis=0)
    x, y, z = (np.exp(-0.5 * ((np.arange(n) - at) / _PATCH_MM) ** 2) for n, at in zip(grey.shape, centre, strict=True))
    return (1 + (_PATCH_OVER_REST - 1) * x[:, None, None] * y[:, None] * z).astype(np.float32)


def _deformed(head: Head, outlines: Sequence[Region], percent: dict[str, float], pattern: np.ndarray) -> KnownChange:
    brain = head.regions["brain"]
    rates = brain * pattern * np.float32(percent["brain"] / pattern[brain].mean())
    for name in sorted(head.regions.keys() - {"brain", "ventricles"}):
        around = dilate(head.regions[name], _AROUND_MM) & brain
        rates[around] = np.minimum(rates[around], percent[name] / 2)
    for name in sorted(head.regions.keys() - {"brain"}):
        rates[head.regions[name]] = percent[name]
    # The CSF expands most where it is clear of the tissue. Or the cortex would expand with it, and lose little in all.
    displacement = flow_into(head, rates / 100, head.outer_fluid * smooth(head.outer_fluid, 1) ** 2)
    growth = jacobian_determinant(displacement) - 1
    truth = {each.name: 100 * float(growth[each.box][each.masks[0]].mean(dtype=np.float64)) for each in outlines}
    return KnownChange("deformation", head, Changed(head.image, {}, displacement), truth)


def _darkened(head: Head, outlines: Sequence[Region], percent: dict[str, float], pattern: np.ndarray) -> KnownChange:
    darkener = Darkener(head, list(head.regions))
    lost, truth = darkener.loss(percent, pattern, _MOST_DARKENED), {}
    for each in outlines:
        share = lost[each.box][dilate(each.masks[0])].sum(dtype=np.float64) / each.masks[0].sum()
        truth[each.name] = 100 * float(sign_of_loss(each.name) * share)
    return KnownChange("darkening", head, Changed(darkener.without(lost), {}), truth, lost)


def smooth_noise(shape: tuple[int, ...], sigma: float, rng: np.random.Generator) -> np.ndarray:
    """Normal noise with an SD of 1, smoothed by `sigma` voxels, and clipped at 2.5 SDs."""
    margin = int(1.5 * sigma)  # near the array's edge, fewer values are averaged
    noise = smooth(rng.standard_normal([(size + 1) // 2 + 2 * margin for size in shape], np.float32), sigma / 2)
    noise = noise[(slice(margin, -margin),) * 3]
    return np.clip(doubled(noise / noise.std(), shape), -2.5, 2.5)


def varied_outlines(series: Series, visit: int, regions: Sequence[Region], rng: np.random.Generator) -> list[Region]:
    """The brain and the other `regions` at this `visit`, each as one boolean mask.

    They are such as another rater might draw, since change placed by bsiapp's own would flatter bsiapp.
    """
    noise = smooth_noise(series.grid.shape, _WAVINESS_MM, rng)
    threshold, named = 0.5 + _THRESHOLD_SD * noise, {region.name: region for region in regions}
    brain = named.pop("brain", Region("brain", (slice(None),) * 3, series.tissue))
    tissue = series.grid.placed(brain.masks[visit], brain.box) > threshold
    outlines = [Region("brain", (slice(None),) * 3, [tissue])]
    if ventricles := named.pop("ventricles", None):
        fluid = ventricles.masks[visit] > 1 - threshold[ventricles.box]
        tissue[ventricles.box] &= ~fluid
        outlines.append(Region("ventricles", ventricles.box, [fluid]))
    for name, region in named.items():
        distance = signed_distance(Volume(likeliest(region.masks[visit]), series.grid.affine)).data
        mask = distance < _OUTLINE_SD_MM * noise[region.box]
        mask &= (series.tissue[visit][region.box] > 0.5) != is_fluid(name)
        if is_cortex(name):
            mask &= grey_fraction(series.corrected[visit][region.box], series.levels) > 0.5
        outlines.append(Region(name, region.box, [mask]))
    return [outline for outline in outlines if outline.masks[0].any()]
