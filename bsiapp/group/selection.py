"""Which rows are analysed, and who that leaves out."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from ..bids.cohort import read_exclusions
from ..bids.tables import label_matcher
from ..derivatives.reading import failure_reasons
from ..errors import UsageError

Omission = tuple[str, str, str]  # who, what was left out, and why


class Selection:
    """`usable` marks the rows of `changes` that are left. `sessions` has each participant's, in order."""

    def __init__(self, changes: pd.DataFrame, sessions: Mapping[str, Sequence[str]]) -> None:
        self._changes, self._sessions = changes, sessions
        self.usable = pd.Series(True, changes.index)
        self.omissions: list[Omission] = []
        self.notes: list[str] = []

    def without_failures(self, output: Path, include_failed: bool) -> None:
        changes = self._changes
        passed = changes["change_ml"].notna() & ((changes["qc"] != "fail") | include_failed)
        counts = (~passed).groupby(changes["participant_id"], observed=True).agg(["sum", "size"]).query("sum > 0")
        for name, failed, rows in counts.itertuples():
            part = f"{failed} of {rows} rows" if failed < rows else "everything"
            self.omissions.append((name, part, f"failed quality control. {failure_reasons(output, name)}".strip()))
        self.usable &= passed

    def without_listed(self, path: Path) -> None:
        participant_of, people, visits, unknown = label_matcher("sub", self._sessions), set(), [], []
        for row in read_exclusions(path):
            name, reason = participant_of(row["participant_id"]), row.get("reason") or f"listed in {path.name}"
            session = label_matcher("ses", self._sessions.get(name, ()))(row.get("session_id", ""))
            if not name or bool(session) != ("session_id" in row):
                unknown.append(f"{row['participant_id']} {row.get('session_id', '')}".strip())
                continue
            visits += [(name, session)] * bool(session)
            people |= set() if session else {name}
            self.omissions.append((name, session or "everything", reason))
        self.usable &= ~self._changes["participant_id"].isin(people)
        self._without(visits)
        if unknown:
            self.notes.append(f"{path.name} lists what has no results, so check its spelling: {', '.join(unknown)}.")

    def from_session(self, label: str) -> None:
        """Each participant's visits before that one are left out, and all of one who lacks it."""
        starts = {name: label_matcher("ses", own)(label) for name, own in self._sessions.items() if own}
        if not any(starts.values()):
            raise UsageError(f"No participant has a session {label}. Check --rebaseline.")
        earlier = []
        for name, start in starts.items():
            own = self._sessions[name]
            earlier += [(name, session) for session in own[: own.index(start) if start else None]]
            if start in ("", own[-1]):
                self.omissions.append(
                    (name, "everything", f"no visit {'after' if start else 'at'} {label}, the new baseline")
                )
        self._without(earlier)
        self.notes.append(f"Change is counted from {max(starts.values())}. Earlier visits are left out.")

    def _without(self, visits: Sequence[tuple[str, str]]) -> None:
        for column in ("session_from", "session_to") if visits else ():
            self.usable &= ~pd.MultiIndex.from_frame(self._changes[["participant_id", column]]).isin(visits)
