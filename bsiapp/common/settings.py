"""The choices that affect a participant's results."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from .errors import UsageError
from .labels import GROUPS
from .methods import DEFAULT_METHODS, METHODS

_EVERY_LABEL = "labels"  # it needs the user's segmentations, so it is no part of "all"
REGIONS = (*GROUPS, _EVERY_LABEL)
PATHS = ("segmentations", "atlas_library", "lesion_masks", "gradient_coefficients")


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
        return tuple(name for group in self.regions for name in GROUPS.get(group, ()))

    @property
    def every_label(self) -> bool:
        return _EVERY_LABEL in self.regions

    def regions_of(self, method: str) -> list[str]:
        return METHODS[method].regions_among(self.region_names)

    @property
    def recipe(self) -> list[str]:
        """The flags that shape every number. The others only choose what is measured and written."""
        flags = [name.replace("_", "-") for name in ("pairwise", *PATHS) if getattr(self, name)]
        return [f"--registration {self.registration}", f"--dof {self.dof}", *(f"--{flag}" for flag in flags)]

    def joined(self, other: "Settings") -> "Settings":
        """These settings, with all that the `other` ones measure and write too."""
        return replace(
            self,
            methods=chosen([*self.methods, *other.methods], METHODS),
            regions=chosen([*self.regions, *other.regions], REGIONS),
            bias_tests=self.bias_tests or other.bias_tests,
            recovery_test=self.recovery_test or other.recovery_test,
            outputs="full" if "full" in (self.outputs, other.outputs) else "minimal",
        )

    def covers(self, other: "Settings") -> bool:
        return self.joined(other) == self

    def checked(self) -> "Settings":
        if self.every_label and not self.segmentations:
            raise UsageError("--regions labels measures the labels of your own segmentation. Give --segmentations.")
        if not any(self.regions_of(each) or (self.every_label and not METHODS[each].regions) for each in self.methods):
            raise UsageError(
                "The BSI methods measure brain, ventricles, hippocampi and caudates only, and seg-cross and seg-long "
                "no lobes, tissues or labels. Add to --regions, or to --methods."
            )
        return self


def chosen(names: Sequence[str], known: Collection[str]) -> tuple[str, ...]:
    """Those of the `known` names that are wanted, in their own order."""
    if not names or not set(names) <= {*known, "all"}:
        raise UsageError(f"{list(names)} is no choice. Choose among {', '.join(known)} and all.")
    return tuple(name for name in known if name in names or ("all" in names and name != _EVERY_LABEL))
