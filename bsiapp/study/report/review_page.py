"""The review page. A rater gets only `Case`s, which have no label, group, time, result or free text."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from urllib.parse import quote

import pandas as pd

from bsiapp.common.methods import METHODS, preference
from bsiapp.record.layout import REVIEW

from ..results.changes import longest_changes
from ..results.findings import Finding, topics
from ..tables.review_key import ReviewKey
from .page import render
from .wording import CHANGE, MAIN_REGIONS, figure, region_title

RESULTS = "group/review_results.js"
_MOST_REGIONS = 5


@dataclass(frozen=True)
class Fault:
    """A warning or failure that is of the scans alone, with the codes of its `visits`."""

    title: str
    level: str
    visits: Sequence[str]


@dataclass(frozen=True)
class Case:
    """One participant to be rated. By their codes, `visits` have a checksum of their scans.

    `pictures` has the files in the rater's folder, by a visit's code, or "" if they are of all, and then by kind.
    """

    code: str
    visits: Mapping[str, str]
    pictures: Mapping[str, Mapping[str, Sequence[str]]]
    faults: Sequence[Fault]

    @property
    def place(self) -> tuple[bool, bool, str]:
        """Failures, then warnings, and else the codes, which are as good as random."""
        return all(each.level != "fail" for each in self.faults), not self.faults, self.code


def review_pages(study: str, cases: Sequence[Case], ratings: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """The rater's page, and the investigator's, which can load the results too. Both start with these `ratings`."""
    content = {"code": study, "participants": list(map(asdict, cases)), "listed": ratings}
    return {
        f"{REVIEW}/index.html": render("review.html", study=content | {"folder": ".", "results": None}),
        "review.html": render("review.html", study=content | {"folder": REVIEW, "results": RESULTS}),
    }


def review_results(
    key: ReviewKey, findings: Mapping[str, Sequence[Finding]], groups: Mapping[str, str], changes: pd.DataFrame
) -> str:
    """The script that the investigator's page loads on request. It is of those who have `findings`."""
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
    people, sessions = {}, defaultdict[str, dict[str, str]](dict)
    for (name, session), (person, visit) in key.codes.items():
        people[name], sessions[name][visit] = person, session
    results = {
        people[name]: {
            "label": name,
            "sessions": sessions[name],
            "group": groups.get(name, ""),
            "report": f"./{quote(name)}.html",
            "lines": [*lines[name], *map(str, topics(own))],
        }
        for name, own in findings.items()
    }
    return f"showResults({json.dumps(results, sort_keys=True)});\n"
