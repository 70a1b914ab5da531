"""Findings, the rows that they apply to, and how each is said only once."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bsiapp.common.labels import without_side

LEVELS = ("pass", "warn", "fail")
_GRAVITY = ("fail", "warn", "note")


@dataclass(frozen=True)
class Finding:
    """`level` is ``note``, ``warn`` or ``fail``, and `code` names the kind, as in `kinds.KINDS`.

    It applies to the rows that involve all of its `sessions`, and that have its `region` and `method` if it has any.
    If an interval has `held` it, it warns only the rows that have none.
    """

    code: str
    level: str
    reason: str
    sessions: tuple[str, ...] = ()
    region: str | None = None
    method: str | None = None
    held: bool = False

    @property
    def subject(self) -> str:
        return ", ".join(filter(None, [" and ".join(self.sessions), self.region, self.method]))

    @property
    def verdict(self) -> str:
        """The level that it gives the rows that it applies to."""
        return "warn" if self.held else self.level

    @property
    def regions(self) -> set[str]:
        """What is wrong with one side is wrong with the sum of both."""
        return {self.region, without_side(self.region)} if self.region else set()

    def touches(self, region: str, method: str, has_interval: bool) -> bool:
        """Whether it gives some row of this region and method a verdict."""
        counts = not has_interval if self.held else self.level != "note"
        return counts and region in (self.regions or {region}) and self.method in (None, method)


@dataclass(frozen=True)
class Topic:
    """The findings of one code and level."""

    code: str
    level: str
    findings: Sequence[Finding]

    @property
    def sessions(self) -> list[str]:
        return list(dict.fromkeys(session for finding in self.findings for session in finding.sessions))

    def lines(self) -> list[str]:
        """Each reason once, after all that it is said of."""
        subjects: dict[str, dict[str, None]] = defaultdict(dict)
        for finding in self.findings:
            subjects[finding.reason][finding.subject] = None
        return [f"{'; '.join(each)}: {reason}" if any(each) else reason for reason, each in subjects.items()]

    def __str__(self) -> str:
        first, *others = self.lines()
        return f"{first} ({len(others)} more like it.)" if others else first


def topics(findings: Sequence[Finding]) -> list[Topic]:
    """The gravest first."""
    kinds = defaultdict(list)
    for finding in sorted(findings, key=lambda each: _GRAVITY.index(each.level)):
        kinds[finding.code, finding.level].append(finding)
    return [Topic(code, level, each) for (code, level), each in kinds.items()]


def by_weight(findings: Sequence[Finding], summary: pd.DataFrame) -> tuple[list[Topic], list[Topic]]:
    """The topics that put a row of the `summary` in doubt, and the rest."""
    rows = list(zip(summary["region"], summary["method"], summary["ci_low_percent"].notna(), strict=True))
    grave: list[Finding] = []
    rest: list[Finding] = []
    for finding in findings:
        (grave if any(finding.touches(*row) for row in rows) else rest).append(finding)
    return topics(grave), topics(rest)


def said_of_visits(findings: Sequence[Finding], sessions: Sequence[str]) -> list[Finding]:
    """Where a finding holds for every pair of one of three or more `sessions`, it is said once, of that visit."""
    said, alike = [], defaultdict(list)
    for finding in findings:
        if len(sessions) > 2 and len(finding.sessions) == 2 and set(finding.sessions) <= set(sessions):
            alike[replace(finding, reason="", sessions=())].append(finding)
        else:
            said.append(finding)
    for kind, pairs in alike.items():
        own = {session: [each for each in pairs if session in each.sessions] for session in sessions}
        odd = [session for session in sessions if len(own[session]) == len(sessions) - 1]
        if len(odd) == len(sessions):
            said.append(replace(kind, reason=f"{_usual(pairs)} Every pair of visits shows the like."))
            continue
        said += [
            replace(kind, reason=f"{_usual(own[session])} It shows against every other visit.", sessions=(session,))
            for session in odd
        ]
        said += [each for each in pairs if not set(each.sessions) & set(odd)]
    return said


def _usual(findings: Sequence[Finding]) -> str:
    """The middle one of reasons that differ in a number."""
    return sorted(each.reason for each in findings)[len(findings) // 2]


def with_intervals(findings: Sequence[Finding], methods: Sequence[str]) -> list[Finding]:
    """What the interval of one of these `methods` holds is only a note."""
    return [
        replace(each, level="note")
        if each.held and methods and each.method in (None, *methods)
        else replace(each, held=False)
        for each in findings
    ]


def verdicts(table: Mapping[str, Any], findings: Sequence[Finding]) -> np.ndarray:
    """The `qc` column: the worst level among the findings that apply to each row."""
    columns = {name: np.asarray(table[name]) for name in ("session_from", "session_to", "region", "method")}
    bare = np.isnan(np.asarray(table["ci_low_percent"]))
    worst = np.zeros(len(bare), int)
    for finding in (finding for finding in findings if finding.verdict in LEVELS):
        applies = bare | (not finding.held)
        for session in finding.sessions:
            applies &= (columns["session_from"] == session) | (columns["session_to"] == session)
        applies &= np.isin(columns["region"], [*finding.regions]) if finding.region else True
        applies &= columns["method"] == finding.method if finding.method else True
        worst[applies] = np.maximum(worst[applies], LEVELS.index(finding.verdict))
    return np.array(LEVELS)[worst]


def verdict_alone(findings: Sequence[Finding], session: str, region: str) -> str:
    """Of one visit's own volume. What is wrong with a pair or a method doesn't touch it."""
    own = (each for each in findings if each.sessions in ((), (session,)) and each.touches(region, "", False))
    return max(["pass", *(each.verdict for each in own)], key=LEVELS.index)
