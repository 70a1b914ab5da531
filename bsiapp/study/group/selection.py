"""Which rows are analysed, and who that leaves out."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bsiapp.bids.tables import label_matcher
from bsiapp.common.errors import UsageError, some

from ..tables.exclusions import Listed
from .gather import Study

Omission = tuple[str, str, str]  # who, what was left out, and why


class Selection:
    """`usable` marks the rows of a study's changes that are left, and `listed` has the rows of `--exclude`.

    `stages` has what was usable after each step, by its reason; and `visits` each participant's from their baseline.
    """

    def __init__(self, study: Study) -> None:
        changes, self._study = study.changes, study
        self._changes, self._sessions = changes, study.sessions()
        self.usable = pd.Series(True, changes.index)
        self.omissions: list[Omission] = []
        self.notes: list[str] = []
        self.listed: list[Listed] = []
        self.stages: dict[str, pd.Series] = {}
        self.visits = study.visits

    def without_failures(self, include_failed: bool) -> None:
        changes = self._changes
        passed = changes["change_ml"].notna() & ((changes["qc"] != "fail") | include_failed)
        counts = (~passed).groupby(changes["participant_id"], observed=True).agg(["sum", "size"]).query("sum > 0")
        for name, failed, rows in counts.itertuples():
            part = f"{failed} of {rows} rows" if failed < rows else "everything"
            results = self._study.results.get(name)
            self.omissions.append((name, part, f"failed quality control. {results.failure if results else ''}".strip()))
        self.usable &= passed
        self.stages["failed quality control"] = self.usable.copy()

    def without_listed(self, path: Path, listed: Sequence[Listed]) -> None:
        participant_of, people, visits, unknown = label_matcher("sub", self._sessions), set(), [], []
        for each in listed:
            name = participant_of(each.participant)
            # What the participant level left out has no results, and is no mistake.
            folders = self._study.tables.sessions(name) if name else []
            session = label_matcher("ses", {*self._sessions.get(name, ()), *folders})(each.session)
            self.listed.append(replace(each, participant=name or each.participant, session=session or each.session))
            if not each.excludes:
                continue
            if not name or bool(session) != bool(each.session):
                unknown.append(str(each))
            elif each.scan and not any(map(each.names, self._runs(name, session))):
                self.omissions.append((name, f"{session} {each.scan}", each.why))
            else:
                visits += [(name, session)] * bool(session)
                people |= set() if session else {name}
                again = f"; {each.scan} is in its results, so rerun the participant level with --exclude"
                self.omissions.append((name, session or "everything", each.why + again * bool(each.scan)))
        self.usable &= ~self._changes["participant_id"].isin(people)
        self._without(visits)
        self.stages["excluded by the investigators"] = self.usable.copy()
        if unsure := [str(each) for each in self.listed if each.rating == "unsure"]:
            self.notes.append(f"Visits that were rated unsure are included: {some(unsure)}.")
        if unknown:
            self.notes.append(f"{path.name} lists what has no results, so check its spelling: {', '.join(unknown)}.")

    def _runs(self, name: str, session: str) -> list[Path]:
        """Those that were measured."""
        results = self._study.results.get(name)
        return list(map(Path, results.record.runs.get(session, ()))) if results else []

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
        self.stages["no change from the new baseline"] = self.usable.copy()
        gone = set(earlier)
        self.visits = {name: [v for v in self.visits[name] if (name, v.session) not in gone] for name in starts}
        self.notes.append(f"Change is counted from {max(starts.values())}. Earlier visits are left out.")

    def _without(self, visits: Sequence[tuple[str, str]]) -> None:
        for column in ("session_from", "session_to") if visits else ():
            self.usable &= ~pd.MultiIndex.from_frame(self._changes[["participant_id", column]]).isin(visits)
