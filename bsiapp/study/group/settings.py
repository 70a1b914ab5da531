"""The choices that affect the group level."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..stats.power import Trial


@dataclass(frozen=True)
class GroupSettings:
    participant_labels: Sequence[str] = ()
    group_column: str | None = None
    control_group: str | None = None
    measures: Path | None = None
    include_failed: bool = False
    trial: Trial = field(default_factory=Trial)
    seed: int = 0
    measures_columns: Sequence[str] = ()
    covariates: Sequence[str] = ()
    rebaseline: str | None = None
    scanner_column: str | None = None
    sessions: Sequence[str] = ()
    cut: str | None = None
    primary: str | None = None
    associations: Sequence[str] = ()
    site_column: str | None = None
    blind: bool = False

    @property
    def columns(self) -> list[str]:
        """Those of the study's tables that the flags name, and that the results may show."""
        named = [self.scanner_column, self.site_column, None if self.blind else self.group_column]
        return [*self.covariates, *self.associations, *filter(None, named)]
