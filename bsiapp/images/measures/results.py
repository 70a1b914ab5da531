"""What a measure is given, and what it returns. It never learns the visits' names or dates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from bsiapp.common.labels import GROUPS, LABELS, LOBES
from bsiapp.common.methods import METHODS
from bsiapp.common.uncertainty import UNKNOWN_SCALE_SD, Uncertainty
from bsiapp.common.volume import Box, Grid, Volume

from ..anatomy.atlas import Atlas
from ..anatomy.region import Region
from ..imaging.resample import resample
from ..robust.distortion import GradientDistortion
from ..series.alignment import Alignment
from ..series.mending import Mended
from ..series.regions import Anatomy
from ..series.series import Series

if TYPE_CHECKING:
    from ..surfaces.cortex import Cortex

_FEWEST_VERTICES = 20
_Product = TypeVar("_Product")


@dataclass(frozen=True, eq=False)
class Change:
    """One region's volume at each visit (visits,), and ``change_ml[a, b]`` from visit a to visit b.

    Shrinkage is negative. ``shift(a, b)`` is the volume gained at each voxel of `box`, as a fraction of the voxel.
    """

    volumes_ml: np.ndarray
    change_ml: np.ndarray
    box: Box = ()
    shift: Callable[[int, int], np.ndarray] | None = None
    dice: np.ndarray | None = None  # the overlap of each two visits' labels
    uncertainty: Uncertainty | None = None

    @classmethod
    def between(
        cls, volumes_ml: np.ndarray, box: Box = (), shift: Callable[[int, int], np.ndarray] | None = None
    ) -> "Change":
        """The differences of one volume a visit, which are antisymmetric and transitive by construction."""
        return cls(volumes_ml, volumes_ml[None] - volumes_ml[:, None], box, shift)


@dataclass(frozen=True, eq=False)
class Deformation:
    """For each visit, the field on `grid` that takes the template to it. `cells` turns one into volume ratios.

    `site` is the region that it surrounds. `scales` (visits,) put the growth of a skull back.
    """

    site: str
    grid: Grid
    fields: list[np.ndarray]
    cells: Callable[[np.ndarray], np.ndarray]
    folds: int
    distortion: GradientDistortion | None = None
    scales: np.ndarray | None = None

    def volumes(self, visit: int) -> np.ndarray:
        """Each voxel's volume at the visit over that in the template, without what the scanner did to it."""
        cells = self.cells(self.fields[visit])
        if self.distortion:
            cells *= self.distortion.undone(visit, self.grid)
        return cells if self.scales is None else cells * np.float32(self.scales[visit])

    def change_map(self, visit: int, grid: Grid) -> Volume:
        """Those volumes less 1, on another `grid`."""
        return resample(Volume(self.volumes(visit) - 1, self.grid.affine), grid)


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """The template's `cortex`, and each vertex's parcel, or 0 where it is no cortex.

    For each visit there are the white and pial `surfaces`, and a row of `thickness` (visits, vertices), mm. The `lobes`
    are those that were asked for.
    """

    side: str
    cortex: "Cortex"
    parcels: np.ndarray
    surfaces: list[list[np.ndarray]]
    thickness: np.ndarray
    lobes: Sequence[str] = ()

    def by_parcel(self) -> dict[str, tuple[float, np.ndarray]]:
        """The area in mm² and each visit's mean thickness, of the whole cortex and of each parcel that was found."""
        areas = self.cortex.mesh.areas((self.cortex.white + self.cortex.pial) / 2)
        parts = {f"cortex-{self.side}": self.parcels > 0} | {
            name: self.parcels == LABELS[name] for name in GROUPS["cortex"]
        }
        parts |= {lobe: np.isin(self.parcels, [LABELS[name] for name in LOBES[lobe]]) for lobe in self.lobes}
        found = {name: np.flatnonzero(part) for name, part in parts.items() if part.sum() >= _FEWEST_VERTICES}
        return {
            name: (float(areas[at].sum()), np.average(self.thickness[:, at], 1, areas[at].astype(float)))
            for name, at in found.items()
        }


@dataclass(frozen=True, eq=False)
class VisitLabels:
    """Each visit's label image and intracranial volume."""

    labels: list[np.ndarray]
    intracranial_ml: list[float]


@dataclass(frozen=True, eq=False)
class Result:
    """A method's change for each region that it can measure, and its other `products`, known by their type."""

    changes: dict[str, Change] = field(default_factory=dict)
    products: list[object] = field(default_factory=list)

    def of(self, kind: type[_Product]) -> list[_Product]:
        return [product for product in self.products if isinstance(product, kind)]


@dataclass(frozen=True)
class Options:
    """With `pairwise`, deformable methods register each pair of visits. `library` holds the user's atlases."""

    pairwise: bool = False
    library: tuple[Atlas, ...] = ()


Measure = Callable[[Series, Sequence[Region], Options], Result]


def measure_of(method: str) -> Measure:
    """It is imported only now, so that a run loads no method that it doesn't use."""
    return resolve_name(f"{__package__}.{METHODS[method].function}")


def with_scales(result: Result, scales: np.ndarray) -> Result:
    """`scales` (visits,) are what each visit's values must be multiplied by.

    The visits were aligned on their skulls, which removed a child's growth together with the scanner's scale. The two
    can't be told apart, so the interval takes in what scanners are known to drift.
    """
    changes = {name: _scaled(change, scales) for name, change in result.changes.items()}
    return Result(changes, [_scaled_product(product, scales) for product in result.products])


def _scaled(change: Change, scales: np.ndarray) -> Change:
    """The product rule, in the form that is exact for two volumes and antisymmetric for any change."""
    volumes, error = change.volumes_ml, change.uncertainty
    inside = change.change_ml * (scales + scales[:, None]) / 2
    of_skull = (volumes + volumes[:, None]) / 2 * (scales - scales[:, None])
    if error:
        error = replace(error, variance=error.variance + UNKNOWN_SCALE_SD**2 * (1 - np.eye(len(scales))))
    return replace(change, volumes_ml=volumes * scales, change_ml=inside + of_skull, uncertainty=error)


def _scaled_product(product: object, scales: np.ndarray) -> object:
    if isinstance(product, Deformation):
        return replace(product, scales=scales)
    if isinstance(product, Hemisphere):
        return replace(product, thickness=product.thickness * scales[:, None])
    if isinstance(product, VisitLabels):
        return replace(product, intracranial_ml=list(product.intracranial_ml * scales))
    return product


@dataclass(frozen=True, eq=False)
class Analysis:
    alignment: Alignment
    series: Series
    anatomy: Anatomy
    results: dict[str, Result]
    mended: Mended
