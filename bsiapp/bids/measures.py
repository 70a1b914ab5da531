"""The table of `--measures`: long or wide, or from FreeSurfer's asegstats2table or aparcstats2table."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError
from . import measure_columns as names
from .measure_visits import column_years, dataset_years, identities, is_freesurfer, time_column
from .tables import NO_NUMBER, column_key, number_column, read_frame, readable

_KEYS = ["participant_id", "session_id", "method", "region"]
_MOST_FAULTS = 200
_SMALL_ML, _LARGE_ML = 30, 3000  # in mm³ no structure is smaller, and in ml no head is larger


@dataclass(frozen=True, eq=False)
class Measures:
    """`volumes` has ``participant_id session_id method region years volume_ml``, with NaN where the table has a gap.

    `attributes` has the other columns by `column_key`, at each participant's earliest visit that fills them. `notes`
    says what was assumed.
    """

    volumes: pd.DataFrame
    attributes: pd.DataFrame
    notes: list[str]


class _Faults:
    """Bad rows, to be named all at once."""

    def __init__(self, path: Path) -> None:
        self._path, self._found = path, list[tuple[int, str]]()

    def add(self, cells: pd.Series, fault: str) -> None:
        """`fault` may hold each of the `cells` as {}."""
        self._found += [(line, fault.replace("{}", repr(cell))) for line, cell in cells.items()]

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
) -> Measures:
    """`words` are those of `--measures-columns`. The `known` participants keep their labels, and may have times in the
    dataset at `root`. The `spared` columns are no regions."""
    choices = names.parse_choices(words)
    wanted = "participant_id, or the column of --measures-columns participant_id=COLUMN, and others"
    table = read_frame(path, lambda keys: names.names_participant(keys, choices), wanted)
    columns, faults = names.assign_columns(path, list(table), choices), _Faults(path)
    table = table.dropna(thresh=2)  # a word alone is a note, or a visit with nothing to say
    for name in filter(None, (columns[key] for key in _KEYS)):
        for label in table[name].dropna().unique():
            readable(path, label)
    visits, notes = _visits(path, table, columns, known, root, faults)
    others = [name for name in table if not any(name in own for own in columns.roles.values())]
    if columns["value"] and not columns.regions:
        values, regions = [str(columns["value"])], table[columns["region"]] if columns["region"] else None
    else:
        others = [name for name in others if column_key(name) not in map(column_key, spared)]
        others = [name for name in others if number_column(table[name]).notna().any()]
        values, regions = names.measure_columns(path, others, columns, is_freesurfer(table)), None
        notes += _unread(path, table, [name for name in others if name not in values], values)
    rows = _checked(path, pd.concat(_long(path, table, visits, values, regions, columns, faults, notes)), faults)
    attributes = table.drop(columns=values).loc[visits.sort_values("years", kind="stable").index]
    attributes = attributes.rename(columns=column_key).groupby(visits["participant_id"]).first()
    if "group" in columns.chose:
        attributes["group"] = attributes[column_key(str(columns["group"]))]
    return Measures(rows, attributes, notes)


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
    path: Path, table: pd.DataFrame, columns: names.Columns, known: Collection[str], root: Path | None, faults: _Faults
) -> tuple[pd.DataFrame, list[str]]:
    """Each row's `participant_id`, `session_id`, `years` and `method`."""
    visits, notes = identities(table, columns, known), []
    if len(visits) and "session_id" not in visits and visits["participant_id"].is_unique:
        raise InputError(
            f"{path} has one row for each {columns['participant_id']}. Give each visit a row, named like sub-01_ses-1 "
            "or VISIT.long.BASE, or name the column of people with --measures-columns participant_id=COLUMN."
        )
    if found := time_column(table, columns, visits["participant_id"]):
        visits["years"] = faults.numbers(table[found[1]], column_years(path, table[found[1]], found[0]))
    else:
        visits["years"] = dataset_years(path, visits, root, list(table))
        notes.append(
            f"{path.name} gives no times. They come from sessions.tsv or scans.tsv, or from the sessions' labels."
        )
    if "session_id" not in visits:
        rank = visits.groupby("participant_id")["years"].rank(method="dense")
        visits["session_id"] = rank.map("ses-{:.0f}".format, na_action="ignore").fillna("ses-undated")
    method = table[columns["method"]] if columns["method"] else "freesurfer" if is_freesurfer(table) else "other"
    return visits.assign(method=method), notes


def _unread(path: Path, table: pd.DataFrame, unused: Sequence[str], values: Sequence[str]) -> list[str]:
    remedy = "--measures-columns regions=COLUMN,COLUMN"
    if not values:
        raise InputError(
            f"{path} has no column that is known to be a volume or a thickness, among {', '.join(unused) or 'none'}. "
            f"Name them with {remedy}, or for a long table with volume_ml=COLUMN region=COLUMN."
        )
    if not unused or is_freesurfer(table):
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
) -> list[pd.DataFrame]:
    """The rows of each of the `values` columns, whose name is their region unless there are `regions`."""
    numbers = {name: faults.numbers(table[name], number_column(table[name])) for name in values}
    if is_freesurfer(table):  # it writes 0 for what it didn't find
        numbers = {name: each.mask(each == 0) for name, each in numbers.items() if each.any()}
    units = {name: columns.unit or names.stated_unit(name) for name in numbers}
    if unstated := {name: each for name, each in numbers.items() if not units[name] and each.notna().any()}:
        sizes = [
            pd.Series(each.median() if regions is None else each.groupby(regions).median())
            for each in unstated.values()
        ]
        guess = "mm3" if is_freesurfer(table) else _likely_unit(path, pd.concat(sizes).to_numpy())
        units |= dict.fromkeys(unstated, guess)
        notes += [f"The volumes in {path.name} were taken to be in {guess}, by their size."] * (
            not is_freesurfer(table)
        )
    for name, each in numbers.items():
        faults.add(table[name][each <= 0], f"{name} {{}} is not positive.")
    visits = visits.astype({key: "category" for key in visits if key != "years"})
    return [
        visits.assign(
            region=names.region_of(name) if regions is None else regions,
            volume_ml=each * names.UNITS.get(units[name], 1),
        )
        for name, each in numbers.items()
    ]


def _likely_unit(path: Path, sizes: np.ndarray) -> str:
    """From the regions' usual `sizes`."""
    small, large = np.nanmin(sizes) < _SMALL_ML, np.nanmax(sizes) > _LARGE_ML
    if small == large:
        raise InputError(f"{path} doesn't say in what unit its volumes are. Give --measures-columns unit=ml, or mm3.")
    return "mm3" if large else "ml"
