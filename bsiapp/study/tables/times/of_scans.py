"""The times that belong to single files: in scans.tsv, and in the scans' sidecars."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bsiapp.bids.sidecars import readable_sidecars
from bsiapp.bids.tables import column_key

from .columns import OTHER, TimeColumn
from .sheet import Reading, TimeSheet

Scans = Mapping[str, Sequence[Path]]
_FIELDS = ("AcquisitionDateTime", "AcquisitionDate")


def listed_times(sheet: TimeSheet, scans: Scans) -> Iterator[Reading]:
    """From a scans.tsv: the time of each session's earliest scan, or else of the middle one of its other files."""
    files = sheet.cells["filename"]
    listed = {
        session: [row for row, file in enumerate(files) if re.search(rf"(^|[_/\\]){re.escape(session)}[_/\\]", file)]
        for session in scans
    }
    for column in (each for each in sheet.time_columns() if each.event < OTHER and each.kind in ("date", "age")):
        cells, days, chosen = sheet.column(column_key(column.name)), sheet.times(column).days, []
        for session, rows in listed.items():
            rows = sorted((row for row in rows if cells[row]), key=lambda row: days.get(cells[row], 0))
            stems, timed = {_stem(scan.name) for scan in scans[session]}, [row for row in rows if cells[row] in days]
            best = [row for row in rows if _stem(files[row]) in stems] or timed[len(timed) // 2 :]
            chosen += [(session, column, row) for row in best[:1]]
        yield sheet.reading(chosen, column)


def sidecar_times(root: Path, scans: Scans) -> Reading:
    """Of each session's first scan that has one."""
    found = Reading(TimeColumn(_FIELDS[0], "date"))
    for session, scan in ((session, scan) for session, own in scans.items() for scan in own):
        sidecar, path = readable_sidecars(root, scan), scan.with_name(f"{_stem(scan.name)}.json")
        if name := next((name for name in _FIELDS if sidecar.get(name)), None):
            sheet = TimeSheet(path, {name.lower(): name}, {name.lower(): [str(sidecar[name])]}, [0])
            reading = sheet.reading([(session, TimeColumn(name, "date"), 0)])
            found = found.filled_from(replace(reading, sources={session: f"{name} in {path.name}"}))
    return found


def _stem(filename: str) -> str:
    return re.split(r"[/\\]", filename)[-1].partition(".")[0]
