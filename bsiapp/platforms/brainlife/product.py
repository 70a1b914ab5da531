"""product.json, which Brainlife shows and keeps in its database."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from bsiapp.record.standing import Standing
from bsiapp.study.report.wording import by_interest, sentence
from bsiapp.study.results.changes import change_table, longest_changes
from bsiapp.study.results.findings import Finding, by_weight
from bsiapp.study.results.view import Results, summaries

_MOST_MESSAGES, _MOST_RESULTS, _MOST_NAMES = 30, 100, 10
# By the code of their finding, whose own remedy names files and flags that Brainlife doesn't have.
_GAPS = {
    "unknown-order": "The order of visits is unknown for {}, so their rows fail. Set the key session_order.",
    "undated": "The times of visits are unknown for {}, so yearly rates are missing. Set the key times.",
    "planned-time": "The times of visits are only guessed from the sessions' labels for {}. Set the key times.",
}

Message = dict[str, str]


def message(kind: str, text: str) -> Message:
    """Brainlife shows it as plain text."""
    return {"type": kind, "msg": text[:500]}


def describe_results(
    participants: Sequence[str],
    finished: Mapping[str, Results],
    others: Mapping[str, Standing],
    ungrouped: Collection[str],
    status: int,
    group_status: int,
) -> dict[str, Any]:
    """The answers come first, and then what puts them in doubt."""
    findings = {name: each.findings for name, each in finished.items()}
    answers, summary = [], []
    doubts = list(_gaps(findings, ungrouped))
    if group_status:
        doubts.append(message("error", f"The group level failed (status {group_status}); see the error log."))
    for name in participants:
        if name not in finished:
            reason = (
                name in others and others[name].reason
            ) or f"was not measured (status {status}); see the error log"
            doubts.append(message("error", f"{name} {reason}"))
            continue
        rows = by_interest(summaries([finished[name]]))
        answers.append(message("info", f"{name}: {sentence(rows.iloc[0].to_dict())}"))
        for topic in (topic for topic in by_weight(findings[name], rows)[0] if topic.code not in _GAPS):
            doubts.append(message("error" if topic.level == "fail" else "warning", f"{name}: {topic}"))
        summary += _records(rows)
    doubts.sort(key=lambda doubt: doubt["type"] != "error")
    return {
        "brainlife": [*answers[: max(_MOST_MESSAGES // 2, _MOST_MESSAGES - len(doubts))], *doubts][:_MOST_MESSAGES],
        "summary": summary[:_MOST_RESULTS],
        "results": _records(longest_changes(change_table([each.changes for each in finished.values()]))),
    }


def _gaps(findings: dict[str, list[Finding]], ungrouped: Collection[str]) -> Iterator[Message]:
    lacking = {
        text: [name for name, own in findings.items() if any(each.code == code for each in own)]
        for code, text in _GAPS.items()
    }
    if len(findings) > 1:
        lacking["The group is unknown for {}. Set the key groups."] = [name for name in findings if name in ungrouped]
    for text, names in lacking.items():
        more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
        if names:
            yield message("warning", text.format(", ".join(names[:_MOST_NAMES]) + more))


def _records(rows: pd.DataFrame) -> list[dict[str, Any]]:
    return list(json.loads(rows.head(_MOST_RESULTS).round(6).to_json(orient="records")))
