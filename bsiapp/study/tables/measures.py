"""The table of `--measures`: long or wide, or from FreeSurfer's asegstats2table or aparcstats2table."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bsiapp.bids.tables import NO_NUMBER, column_key, read_frame, readable
from bsiapp.common.errors import InputError

from . import measure_columns as names
from .measure_times import table_days, timed_visits, years_and_places
from .measure_units import UNITS, UNKNOWN, quantities, region_of, settle_units, stated_unit
from .measure_visits import check_templates, freesurfer_header, identities
from .times.columns import TimeColumn
from .times.sheet import Sheet
from .visit import Visit

_KEYS = ["participant_id", "session_id", "method", "region"]
_MOST_FAULTS = 200


@dataclass(frozen=True, eq=False)
class Measures:
    """`volumes` has ``participant_id session_id method region years place volume_ml``, with NaN in its gaps.

    `attributes` has the other columns by `column_key`, at each participant's earliest visit that fills them. `notes`
    says what was assumed. `visits` has each participant's, in order; `units` has that of each region that is no volume.
    `by_visit` has the spared columns and any `scanner`, by participant and session.
    """

    volumes: pd.DataFrame
    attributes: pd.DataFrame
    notes: list[str]
    visits: dict[str, list[Visit]]
    units: dict[str, str]
    by_visit: dict[str, dict[tuple[str, str], str]]


class _Faults:
    """Bad rows, to be named all at once."""

    def __init__(self, path: Path) -> None:
        self._path, self._found = path, list[tuple[int, str]]()

    def add(self, cells: pd.Series, fault: str) -> None:
        """`fault` may hold each of the `cells` as {}."""
        self._found += [(line, fault.replace("{}", repr(cell))) for line, cell in cells.items()]

    def name(self, texts: pd.Series) -> None:
        self._found += list(texts.items())

    def numbers(self, cells: pd.Series, values: pd.Series) -> pd.Series:
        self.add(cells[cells.notna() & values.isna()], f"{cells.name} {{}} {NO_NUMBER}")
        return values

    def check(self) -> None:
        lines = [f"line {line}: {fault}" for line, fault in sorted(set(self._found))]
        if len(lines) > _MOST_FAULTS:
            lines[_MOST_FAULTS:] = [f"and {len(lines) - _MOST_FAULTS} more"]
        if lines:
            raise InputError("\n  ".join([f"{self._path} has rows to mend or remove:", *lines]))


def read_measures(
    path: Path,
    words: Sequence[str] = (),
    known: Collection[str] = (),
    root: Path | None = None,
    spared: Collection[str] = (),
    given: Sheet | None = None,
    order: Sequence[str] = (),
) -> Measures:
    """`words` are those of `--measures-columns`. The `known` participants keep their labels, and may have times in the
    dataset at `root`, or in the `given` table; else their sessions may have an `order`. `spared` are no regions."""
    choices = names.parse_choices(words)
    wanted = "participant_id, or the column of --measures-columns participant_id=COLUMN, and others"
    table = read_frame(path, lambda keys: names.names_participant(keys, choices), wanted)
    columns, faults = names.assign_columns(path, list(table), choices), _Faults(path)
    table = table.dropna(thresh=2)  # a word alone is a note, or a visit with nothing to say
    for name in filter(None, (columns[key] for key in _KEYS)):
        for label in table[name].dropna().unique():
            readable(path, label)
    visits, column, notes = _visits(path, table, columns, known, faults)
    timed, outside = timed_visits(visits, column, path, root or path, given, order)
    visits = visits.drop(columns="days").join(years_and_places(visits, timed, outside))
    notes += _time_notes(path, table, visits) if column is None else []
    others = [name for name in table if not any(name in own for own in columns.roles.values())]
    if columns["value"] and not columns.regions:
        values, regions = [str(columns["value"])], table[columns["region"]] if columns["region"] else None
    else:
        others = [name for name in others if column_key(name) not in map(column_key, spared)]
        numeric = [name for name in others if quantities(table[name])[0].notna().any()]
        values, regions = names.measure_columns(path, numeric, columns, bool(freesurfer_header(table))), None
        wordy = [name for name in others if name not in numeric and table[name].str.match(r"[<>~]?\s*\d").any()]
        wordy = [] if columns.regions else names.measure_columns(path, wordy, columns, False)
        notes += _unread(path, table, [name for name in numeric if name not in values], values + wordy)
        values += wordy  # they are refused by line, and don't vanish
    parts, units = _long(path, table, visits, values, regions, columns, faults, notes)
    rows = _checked(path, pd.concat(parts), faults)
    attributes = table.drop(columns=values).loc[visits.sort_values("place", kind="stable").index]
    attributes = attributes.rename(columns=column_key).groupby(visits["participant_id"]).first()
    if "group" in columns.chose:
        attributes["group"] = attributes[column_key(str(columns["group"]))]
    named = {"scanner", *map(column_key, spared)}
    keyed = table[[name for name in table if column_key(name) in named]].rename(columns=column_key)
    keyed = keyed.groupby([visits["participant_id"], visits["session_id"]]).first()
    return Measures(
        rows, attributes, notes, timed, units, {name: own.dropna().to_dict() for name, own in keyed.items()}
    )


def _checked(path: Path, rows: pd.DataFrame, faults: _Faults) -> pd.DataFrame:
    """One row for each visit and measure, unless there are `faults`."""
    for key in _KEYS:
        faults.add(rows["volume_ml"][rows["volume_ml"].notna() & rows[key].isna()], f"there is no {key}. Fill it in.")
    rows = rows.dropna(subset=_KEYS)
    for key in ("method", "region"):  # a name typed in two cases is one name
        typed = rows[key].value_counts(sort=False).sort_values(kind="stable").index
        spellings = {text.casefold(): text for text in typed}
        rows[key] = rows[key].map({text: spellings[text.casefold()] for text in typed})
    rows = rows.astype(dict.fromkeys(_KEYS, "category")).drop_duplicates()
    filled = rows[rows["volume_ml"].notna()]
    twice = filled.loc[filled.duplicated(_KEYS, keep=False), _KEYS].astype(str)
    faults.add(
        twice["participant_id"] + " " + twice["session_id"] + " " + twice["region"], "{} has two different rows."
    )
    faults.check()
    if filled.empty:
        raise InputError(f"{path} holds no volume. Add rows under its header.")
    gaps = rows["volume_ml"].isna() & rows.duplicated(_KEYS, keep=False)
    return rows[~gaps].reset_index(drop=True)


def _visits(
    path: Path, table: pd.DataFrame, columns: names.Columns, known: Collection[str], faults: _Faults
) -> tuple[pd.DataFrame, TimeColumn | None, list[str]]:
    """Each row's `participant_id`, `session_id`, `days` and `method`; the column of those days, if any; and notes."""
    visits = identities(table, columns, known)
    if len(visits) and "session_id" not in visits and visits["participant_id"].is_unique:
        raise InputError(
            f"{path} has one row for each {columns['participant_id']}. Give each visit a row, named like sub-01_ses-1 "
            "or VISIT.long.BASE, or name the column of people with --measures-columns participant_id=COLUMN."
        )
    if not columns["method"]:
        check_templates(path, table[str(columns["participant_id"])], visits["participant_id"])
    visits["days"], column, wrong, notes = table_days(path, table, columns, visits["participant_id"])
    faults.name(wrong)
    if "session_id" not in visits:
        if column is None:
            raise InputError(" ".join([*notes, _no_times(path, table), "Or add a column session_id."]))
        rank = visits.groupby("participant_id")["days"].rank(method="dense")
        visits["session_id"] = rank.map("ses-{:.0f}".format, na_action="ignore").fillna("ses-undated")
    method = table[columns["method"]] if columns["method"] else "freesurfer" if freesurfer_header(table) else "other"
    return visits.assign(method=method), column, notes


def _no_times(path: Path, table: pd.DataFrame) -> str:
    return (
        f"{path} has no column that is known to give a visit's time, among {', '.join([*table][:20])}. "
        "Name one, as in --measures-columns months=COLUMN (or years, weeks, days, date or age)."
    )


def _time_notes(path: Path, table: pd.DataFrame, visits: pd.DataFrame) -> list[str]:
    if visits["years"].isna().all():
        return [_no_times(path, table)]
    return [f"{path.name} gives no times. They come from --visits, the dataset or the labels, as visits.tsv says."]


def _unread(path: Path, table: pd.DataFrame, unused: Sequence[str], values: Sequence[str]) -> list[str]:
    remedy = "--measures-columns regions=COLUMN,COLUMN"
    if not values:
        raise InputError(
            f"{path} has no column that is known to be a volume or a thickness, among {', '.join(unused) or 'none'}. "
            f"Name them with {remedy}, or for a long table with volume_ml=COLUMN region=COLUMN."
        )
    if not unused or freesurfer_header(table):
        return []
    return [f"These columns of {path.name} were not taken for regions: {', '.join(unused)}. To choose, give {remedy}."]


def _long(
    path: Path,
    table: pd.DataFrame,
    visits: pd.DataFrame,
    values: Sequence[str],
    regions: pd.Series | None,
    columns: names.Columns,
    faults: _Faults,
    notes: list[str],
) -> tuple[list[pd.DataFrame], dict[str, str]]:
    """The rows of each of the `values` columns, whose name is their region unless there are `regions`; and units."""
    read, freesurfer = {name: quantities(table[name]) for name in values}, freesurfer_header(table)
    numbers = {name: faults.numbers(table[name], each) for name, (each, _) in read.items()}
    if freesurfer:  # it writes 0 for what it didn't find
        numbers = {name: each.mask(each == 0) for name, each in numbers.items() if each.any()}
    sizes, stated = dict[str, float](), dict[str, str]()
    for name, each in numbers.items():
        faults.add(table[name][each <= 0], f"{name} {{}} is not positive.")
        own = {name: each.median()} if regions is None else each.groupby(regions).median().to_dict()
        sizes |= {region: size for region, size in own.items() if not np.isnan(size)}
        stated |= {region: read[name][1] or _named_unit(name, region) for region in own}
    units, assumed = settle_units(path, sizes, stated, columns.unit, freesurfer)
    notes += assumed
    becomes = {region: UNITS.get(unit, (UNKNOWN, 1.0)) for region, unit in units.items()}
    factors = {region: factor for region, (_, factor) in becomes.items()}
    visits = visits.astype({key: "category" for key in visits if key in _KEYS})
    parts = [
        visits.assign(region=region_of(name), volume_ml=each * factors.get(name, 1))
        if regions is None
        else visits.assign(region=regions, volume_ml=each * regions.map(factors).astype(float).fillna(1))
        for name, each in numbers.items()
    ]
    named = {region_of(name) if regions is None else name: unit for name, (unit, _) in becomes.items()}
    return parts, {region: unit for region, unit in named.items() if unit != "ml"}


def _named_unit(column: str, region: str) -> str:
    """A region that is named as a thickness or an area is one, also in a column named for volume."""
    own, of_column = stated_unit(region), stated_unit(column)
    return own if own and (not of_column or UNITS[own][0] != UNITS[of_column][0]) else of_column
