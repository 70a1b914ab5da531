"""The findings that follow from the study's tables, and so change when those do."""

import shlex
from collections.abc import Iterator, Sequence
from itertools import combinations

from ..tables.order import against_labels
from ..tables.visit import Visit
from .findings import Finding

_OF_TABLES = {"unused-times": "note", "time-conflict": "warn"}


def unknown_order(visits: Sequence[Visit]) -> str:
    flag = shlex.join(["--session-order", *(visit.session.removeprefix("ses-") for visit in visits)])
    return f"Neither times nor labels tell which visit came first. Add {flag}, in their true order."


def time_findings(visits: Sequence[Visit]) -> Iterator[Finding]:
    if len(visits) == 1:
        yield Finding("one-visit", "note", "Change needs a second scan, so only volumes were measured.")
        return
    for code, text in dict.fromkeys(remark for visit in visits for remark in visit.remarks):
        if code in _OF_TABLES:
            yield Finding(code, _OF_TABLES[code], text)
    for visit in visits:
        here = (visit.session,)
        for earlier in visit.guessed_after:
            yield Finding("unknown-order", "fail", unknown_order(visits), (earlier, visit.session))
        if visit.time is None:
            yield Finding("undated", "note", "Its time is unknown, so it has no rates.", here)
        elif visit.time.nominal:
            yield Finding("planned-time", "warn", f"Its time comes from {visit.time.source}, and is no date.", here)
    for a, b in combinations(visits, 2):
        theirs = dict(a.scanner)
        if any(theirs.get(name, value) != value for name, value in b.scanner):
            yield Finding(
                "scanner", "warn", "By the study's tables, they were on two scanners.", (a.session, b.session)
            )
    times = {visit.session: visit.time for visit in visits if visit.time}
    for first, second in against_labels({session: time.days for session, time in times.items()}):
        reason = f"Their labels run the other way than their times, from {times[first].source}. The times were used."
        yield Finding("time-order", "warn", reason, (first, second))
