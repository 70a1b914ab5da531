"""What a session's label says of its time, and of its place among the others."""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from itertools import pairwise, zip_longest
from typing import Any

DAYS_PER_YEAR = 365.25
UNIT_DAYS = {
    "d(ays?)?": 1.0,
    "w(ks?|eeks?)?": 7.0,
    "m(os?|ths?|onths?)?": DAYS_PER_YEAR / 12,
    "y(rs?|ears?)?": DAYS_PER_YEAR,
}
COUNTING_WORDS = "ses|sess|session|visit|v|wave|w|time|timepoint|point|tp|t|scan|mri|mr"
_BASELINE = "bl|bas|base(line)?"
_FOLLOW_UP = "follow(up)?|fup?|flu"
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
_NO_COUNT = r"\d+(p\d+)?(T|mm|ch)(?![a-z])"
_SCANNERS = (
    "site|scanner|cent(er|re)|magnet|coil|station|bay|siemens|ge|philips|prisma(fit)?|(tim)?trio|skyra|verio|vida|terra|"
    "avanto|aera|sonata|allegra|signa|discovery|premier|achieva|ingenia|intera"
)
_DATE = r"(?<!\d)((?:18|19|20)\d\d)-?([01]\d)-?([0-3]\d)(?:T?\d{4}|T?\d{6})?(?!\d)"


@lru_cache(4096)
def prefixed(prefix: str, label: str) -> str:
    return f"{prefix}-{re.sub(f'^(?i:{prefix})-', '', label)}"


def natural_key(label: str) -> list[Any]:
    """Sorts ``ses-2`` before ``ses-10``."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d+)", label))]


def label_words(label: str) -> list[str]:
    """Its words and numbers, in lower case."""
    joined = re.sub("(?i)follow[^a-z]?up", "Followup", re.sub("(?i)base[^a-z]?line", "Baseline", label))
    return [word.lower() for word in re.findall(r"\d+|[A-Z]+(?![a-z])|[A-Z]?[a-z]+", joined)]


@lru_cache(4096)
def visit_number(label: str) -> int | None:
    """Of labels that only count, such as 02, ses-V2 or wave2."""
    found = re.fullmatch(rf"(?i)(?:(?:{COUNTING_WORDS})[-_ ]?)*(\d{{1,4}})(?:\.0)?", label)
    return int(found[1]) if found else None


def label_date(label: str) -> datetime | None:
    """Of labels such as 20010301, with the year in front."""
    with suppress(ValueError):
        if found := re.search(_DATE, label):
            return datetime(int(found[1]), int(found[2]), int(found[3]))
    return None


def may_count(labels: Collection[str]) -> str:
    """The letter of a study's `labels` that may count its visits, as W1 W2 count waves, and give no unit of time."""
    for letter in "wmd":
        found = (re.fullmatch(rf"(?i){letter}(\d+)|(\d+){letter}", label) for label in labels)
        numbers = sorted({int(each[1] or each[2]) for each in found if each})
        waves = letter == "w" and set(numbers) <= set(range(1, 6))
        from_day_zero = letter == "d" and 0 in numbers
        if numbers and not from_day_zero and (waves or all(b - a <= 2 for a, b in pairwise([0, *numbers]))):
            return letter
    return ""


@lru_cache(4096)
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


@lru_cache(65536)
def comes_first(first: str, second: str) -> bool:
    """Whether the labels show that `first` is the earlier. If neither is shown to be, their order is unknown."""
    days, dates = (planned_days(first), planned_days(second)), (label_date(first), label_date(second))
    if days[0] is not None and days[1] is not None:
        return days[0] < days[1]
    if dates[0] and dates[1] and dates[0] != dates[1]:
        return dates[0] < dates[1]
    if re.search(_NO_COUNT, first) or re.search(_NO_COUNT, second):
        return False
    pairs = list(zip_longest(label_words(first), label_words(second), fillvalue=""))
    at, (a, b) = next(((n, (a, b)) for n, (a, b) in enumerate(pairs) if a != b), (0, ("", "")))
    if a.isdecimal() and b.isdecimal():
        return _counts_visits(pairs, at) and all(map(_counts_up, (a, b))) and int(a) < int(b)
    early, late = _stage(a), _stage(b)
    if early is not None and late is not None:
        return early < late
    if early is not None:
        return early < _FIRST_STAGES and _is_counted(second)
    if late is not None:
        return late == len(_STAGES) - 1 and _is_counted(first)
    return not a and b.isdecimal() and int(b) > 1 and _counts_visits(pairs, at)  # followup, and then followup2


def _counts_visits(pairs: list[tuple[str, str]], at: int) -> bool:
    """Whether the numbers `at` which two labels' words part count visits, and not scanners, as in OXF1PRI001."""
    word = pairs[at - 1][0] if at else ""
    if not word or re.fullmatch(COUNTING_WORDS, word) or _stage(word) is not None:
        return True
    return not re.fullmatch(_SCANNERS, word) and all(a == b and not a.isdecimal() for a, b in pairs[at + 1 :])


def _is_counted(label: str) -> bool:
    """Such as V2 or m12, but not V0 or V1, which may be the baseline's screening."""
    numbers = [] if re.search(rf"(?i)(?<![a-z])({_SCANNERS})\d", label) else re.findall(r"\d+", label)
    return bool(planned_days(label)) or (bool(numbers) and int(numbers[0]) > 1)


def _counts_up(digits: str) -> bool:
    """A long number is a scanner's, or a date, which sorts only with its year in front."""
    return (len(digits) < 6 and int(digits) < 10_000) or bool(
        re.fullmatch(r"(19|20)\d\d(0\d|1[0-2])([0-3]\d\d*)?", digits)
    )
