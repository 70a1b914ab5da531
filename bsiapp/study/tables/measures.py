"""The table of `--measures`: long or wide, or from FreeSurfer's asegstats2table or aparcstats2table."""

import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bsiapp.bids.session import Session
from bsiapp.bids.tables import NO_NUMBER, column_key, label_matcher, loose_label
from bsiapp.common.errors import InputError

from .given import Given
from .measure_columns import FLAG, TIMES, column_of_times, columns_of_measures, freesurfer_header, parse_choices
from .measure_units import LARGEST, UNITS, UNKNOWN, named_unit, quantities, region_of, settle_units
from .schedule import Schedule
from .session_labels import DAYS_PER_YEAR, prefixed
from .sheet import Cell, plain
from .slips import refuse, stray_measures
from .study_tables import StudyTables
from .times.sheet import TimeSheet
from .times.timetable import Timetable
from .visit import Visit

MOST_VISITS, MOST_PAIRS = 200, 20_000_000  # of one participant; and of visits, in all regions and participants
_VISIT = ["participant_id", "session_id"]
_KEYS = [*_VISIT, "method", "region"]
_LONGEST_YEARS = 10  # few studies follow most of their participants for longer


@dataclass(frozen=True, eq=False)
class Measures:
    """`volumes` has ``participant_id session_id method region years place line volume_ml``, with NaN in its gaps.

    Its other columns are among the study's `tables`. `visits` has each participant's, in order; `units` has that of
    each region that is no volume; and `notes` says what was assumed.
    """

    volumes: pd.DataFrame
    tables: StudyTables
    visits: dict[str, list[Visit]]
    units: dict[str, str]
    notes: list[str]


def read_measures(
    path: Path,
    words: Sequence[str],
    root: Path,
    known: Mapping[str, Collection[str]],
    given: Given,
    spared: Collection[str] = (),
) -> Measures:
    """`words` are those of `--measures-columns`. The `known` participants and sessions keep their labels, and may have
    times in the dataset at `root`. The `spared` columns are no regions."""
    chosen, notes = parse_choices(words), list[str]()
    patterns, unit = chosen.pop("regions", ""), plain(chosen.pop("unit", ""))
    sheet = TimeSheet.read(path, root=path.parent, missing=given.missing, flag=FLAG, chosen=chosen, trusted=True)
    # A word alone is a note, or a visit with nothing to say.
    sheet = _part(
        sheet, sheet.names, np.flatnonzero(sum(np.array(each, object) != "" for each in sheet.cells.values()) > 1)
    )
    if not sheet.lines:
        raise InputError(f"{path} has a header, and no row. Add one for each visit.")
    sheet.timed_by = column_of_times(sheet, notes)
    long = "" if patterns else sheet.role("value")
    keys = [long] if long else columns_of_measures(sheet, patterns.split(",") if patterns else [], spared, notes)
    labels = _labels(sheet, known, notes)
    rows, units = _volumes(sheet, labels, keys, sheet.role("region") if long else "", unit, notes)

    others = [
        key for key in sheet.names if key not in (*keys, sheet.role("region"), sheet.participant_key, sheet.session_key)
    ]
    firsts = labels[_VISIT].join(pd.DataFrame({f" {key}": sheet.cells[key] for key in others}, dtype=object))
    firsts = firsts.dropna().drop_duplicates()
    measured = _part(sheet, others, firsts.index.to_numpy(), {key: firsts[key].tolist() for key in _VISIT})
    sessions = {
        name: list(own) for name, own in firsts.groupby("participant_id", sort=False)["session_id"].unique().items()
    }
    everyone = {name: [*known.get(name, ()), *sessions.get(name, ())] for name in {**known, **sessions}}
    tables = StudyTables(root, given.visits, everyone, given.missing, measured)
    visits = _visits(Schedule(tables, given.order), sessions)
    times = [
        (name, each.session, each.time.days / DAYS_PER_YEAR if each.time else np.nan, place)
        for name, own in visits.items()
        for place, each in enumerate(own)
    ]
    volumes = rows.merge(pd.DataFrame(times, columns=[*_VISIT, "years", "place"]).astype(rows.dtypes[_VISIT]), "left")
    _check_times(sheet, volumes, notes)
    return Measures(volumes.astype({"place": np.float32}), tables, visits, units, notes)


def _part(
    sheet: TimeSheet, keys: Collection[str], rows: np.ndarray, labels: Mapping[str, list[str]] | None = None
) -> TimeSheet:
    """Some of its columns and rows, perhaps under settled `labels`."""
    cells = {key: np.array(sheet.cells[key], object)[rows].tolist() for key in keys} | dict(labels or {})
    chosen = {role: name for role, name in sheet.chosen.items() if not labels or role == "group"}
    names, lines = {key: sheet.names.get(key, key) for key in cells}, np.array(sheet.lines, int)[rows].tolist()
    return replace(
        sheet, names=names, cells=cells, lines=lines, chosen=chosen, marks=sheet.decimal_marks() if labels else None
    )


def _labels(sheet: TimeSheet, known: Collection[str], notes: Sequence[str]) -> pd.DataFrame:
    """Each row's `participant_id`, `session_id`, `method` and `line`. Without sessions, visits are numbered by time."""
    match, table = label_matcher("sub", known), pd.DataFrame({"line": sheet.lines, "participant_id": None})
    people = sheet.by_participant(lambda cell: match(cell) or prefixed("sub", cell), known)
    table["participant_id"] = pd.Series({row: name for name, rows in people.items() for row in rows}, dtype=object)
    if sheet.when:
        table["session_id"] = _alike([each and prefixed("ses", each) for each in sheet.when], "ses")
    elif table["participant_id"].is_unique:
        raise InputError(
            f"{sheet.path} has one row for each {sheet.names[sheet.participant_key]}. Give each visit a row, named "
            f"like sub-01_ses-1 or VISIT.long.BASE, or name the column of people with {FLAG} participant_id=COLUMN."
        )
    elif column := sheet.timed_by:
        days = pd.Series(sheet.column(column_key(column.name))).map(sheet.times(column).days).astype(float)
        rank = days.groupby(table["participant_id"]).rank(method="dense")
        table["session_id"] = rank.map("ses-{:.0f}".format, na_action="ignore").fillna("ses-undated")
    else:
        raise InputError(" ".join([*notes, _no_times(sheet), "Or add a column session_id."]))
    if method := sheet.role("method"):
        return table.assign(method=_alike(sheet.cells[method]))
    _check_templates(sheet, people)
    return table.assign(method="freesurfer" if freesurfer_header(sheet) else "other")


def _alike(cells: Sequence[str], prefix: str = "") -> pd.Series:
    """A name that is typed in two cases is one name; and so is a label with its `prefix` and padding, or without."""
    texts = pd.Series(cells, dtype=object)
    counts = texts[texts != ""].value_counts().sort_index().sort_values(kind="stable").index
    meanings = {text: loose_label(prefix, text) if prefix else text.casefold() for text in counts}
    spellings = {meaning: text for text, meaning in meanings.items()}
    return texts.map({text: spellings[meaning] for text, meaning in meanings.items()})


def _check_templates(sheet: TimeSheet, people: Mapping[str, Sequence[int]]) -> None:
    """FreeSurfer's volumes of one person can be compared only if they were made from one template."""
    labels = sheet.cells[sheet.participant_key]
    for name, rows in people.items():
        if len(bases := {labels[row].partition(".long.")[2].strip("/") for row in rows}) > 1:
            raise InputError(
                f"{sheet.path} has rows of {name} from several FreeSurfer templates (bases): "
                f"{', '.join(sorted(each or 'none (the cross-sectional stream)' for each in bases))}. Volumes from two "
                "templates can't be compared. Keep the rows of one, made from all of that person's visits."
            )


def _volumes(
    sheet: TimeSheet, labels: pd.DataFrame, keys: Sequence[str], regions: str, unit: str, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """A row for each visit and measure in the columns `keys`, whose name is their region unless there are `regions`."""
    freesurfer, parts, stated = freesurfer_header(sheet), [], dict[str, str]()
    faults = [(0, fault) for fault in sheet.faults(sheet.timed_by)] if sheet.timed_by else []
    labels = labels.astype(dict.fromkeys(_KEYS[:3], "category"))
    for n, key in enumerate(keys):
        (values, own), name = quantities(sheet, key), sheet.names[key]
        wordy = np.flatnonzero(values.isna() & (np.array(sheet.column(key), object) != ""))
        faults += [(row, f"{Cell(sheet, key, row)} {NO_NUMBER}") for row in wordy]
        if not freesurfer or values.any():  # it writes 0 for what it didn't find
            region = _alike(sheet.cells[regions]) if regions else pd.Series(name, labels.index)
            parts.append(labels.assign(region=region, typed=values.mask((values == 0) & bool(freesurfer)), key=n))
            stated |= {each: own or named_unit(name, each) for each in region.dropna().unique()}
    rows = pd.concat(parts or [labels[:0].assign(region="", typed=0.0, key=0)]).astype(dict.fromkeys(_KEYS, "category"))
    sizes = rows.groupby("region", observed=True, sort=False)["typed"].median().dropna().to_dict()
    units, assumed = settle_units(sheet.path, sizes, stated, unit, freesurfer)
    notes += assumed
    becomes = {region: UNITS.get(each, (UNKNOWN, 1.0)) for region, each in units.items()}
    rows["volume_ml"] = rows["typed"] * rows["region"].map({a: b[1] for a, b in becomes.items()}).astype(float).fillna(
        1
    )
    rows["largest"] = rows["region"].map({a: LARGEST.get(b[0]) for a, b in becomes.items()}).astype(float)
    rows = rows.rename_axis("row").reset_index().drop_duplicates([*_KEYS, "volume_ml"])
    filled, codes = rows[rows["volume_ml"].notna()], list[str]()
    for problem, marked in _mistakes(filled).items():
        for each in filled[marked][:999].itertuples():
            cell = Cell(sheet, keys[each.key], each.row)
            faults.append((each.row, f"{cell} {problem.format(f'{each.participant_id} {each.session_id}')}"))
            codes += [cell.text] * problem.startswith("is")
    refuse((text for _, text in sorted(faults, key=lambda each: each[0])), codes)
    if filled.empty:
        raise InputError(f"{sheet.path} holds no volume. Add rows under its header.")
    counts = filled.groupby([_KEYS[0], *_KEYS[2:]], observed=True).size()
    if counts.max() > MOST_VISITS or (counts * (counts - 1) // 2).sum() > MOST_PAIRS:
        raise InputError(
            f"{sheet.path} is past the limit of {MOST_VISITS} visits a person, and {MOST_PAIRS:,} pairs of visits in "
            f"all regions. Check which column names the participants, or choose with {FLAG} regions=COLUMN,COLUMN."
        )
    rows = rows[rows["volume_ml"].notna() | ~rows.duplicated(_KEYS, keep=False)].dropna(subset=_KEYS)
    names = {name: name if regions else region_of(name) for name in stated}
    rows = rows.assign(region=rows["region"].map(names).astype("category"))[[*_KEYS, "line", "volume_ml"]]
    return rows, {names[region]: each for region, (each, _) in becomes.items() if each != "ml"}


def _mistakes(rows: pd.DataFrame) -> dict[str, pd.Series]:
    """The `rows` that have each, by its words, which may name their visit. One of a value alone starts with "is"."""
    small, large = rows["volume_ml"] <= 0, rows["volume_ml"] > rows["largest"]
    stray, possible = pd.Series(False, rows.index), rows[~small & ~large].dropna(subset=_KEYS)
    for _, own in possible.groupby(_KEYS[2:], observed=True):
        stray[own.index] = stray_measures(own["typed"].to_numpy(), own["participant_id"].cat.codes.to_numpy())
    return {f"has no {key}. Fill it in.": rows[key].isna() for key in _KEYS} | {
        "stands in one of two different rows for {}. Keep one.": rows.duplicated(_KEYS, keep=False),
        "is not positive.": small,
        f"is too large for a head. If it is in mm³, convert it; if all are, give {FLAG} unit=mm3.": large,
        "is far from all others. If it is in another unit, convert it.": stray,
    }


def _visits(schedule: Schedule, sessions: Mapping[str, Sequence[str]]) -> dict[str, list[Visit]]:
    tables, visits = schedule.tables, {}
    assert tables.measured
    refuse(Timetable(tables).faults(tables.measured))
    for name, own in sessions.items():
        scans = {} if tables.measured.timed_by else tables.scans(name, own)
        named = [Session(each, tuple(scans.get(each, ()))) for each in own]
        visits[name] = schedule.visits(name, named, whole=False, measured=True)
    return visits


def _check_times(sheet: TimeSheet, volumes: pd.DataFrame, notes: list[str]) -> None:
    if not (column := sheet.timed_by):
        elsewhere = (
            f"{sheet.path.name} gives no times. They come from --visits, the dataset or the labels, as visits.tsv says."
        )
        notes.append(_no_times(sheet) if volumes["years"].isna().all() else elsewhere)
        return
    since = volumes["years"] - volumes.groupby("participant_id", observed=True)["years"].transform("min")
    spans = since.groupby(volumes["participant_id"], observed=True).max()
    span, bare = spans[spans > 0].median(), not np.isnan([*sheet.values(column_key(column.name)).values()]).all()
    if (
        column.kind == "offset"
        and bare
        and not sheet.chosen.keys() & {*TIMES}
        and (span > _LONGEST_YEARS or (span >= 6 and not (since.dropna() % 3).any()))
    ):
        raise InputError(
            f"The unit of time looks wrong: by {column.name} in {sheet.path}, participants are followed for {span:g} "
            f"years. Say which it is, with {FLAG} {shlex.quote(f'months={column.name}')}, or days, or years."
        )
    # A rescan never repeats every decimal.
    measured = volumes.dropna(subset=["volume_ml", "years"])
    again = measured.duplicated(["participant_id", *_KEYS[2:], "years", "volume_ml"]) & (measured["volume_ml"] % 1 > 0)
    twice = measured[again.groupby([measured[key] for key in _VISIT], observed=True).transform("all")]
    refuse(
        f"{sheet.path}, line {row.line}: {row.participant_id} {row.session_id} repeats another visit. Keep one."
        for row in twice.drop_duplicates(_VISIT).itertuples()
    )


def _no_times(sheet: TimeSheet) -> str:
    return (
        f"{sheet.path} has no column that is known to give a visit's time, among "
        f"{', '.join([*sheet.names.values()][:20])}. Name one, as in {FLAG} months=COLUMN (or years, weeks, days, "
        "date or age)."
    )
