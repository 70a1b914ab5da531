"""The findings that follow from the visits' times, and so change when those do."""

from collections.abc import Iterator, Sequence

from ..tables.order import against_labels
from ..tables.visit import Visit
from .findings import Finding

_OF_TABLES = {"unused-times": "note", "time-conflict": "warn"}


def time_findings(visits: Sequence[Visit]) -> Iterator[Finding]:
    for code, text in dict.fromkeys(remark for visit in visits for remark in visit.remarks):
        if code in _OF_TABLES:
            yield Finding(code, _OF_TABLES[code], text)
    for visit in visits:
        here = (visit.session,)
        for earlier in visit.guessed_after:
            reason = "Neither times nor labels tell which came first. If the alphabet is wrong, so is every sign."
            yield Finding("unknown-order", "warn", reason, (earlier, visit.session))
        if visit.time is None:
            yield Finding("undated", "note", "Its time is unknown, so it has no rates.", here)
        elif visit.time.nominal:
            yield Finding("planned-time", "warn", f"Its time comes from {visit.time.source}, and is no date.", here)
    times = {visit.session: visit.time for visit in visits if visit.time}
    for first, second in against_labels({session: time.days for session, time in times.items()}):
        reason = f"Their labels run the other way than their times, from {times[first].source}. The times were used."
        yield Finding("time-order", "warn", reason, (first, second))
