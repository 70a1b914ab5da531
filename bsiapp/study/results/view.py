"""A record under the visits' order and times: all that a participant's tables and page, and the group level, read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from bsiapp.bids.sharing import shareable
from bsiapp.record.model import Observation, Record

from ..tables.visit import Visit, growing_age
from .changes import Columns, change_columns, change_table
from .findings import Finding, said_of_visits, verdicts, with_intervals
from .plausibility import change_findings
from .reasons import worded
from .summary import Row, leading_rows, lone_rows, summary_table
from .times import time_findings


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
