"""Each participant's group and covariates, as they were at the earliest visit."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import pandas as pd

from bsiapp.bids.tables import NO_NUMBER, column_key, numbers
from bsiapp.common.errors import InputError, UsageError

from ..stats.rows import EVERYONE, UNASSIGNED
from ..tables.cohort import GROUP_COLUMNS, Cohort
from ..tables.measure_columns import INTRACRANIAL

_Key = TypeVar("_Key")
_CONTROL_NAMES = (
    {"control", "controls", "ctl", "ctrl", "hc", "cn", "nc", "healthy", "healthy control", "normal"},
    {"placebo", "nondemented"},
)


@dataclass(frozen=True, eq=False)
class Attributes:
    """From the dataset's `cohort`, the other columns of a `table` of measures, and the participants' `summaries`."""

    cohort: Cohort
    table: pd.DataFrame
    summaries: pd.DataFrame

    def _in_table(self, name: str) -> dict[str, str]:
        return self.table[key].dropna().to_dict() if (key := column_key(name)) in self.table else {}

    def _named(self, name: str, flag: str) -> dict[str, str]:
        own = self._in_table(name)
        if values := own | self.cohort.column(name):
            return values
        raise UsageError(
            " ".join([f"No table of the study has values under {name}. Check {flag}.", *self.cohort.faults()[:1]])
        )

    def groups(self, column: str | None) -> dict[str, str]:
        """With no names at all, everyone is one group."""
        people = self.cohort.sessions.keys()
        if column:
            groups = self._named(column, "--group-column")
        else:
            given = next(filter(None, map(self.cohort.given, GROUP_COLUMNS)), {})
            groups = next(filter(None, map(self._in_table, GROUP_COLUMNS)), {}) | given
            if not people <= groups.keys():
                groups = next(filter(None, map(self.cohort.column, GROUP_COLUMNS)), {}) | groups
        if not groups:
            if fault := self.cohort.tables.unread.get(self.cohort.tables.root / "participants.tsv"):
                raise InputError(f"{fault} Or give the groups with --visits.")
            return dict.fromkeys(people, EVERYONE)
        if people.isdisjoint(groups):
            raise InputError(
                f"Groups are given for labels like {min(groups)}, and results for {min(people)}. Make them agree."
            )
        groups = one_spelling(groups)
        named = {each: groups.get(each, UNASSIGNED) for each in people}
        if len(set(named.values())) > 1:  # the name of the pooled rows
            return {each: f"{name} (group)" if name == EVERYONE else name for each, name in named.items()}
        return named

    def covariates(self, names: Sequence[str]) -> pd.DataFrame | None:
        """A column of numbers or of text for each, by participant."""
        columns = {name: self._covariate(name) for name in names}
        return pd.DataFrame(columns).reindex(list(self.cohort.sessions)) if names else None

    def _covariate(self, name: str) -> pd.Series:
        if re.fullmatch(INTRACRANIAL, column_key(name)) and not self._in_table(name) and not self.cohort.column(name):
            if len(ours := self.summaries["intracranial_ml"].dropna()):
                return ours
            name = next((each for each in self.table if re.fullmatch(INTRACRANIAL, each)), name)
        cells = pd.Series(one_spelling(self._named(name, "--covariates")))
        values = cells.map(numbers(cells.unique()))
        if values.isna().mean() > 0.5:
            return cells
        if values.isna().any():
            raise InputError(f"The covariate {name}: {', '.join(map(repr, cells[values.isna()].unique()))} {NO_NUMBER}")
        return values


def _meaning(text: str) -> str | float:
    """AD is ad, and 0 is 0.0."""
    return text.casefold() if math.isnan(value := numbers([text])[text]) else value


def one_spelling(values: Mapping[_Key, str]) -> dict[_Key, str]:
    """Each in the commonest spelling of what it means."""
    counts = Counter(values.values())
    meanings = {text: _meaning(text) for text in sorted(counts, key=lambda text: (counts[text], text))}
    spellings = {meaning: text for text, meaning in meanings.items()}
    for text in (text for text in counts if "\N{REPLACEMENT CHARACTER}" in text):
        raise InputError(f"{text!r} is not UTF-8, and its code page is unknown. Save its table as UTF-8.")
    return {participant: spellings[meanings[text]] for participant, text in values.items()}


def control_group(groups: Sequence[str], asked: str | None) -> str | None:
    for names in [{_meaning(asked)}] if asked else _CONTROL_NAMES:
        if found := [group for group in groups if _meaning(group) in names]:
            return found[0] if len(found) == 1 else None
    if asked:
        raise UsageError(f"--control-group {asked} is none of the groups: {', '.join(sorted(groups))}.")
    return None
