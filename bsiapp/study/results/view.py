"""A record under the visits' order and times: all that a participant's tables and page, and the group level, read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from bsiapp.bids.session import Session
from bsiapp.bids.sharing import shareable
from bsiapp.common.errors import UnreadTimesError
from bsiapp.record.model import Observation, Record
from bsiapp.record.standing import Standing

from ..tables.schedule import Schedule
from ..tables.visit import Visit, growing_age
from .changes import Columns, change_columns, change_table
from .findings import Finding, said_of_visits, verdicts, with_intervals
from .plausibility import change_findings, time_findings
from .reasons import worded
from .summary import Row, leading_rows, lone_rows, summary_table


@dataclass(frozen=True, eq=False)
class Results:
    """`visits` are the record's sessions, from the first to the last."""

    record: Record
    visits: Sequence[Visit]
    changes: Columns
    findings: list[Finding]

    @classmethod
    def of(cls, record: Record, visits: Sequence[Visit], copies: Sequence[Observation] = ()) -> "Results":
        """`copies` are the findings of scans that are filed twice."""
        changes, main = change_columns(record, visits), record.main
        age = growing_age(visits) if record.settings.growing else None
        of_tables = (replace(each, reason=shareable(each.reason)) for each in time_findings(visits))
        found = [*map(worded, [*record.findings, *copies]), *of_tables, *change_findings(changes, age)]
        with_error = [each.method for each in main.volumes if each.variance]
        measured = [visit.session for visit in visits if visit.session in main.sessions]
        findings = said_of_visits(with_intervals(found, with_error), measured)
        return cls(record, visits, changes | {"qc": verdicts(changes, findings).astype(object)}, findings)

    @cached_property
    def measured(self) -> list[Visit]:
        return [visit for visit in self.visits if visit.session in self.record.main.sessions]

    @cached_property
    def table(self) -> pd.DataFrame:
        return change_table([self.changes])

    @cached_property
    def leading(self) -> list[Row]:
        if len(self.visits) == 1:
            return list(lone_rows(self.record, self.findings))
        return list(leading_rows(self.changes, self.findings, self.measured))

    @cached_property
    def summary(self) -> pd.DataFrame:
        return summary_table(self.record, self.leading, self.visits)

    @property
    def failure(self) -> str:
        """Why rows failed quality control."""
        return " ".join(dict.fromkeys(each.reason for each in self.findings if each.level == "fail"))


def summaries(results: Sequence[Results]) -> pd.DataFrame:
    """As one table, with a `participant_id`."""
    table = pd.concat({each.record.participant: each.summary for each in results}, names=["participant_id", None])
    return table.reset_index("participant_id").reset_index(drop=True)


def current_results(
    standings: Mapping[str, Standing], schedule: Schedule
) -> tuple[dict[str, Results], dict[str, Standing]]:
    """And the standings of all others."""
    results, others = dict[str, Results](), dict[str, Standing]()
    for name, standing in standings.items():
        if standing.status != "current" or not standing.stored:
            others[name] = standing
            continue
        record, root = standing.stored.record, schedule.tables.root
        sessions = [Session(each, tuple(root / scan.path for scan in own)) for each, own in record.inputs.scans.items()]
        try:
            visits = schedule.visits(name, sessions, standing.stored, standing.checked)
        except UnreadTimesError as error:
            others[name] = replace(standing, status="failed", reason=shareable(str(error)))
            continue
        if standing.checked and bool(growing_age(visits)) != record.settings.growing:
            reason = "by its age the skull " + ("no longer grows" if record.settings.growing else "may grow")
            others[name] = replace(standing, status="stale", reason=reason)
        else:
            results[name] = Results.of(record, visits, standing.copies)
    return results, others
