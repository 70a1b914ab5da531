"""The regions of a series, from atlases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from bsiapp.common.labels import COMPARTMENTS, GROUPS, LABELS
from bsiapp.common.volume import Volume

from ..anatomy.atlas import Atlas
from ..anatomy.compartments import compartments
from ..anatomy.fusion import Priors, atlas_priors
from ..anatomy.region import Region
from ..anatomy.structures import refine_structure
from .series import Series, once_a_head


@dataclass(frozen=True, eq=False)
class Anatomy:
    """The regions that every visit shows, the names of those that were asked for in vain, and any atlas priors."""

    regions: list[Region]
    absent: list[str]
    priors: Priors | None = None

    @classmethod
    def of(cls, names: Sequence[str], regions: Sequence[Region], priors: Priors | None = None) -> "Anatomy":
        shown = [region for region in regions if region.volumes_ml(1).min() > 0]
        return cls(shown, [name for name in names if name not in {region.name for region in shown}], priors)


def automatic_regions(series: Series, names: Sequence[str], library: Sequence[Atlas] = ()) -> Anatomy:
    """Find `names` once, on the template. The brain alone needs no atlas."""
    regions = [Region("brain", (slice(None),) * 3, series.tissue)] if "brain" in names else []
    if len(regions) == len(names):
        return Anatomy.of(names, regions)
    large = [name for name in names if name in COMPARTMENTS]
    priors = template_priors(series, tuple(library) if set(names) & LABELS.keys() else ())
    if library and (set(names) & set(GROUPS["cortex"])) - priors.structures.keys():
        parcels = {
            name: each for name, each in template_priors(series, ()).structures.items() if name in GROUPS["cortex"]
        }
        priors = replace(priors, structures={**parcels, **priors.structures})
    found = [name for name in names if name in priors.structures]
    regions += [refine_structure(name, priors, series.corrected, series.inside, series.levels) for name in found]
    if large:  # a library need not label the whole brain
        regions += compartments(large, template_priors(series, ()), series.corrected, series.inside, series.levels)
    return Anatomy.of(names, regions, priors)


@once_a_head
def template_priors(series: Series, library: tuple[Atlas, ...]) -> Priors:
    """The priors on the template, from the user's `library` or, if that is empty, from the bundled atlas."""
    template = Volume(series.template, series.grid.affine)
    return atlas_priors(template, series.intracranial, series.coverage, library)
