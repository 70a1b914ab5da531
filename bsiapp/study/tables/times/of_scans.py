"""The times that belong to single files: in scans.tsv, and in the scans' sidecars."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bsiapp.bids.sidecars import readable_sidecars
from bsiapp.bids.tables import Row, column_key

from .columns import OTHER, TimeColumn
from .sheet import Reading, Sheet

Scans = Mapping[str, Sequence[Path]]
_FIELDS = ("AcquisitionDateTime", "AcquisitionDate")


def listed_times(sheet: Sheet, scans: Scans) -> Iterator[Reading]:
    """From a scans.tsv: the time of each session's earliest scan, or else of the middle one of its other files."""
    listed = {
        session: [row for row in sheet.rows if re.search(rf"(^|[_/\\]){re.escape(session)}[_/\\]", _file(row))]
        for session in scans
    }
    for column in (each for each in sheet.columns() if each.event < OTHER and each.kind in ("date", "age")):
        key, days, chosen = column_key(column.name), sheet.cells(column).days, []
        for session, rows in listed.items():
            rows = sorted((row for row in rows if key in row), key=lambda row: days.get(row[key], 0))
            stems, timed = {_stem(scan.name) for scan in scans[session]}, [row for row in rows if row[key] in days]
            best = [row for row in rows if _stem(_file(row)) in stems] or timed[len(timed) // 2 :]
            chosen += [(session, column, row) for row in best[:1]]
        yield sheet.reading(chosen, column)


def sidecar_times(root: Path, scans: Scans) -> Reading:
    """Of each session's first scan that has one."""
    found = Reading(TimeColumn(_FIELDS[0], "date"))
    for session, own in scans.items():
        for scan in own:
            sidecar = readable_sidecars(root, scan)
            if name := next((name for name in _FIELDS if sidecar.get(name)), None):
                row, path = {column_key(name): str(sidecar[name])}, scan.with_name(f"{_stem(scan.name)}.json")
                reading = Sheet(path, {}, [row]).reading([(session, TimeColumn(name, "date"), row)])
                found = found.filled_from(replace(reading, sources={session: f"{name} in {path.name}"}))
    return found


def _file(row: Row) -> str:
    return row.get("filename", "")


def _stem(filename: str) -> str:
    return re.split(r"[/\\]", filename)[-1].partition(".")[0]
