"""The choices that affect a participant's results."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from .anatomy.labels import GROUPS
from .errors import UsageError
from .measures import DEFAULT_METHODS, METHODS

REGIONS = tuple(GROUPS)


@dataclass(frozen=True)
class Settings:
    methods: tuple[str, ...] = DEFAULT_METHODS
    regions: tuple[str, ...] = ("brain", "ventricles", "hippocampus")
    registration: str = "median"
    dof: int = 12
    pairwise: bool = False
    bias_tests: bool = False
    seed: int = 0
    segmentations: str | None = None
    atlas_library: str | None = None
    lesion_masks: str | None = None
    gradient_coefficients: str | None = None
    outputs: str = "full"
    growing: bool = False  # no option: the participant's age says that the skull may grow
    recovery_test: bool = False

    @property
    def region_names(self) -> tuple[str, ...]:
        return tuple(name for group in self.regions for name in GROUPS[group])

    def regions_of(self, method: str) -> list[str]:
        return METHODS[method].regions_among(self.region_names)

    def checked(self) -> "Settings":
        if not any(map(self.regions_of, self.methods)):
            raise UsageError(
                "The BSI methods measure brain, ventricles, hippocampi and caudates only. Add to --regions."
            )
        return self


def chosen(names: Sequence[str], known: Collection[str]) -> tuple[str, ...]:
    """Those of the `known` names that are wanted, in their own order."""
    if not names or not set(names) <= {*known, "all"}:
        raise UsageError(f"{list(names)} is no choice. Choose among {', '.join(known)} and all.")
    return tuple(name for name in known if name in names or "all" in names)
