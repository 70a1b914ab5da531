"""What a session's label says of its time, and of its place among the others."""

import re
from itertools import zip_longest
from typing import Any

DAYS_PER_YEAR = 365.25
UNIT_DAYS = {
    "d(ays?)?": 1.0,
    "w(ks?|eeks?)?": 7.0,
    "m(os?|ths?|onths?)?": DAYS_PER_YEAR / 12,
    "y(rs?|ears?)?": DAYS_PER_YEAR,
}
_BASELINE = "bl|base(line)?"
_FOLLOW_UP = "follow(up)?|fup?"
_TREATMENT = "(op|test|scan|tx|rx|treat(ment)?|surg(ery)?|drug|dose|intervention|training|therapy)?"
# In the order of time. Words of one stage don't tell which came first.
_STAGES = (
    "sc|scr|screen(ing)?",
    f"{_BASELINE}|(pre|before){_TREATMENT}|test|initial|init|first|start|entry",
    "mid|during|interim",
    f"(post|after){_TREATMENT}|retest|rescan|repeat|second",
    f"{_FOLLOW_UP}|third",
    "end|final|last|exit",
)
_FIRST_STAGES = 2  # come before any numbered visit
_NO_COUNT = r"\d+(p\d+)?(T|mm|ch)(?![a-z])|^(?i:site|scanner|cent(er|re))\d"


def natural_key(label: str) -> list[Any]:
    """Sorts ``ses-2`` before ``ses-10``."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d+)", label))]


def _words(label: str) -> list[str]:
    joined = re.sub("(?i)follow[^a-z]?up", "Followup", re.sub("(?i)base[^a-z]?line", "Baseline", label))
    return [word.lower() for word in re.findall(r"\d+|[A-Z]+(?![a-z])|[A-Z]?[a-z]+", joined)]


def planned_days(label: str) -> float | None:
    """Of labels such as M012, d0129, 6mo, baseline, baselineYear1Arm1 or 2YearFollowUpYArm1."""
    label = re.sub(
        r"(?i)(year1y?|(?<=up)y)?arm\d+$" if re.match("(?i)base", label) else r"(?i)(?<=up)y?arm\d+$", "", label
    )
    if re.fullmatch(_BASELINE, label, re.IGNORECASE):
        return 0.0
    for unit, days in UNIT_DAYS.items():
        amount = rf"({_FOLLOW_UP})?(?:(?:{unit})(?P<after>\d+)|(?P<before>\d+)(?:{unit}))({_FOLLOW_UP})?"
        if match := re.fullmatch(amount, label, re.IGNORECASE):
            return int(match["after"] or match["before"]) * days
    return None


def _stage(word: str) -> int | None:
    return next((n for n, words in enumerate(_STAGES) if re.fullmatch(words, word)), None)


def comes_first(first: str, second: str) -> bool:
    """Whether the labels show that `first` is the earlier. If neither is shown to be, their order is unknown."""
    days = planned_days(first), planned_days(second)
    if days[0] is not None and days[1] is not None:
        return days[0] < days[1]
    if re.search(_NO_COUNT, first) or re.search(_NO_COUNT, second):
        return False
    a, b = next(((a, b) for a, b in zip_longest(_words(first), _words(second), fillvalue="") if a != b), ("", ""))
    if a.isdecimal() and b.isdecimal():
        return all(map(_counts_up, (a, b))) and int(a) < int(b)
    early, late = _stage(a), _stage(b)
    if early is not None and late is not None:
        return early < late
    if early is not None:
        return early < _FIRST_STAGES and _is_counted(second)
    if late is not None:
        return late == len(_STAGES) - 1 and _is_counted(first)
    return not a and b.isdecimal() and int(b) > 1  # followup, and then followup2


def _is_counted(label: str) -> bool:
    """Such as V2 or m12, but not V0 or V1, which may be the baseline's screening."""
    numbers = re.findall(r"\d+", label)
    return bool(planned_days(label)) or (bool(numbers) and int(numbers[0]) > 1)


def _counts_up(digits: str) -> bool:
    """A long number is a date, which sorts only with its year in front."""
    return len(digits) < 6 or bool(re.fullmatch(r"(19|20)\d\d(0\d|1[0-2])([0-3]\d\d*)?", digits))
