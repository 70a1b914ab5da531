"""review.html. It holds no group and no result, and its order ignores the groups, so that a rater stays blind."""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from urllib.parse import quote

import pandas as pd

from bsiapp.common.methods import METHODS, preference
from bsiapp.record.kinds import KINDS
from bsiapp.record.model import Picture

from ..results.changes import longest_changes
from ..results.findings import Finding, Topic, topics
from ..tables.exclusions import RATING, Listed
from .page import render
from .wording import CHANGE, MAIN_REGIONS, figure, region_title

RESULTS = "group/review_results.js"
_MOST_LINES, _MOST_REGIONS = 4, 5


@dataclass(frozen=True, eq=False)
class Case:
    """One participant to be rated.

    `scans` has each visit's checksums, in the visits' order. `mismatch` is the largest difference that registration
    left between two visits.
    """

    name: str
    group: str
    scans: Mapping[str, Sequence[str | None]]
    pictures: Sequence[Picture]
    findings: Sequence[Finding]
    mismatch: float

    @cached_property
    def topics(self) -> list[Topic]:
        return topics(self.findings)

    @property
    def doubt(self) -> tuple[Any, ...]:
        """Failures, then warnings that a picture shows, then other warnings, then the mismatch.

        Ties are shuffled, since labels often follow the groups.
        """
        warned = [KINDS[topic.code] for topic in self.topics if topic.level == "warn"]
        visible = sum(bool(kind.picture) for kind in warned)
        failed = any(topic.level == "fail" for topic in self.topics)
        return failed, visible, len(warned), self.mismatch, _digest(self.name)


def review_page(cases: Sequence[Case], listed: Sequence[Listed]) -> str:
    """The rows that were `listed` in `--exclude` are its first ratings, so that saving again loses none."""
    masked = _labels_tell_groups(cases)
    ordered = sorted(cases, key=lambda case: case.doubt, reverse=True)
    rows = [
        {
            "participant_id": each.participant,
            "session_id": each.session,
            RATING: each.rating,
            "reason": each.reason,
            "filename": each.scan,
            "checksum": each.checksum,
        }
        for each in listed
    ]
    study = {
        "participants": [_described(case, f"no. {n}" if masked else case.name) for n, case in enumerate(ordered, 1)],
        "titles": {code: kind.title for code, kind in KINDS.items()},
        "listed": rows,
        "results": RESULTS,
    }
    return render("review.html", study=study)


def review_results(cases: Sequence[Case], changes: pd.DataFrame) -> str:
    """The script that the page loads when the rater asks for groups and results."""
    ours = [name for name in changes["method"].unique() if name in METHODS]
    rows = changes[changes["method"] == min(ours, key=preference, default=None)]
    regions = [name for name in MAIN_REGIONS if name in set(rows["region"].unique())] or rows["region"].unique()
    rows = rows[rows["region"].isin(regions[:_MOST_REGIONS])]
    lines = defaultdict(list)
    for row in longest_changes(rows.astype(dict.fromkeys(rows.select_dtypes("category"), object))).to_dict("records"):
        change = figure(*(row[name] for name in CHANGE))
        lines[row["participant_id"]].append(
            f"{region_title(row['region'])}, {row['session_from']} to {row['session_to']}, %: {change}"
        )
    results = {
        case.name: {
            "group": case.group,
            "report": f"./{quote(case.name)}.html",
            "lines": [*lines[case.name], *(str(topic) for topic in case.topics if KINDS[topic.code].telling)],
        }
        for case in cases
    }
    return f"showResults({json.dumps(results)});\n"


def _described(case: Case, label: str) -> dict[str, Any]:
    def urls(session: str, kind: str) -> list[str]:
        return [f"./{quote(each.file)}" for each in case.pictures if (each.session, each.kind) == (session, kind)]

    aligned = [session for session in case.scans if urls(session, "aligned")]

    def visits() -> Iterator[dict[str, Any]]:
        for session, checksums in case.scans.items():
            others, own = [each for each in aligned if each != session], urls(session, "difference")
            against = others[0] if len(others) == 1 else "the median of all visits"
            yield {
                "id": session,
                "checksum": f"sha256:{_digest(*sorted(map(str, checksums)))[:12]}",
                "level": next((topic.level for topic in case.topics if session in topic.sessions), ""),
                "aligned": urls(session, "aligned"),
                "scan": urls(session, "scan"),
                "difference": own or (urls("", "difference") if session in aligned else []),
                "subtraction": f"{session} minus {against}" if own else "The last visit minus the first",
            }

    def lines(topic: Topic) -> list[str]:
        said = ["; ".join(topic.sessions)] if KINDS[topic.code].telling else topic.lines()
        more = [f"And {len(said) - _MOST_LINES} more."] * (len(said) > _MOST_LINES)
        return [line.replace(case.name, label) for line in [*said[:_MOST_LINES], *more] if line]

    return {
        "id": case.name,
        "label": label,
        "visits": list(visits()),
        "outlines": urls("", "outlines"),
        "focal": urls("", "focal"),
        "findings": [{"code": topic.code, "level": topic.level, "lines": lines(topic)} for topic in case.topics],
    }


def _labels_tell_groups(cases: Sequence[Case]) -> bool:
    """As sub-HC01 and sub-MS01 do: what is left of a label without its digits belongs to one group."""
    groups = defaultdict(set)
    for case in cases:
        groups[re.sub(r"\d", "", case.name)].add(case.group)
    count = len({case.group for case in cases})
    return 1 < count <= len(groups) <= max(count, len(cases) / 2) and all(len(own) == 1 for own in groups.values())


def _digest(*texts: str) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()
