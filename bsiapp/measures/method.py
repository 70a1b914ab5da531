"""How a method declares itself. The command line reads these as it starts, so they import no imaging library."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from ..anatomy.labels import LOBES
from ..papers import Paper

if TYPE_CHECKING:
    from .results import Measure


@dataclass(frozen=True)
class Method:
    """A choice of `--methods`. `function` is the ``module:name`` of its `Measure`, which is imported when it runs.

    It measures those of the chosen regions that are among its `regions`, or all if it names none; with `own_regions`
    it measures its own, whatever was chosen, and any lobes that were.
    """

    name: str
    function: str
    description: str  # completes "Change was measured by"
    citations: tuple[Paper, ...] = ()
    details: tuple[str, ...] = ()  # further sentences for a paper, without their full stops
    regions: Collection[str] = ()
    own_regions: bool = False
    default: bool = False
    rank: int = 0  # the order in tables
    preference: int = 9  # of the methods that ran, the lowest gives a region's row in the summary
    transitive: bool = True  # by construction
    follows_pairwise: bool = False  # `--pairwise` has it register each pair, which is not transitive
    controlled: bool = False  # `--bias-tests` also runs it under the asymmetric and trilinear schemes
    harmonised: bool = False  # it needs the harmonised images, which are then made while the regions are found
    blind_when_stripped: Collection[str] = ()  # the regions in which it then misses most of the loss
    dimensions: int = 3  # its values grow as this power of the common space's size; 0 if it measures outside that
    seconds_a_scan: float = 2.0
    gigabytes_a_scan: float = 0.0  # that it keeps, in memory or in temporary files
    extra_gigabytes: float = 0.0  # of memory at its peak, over the default methods'

    def regions_among(self, chosen: Sequence[str]) -> list[str]:
        if self.own_regions:
            return [*self.regions, *(name for name in chosen if name in LOBES)]
        return [name for name in chosen if not self.regions or name in self.regions]

    @property
    def measure(self) -> "Measure":
        return resolve_name(self.function)
