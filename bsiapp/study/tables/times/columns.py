"""What a column's name says: whether it holds times, of which kind, of which event, and of which sessions."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from ..session_labels import COUNTING_WORDS, UNIT_DAYS, label_words, visit_number
from .dates import DATE_FORMAT, named_order

Kind = Literal["date", "offset", "interval", "age", "birth"]
SessionKey = str | int  # a session's label, or the number of a visit

# The event that a column times, from the best for us to the worst.
T1W, MRI, VISIT, OTHER = range(4)
_EVENTS = {
    T1W: "anat(omical)?|mprage|struct(ural)?|smri",
    MRI: "mri?|scans?|scanning|imaging|acq|acquisition",
    VISIT: "s|at|of|in|the|on|and|to|visits?|exam(ination)?|study|ses|sess|sessions?|time|series|offset|elapsed|bl|fu|"
    "baseline|followup|first|initial|intake|entry|participant|subject|patient|exact|decimal|precise|shifted|"
    "anon(ymi[sz]ed)?|chronological|bins?|range|num(ber)?|planned|nominal|scheduled|relative",
}
_BETWEEN = "bet(ween)?|btw|interval|inter(scan|session)?|gap|delay|lag"
_SINCE = "since|from|after|post"
_FIXED_ORIGINS = (
    "baseline|bl|entry|start|first.*|enrol.*|randomi.*|screening|inclusion|consent|birth|stroke|injury|onset|diagnosis|"
    "surgery|[a-z ]*(ses|session|visit|scan|mri|wave|t|tp|v) [01]"
)
_MOVING_ORIGINS = "last|latest|prev.*|prior|preceding|recent"
_CALENDAR = {word: word for word in ("day", "week", "month", "year")} | {"mo": "month", "mth": "month", "yr": "year"}
_COMPOUND = r"(?i)(?<![a-z])(exam|scan|visit|study|mri|acq|birth)(?=date|day|age)|^age(?=mri|scan|at)|MRI|PET"


@dataclass(frozen=True)
class TimeColumn:
    """An `offset` counts from one origin, and an `interval` lies between two `sessions`.

    `unit` is in days, where the name gives it. A `calendar` word such as ``day`` may be part of a date instead.
    A `doubtful` origin may move from visit to visit. Columns that differ only in their `sessions` are one `family`.
    """

    name: str
    kind: Kind
    event: int = VISIT
    unit: float | None = None
    sessions: tuple[SessionKey, ...] = ()
    family: tuple[str, ...] = ()
    date_order: str = ""
    calendar: str = ""
    doubtful: bool = False
    planned: bool = False

    @property
    def rank(self) -> tuple[int, ...]:
        """The lower, the more precise: the scan's date, days, the visit's date, years, weeks, months, and ages."""
        of_unit = {1: 1, 7: 4, 30: 5}.get(int(self.unit or 0), 3)
        kind = {"date": 0 if self.event <= MRI else 2, "age": 6}.get(self.kind, of_unit)
        return self.planned, kind, self.event


def unit_days(word: str) -> float | None:
    """Of a unit such as ``months``, ``Year(s)`` or ``yrs old``."""
    word = re.sub(r"\(s\)$| old$|^in ", "", word.strip().lower())
    units = UNIT_DAYS | {"a": UNIT_DAYS["y(rs?|ears?)?"], "h(ours?)?": 1 / 24, "min(utes?)?": 1 / 1440}
    return next(
        (days for words, days in (units | {"s(econds?)?": 1 / 86400}).items() if re.fullmatch(words, word)), None
    )


@lru_cache(65536)
def time_column(name: str, labels: tuple[str, ...] = ()) -> TimeColumn | None:
    """None unless `name` is that of a time. Give the `labels` of sessions where each may have a column of its own."""
    plain = re.sub(r"(?i)t1[-_ ]?w(eighted)?(?![a-z])", " anat ", DATE_FORMAT.sub(" ", name))
    words, sessions = without_sessions(label_words(re.sub(_COMPOUND, r" \g<0> ", plain)), labels)
    family = tuple(words)
    units = [word for word in words if (len(word) > 1 or "age" in words) and (unit_days(word) or 0) >= 1]
    rest, origin = _split_at_origin([word for word in words if word not in units])
    between = _take(rest, _BETWEEN)
    kind: Kind
    if "dob" in rest or ("birth" in rest and ("date" in rest or units == ["day"])):
        kind, rest = "birth", [word for word in rest if word not in ("dob", "birth", "date")]
    elif _take(rest, "dates?|datetime|timestamp") or family in (("acq", "time"), ("acquisition", "time")):
        kind = "date"
    elif _take(rest, "ages?"):
        kind, rest = "age", [word for word in rest if not (word.isdecimal() and "bins" in rest)]
    elif len(sessions) == 2 or (labels and between and not sessions):
        kind = "interval"
    elif len(units) == 1 or family == ("mr", "delay") or (not units and (origin or between) and "time" in rest):
        kind = "offset"
    else:
        return None
    if len(sessions) > 1 + (kind == "interval") or any(re.fullmatch(_MOVING_ORIGINS, word) for word in origin):
        return None
    unit = unit_days(units[0]) if units else 1.0 if family == ("mr", "delay") else None
    counted = origin or between or {"study", "offset", "elapsed", "bl", "relative"} & set(rest)
    return TimeColumn(
        name,
        kind,
        OTHER if origin and kind not in ("offset", "interval") else _event(rest),
        unit,
        sessions,
        family,
        named_order(name),
        calendar=_CALENDAR.get(units[0], "") if kind == "offset" and units and not counted else "",
        doubtful=kind == "offset" and (not re.fullmatch(_FIXED_ORIGINS, " ".join(origin)) if origin else between),
        planned=bool({"planned", "nominal", "scheduled"} & set(rest)),
    )


def _take(words: list[str], pattern: str) -> bool:
    """Remove the `words` that match, and say whether any did."""
    count = len(words)
    words[:] = [word for word in words if not re.fullmatch(pattern, word)]
    return len(words) < count


def _split_at_origin(words: list[str]) -> tuple[list[str], list[str]]:
    at = next((n for n, word in enumerate(words[:-1]) if re.fullmatch(_SINCE, word)), len(words))
    return words[:at], words[at + 1 :]


def _event(words: list[str]) -> int:
    events = [next((n for n, known in _EVENTS.items() if re.fullmatch(known, word)), OTHER) for word in words]
    return OTHER if OTHER in events else min(events, default=VISIT)


def without_sessions(words: list[str], labels: tuple[str, ...]) -> tuple[list[str], tuple[SessionKey, ...]]:
    """The other words, and the sessions that are named: by their labels, or as W2 names the second wave."""
    numbers = [visit_number(label) for label in labels]
    named = {
        label: _alike(label_words(label.removeprefix("ses-")))
        for label, number in zip(labels, numbers, strict=True)
        if number is None or numbers.count(number) > 1
    }
    kept, found, alike, n = list[str](), list[SessionKey](), _alike(words), 0
    while n < len(words):
        matches = [label for label, own in named.items() if own and alike[n : n + len(own)] == own]
        if matches and words[n : n + 2] not in (["post", "stroke"], ["post", "injury"]):
            found.append(label := max(matches, key=lambda each: len(named[each])))
            n += len(named[label])
        elif labels and words[n].isdecimal() and kept[-1:] not in (["run"], ["echo"]) and "bins" not in words:
            found.append(int(words[n]))
            n += 1
        else:
            kept.append(words[n])
            n += 1
            continue
        while kept and re.fullmatch(COUNTING_WORDS, kept[-1]) and kept[-1] not in ("mri", "mr"):
            kept.pop()
    return kept, tuple(found)


def _alike(words: list[str]) -> list[str]:
    same = {"bl": "baseline", "base": "baseline", "fu": "followup", "fup": "followup"}
    return [str(int(word)) if word.isdecimal() else same.get(word, word) for word in words]
