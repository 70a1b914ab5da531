"""`--blind`. The analysis is given no groups, so it can show none. This refuses what would tell them otherwise."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import pandas as pd

from bsiapp.common.errors import InputError, UsageError

from ..stats.rows import EVERYONE
from ..tables.cohort import GROUP_COLUMNS, Cohort
from ..tables.sheet import Cell
from .cuts import cuts_in
from .settings import GroupSettings

_TELLING = 1 / 3  # of the participants share their value, and only within their own group
_FEWEST = 4


def check_blind(cohort: Cohort, settings: GroupSettings, output: Path) -> None:
    for cut in cuts_in(output):
        if {each["group"] for each in cut.basis["participants"].values()} - {None, EVERYONE}:
            raise UsageError(f"The cut {cut.folder} shows the groups. For --blind, move it out of the output.")
    groups = pd.Series(dtype=str)
    with suppress(InputError, UsageError):  # their words could name a group
        groups = _texts(cohort.column(*[settings.group_column] if settings.group_column else GROUP_COLUMNS))
    for name in settings.columns if groups.nunique() > 1 else ():
        shared = groups.groupby(_texts(cohort.column(name)).reindex(groups.index)).agg(["size", "nunique"])
        told = shared.loc[shared["size"] > 1, "size"].sum()
        if (shared["nunique"] == 1).all() and told >= max(_TELLING * len(groups), _FEWEST):
            raise UsageError(f"The column {name} tells the groups apart. With --blind, leave it out.")


def _texts(cells: Mapping[str, Cell]) -> pd.Series:
    return pd.Series({name: cell.text.casefold() for name, cell in cells.items()}, dtype=object)
