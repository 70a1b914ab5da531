"""`--dry-run`: what would be measured, in which order and with which times. It opens no image, and writes nothing."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import pandas as pd

from ..bids.nifti import read_header
from ..common.errors import AbsentContentError, InputError, SelectionError, UsageError, some
from ..common.settings import Settings
from ..dataset.finding import Dataset
from ..dataset.ledger import Ledger
from ..images.reading.coils import read_coil_file
from ..images.reading.gradients import coil_files, visit_gradients
from ..record.kinds import KINDS
from ..record.progress import Progress
from ..record.standing import ALL_SESSIONS, Status
from ..record.store import Shelf
from ..study.results.plausibility import time_findings
from ..study.stats.rows import EVERYONE
from ..study.tables.cohort import Cohort
from ..study.tables.times.timetable import Timetable
from ..study.tables.visit import Visit, days_from_first, growing_age, in_order
from .planning import job_for

COLUMNS = ["participant_id", "session_id", "days", "time_source", "group", "scans", "note", "status"]
# For each code that is no finding: what it is called, and what to do about it.
_OWN_KINDS = {
    "refused": ("Would be refused", ""),
    "unfetched": ("A scan has not been fetched", "Fetch it, with datalad get or git annex get."),
    "skipped": ("No scan, so they would be skipped", ""),
    "stale": ("The results are stale, and would be measured again", ""),
    "failed": ("The last run failed", ""),
    "withdrawn": ("Withdrawn, with results that the group level leaves out", ""),
    "more": ("More would be measured, beside the results that there are", ""),
    "left-out": ("A session or scan would be left out", ""),
    "ungrouped": ("No group is known", "For a contrast, add a column group to --visits, or give --group-column."),
}
_WITH_EXAMPLE = (
    "refused",
    "stale",
    "failed",
    "left-out",
    "unreadable",
    "other-kind",
    "unused-times",
    "time-conflict",
    "bad-run",
)


@dataclass(eq=False)
class _Participant:
    """`notes` has the code, the sessions and the text of each thing that is to be said. No session stands for all."""

    visits: list[Visit] = field(default_factory=list)
    notes: list[tuple[str, tuple[str, ...], str]] = field(default_factory=list)
    status: Status = "new"


def dry_run(
    ledger: Ledger,
    labels: Sequence[str] | None,
    settings: Settings,
    group_column: str | None = None,
    blind: bool = False,
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each visit, and lines that sum up what is missing or would be refused."""
    for path in coil_files(settings.gradient_coefficients):
        read_coil_file(path)
    dataset = ledger.dataset
    plans = {name: _plan(ledger, name, settings) for name in dataset.participants(labels)}
    if not any(plan.visits or dataset.is_excluded(name) for name, plan in plans.items()):
        raise SelectionError(f"No T1w scan in {dataset.root} is selected. Check the labels and the filter file.")
    if not labels:
        plans = {
            name: plans.get(name) or _with_status(_Participant(), ledger, name, settings) for name in ledger.names()
        }
    cohort, groups, lines = (
        Cohort(dataset.tables, {n: [v.session for v in p.visits] for n, p in plans.items()}),
        dict[str, str](),
        [],
    )
    try:
        groups = dict.fromkeys(plans, EVERYONE) if blind else cohort.groups(group_column)
    except (InputError, UsageError) as error:
        lines.append(f"The group level would stop: {error}")
    rows = []
    for name, plan in plans.items():
        if name not in groups and len(plan.visits) > 1 and len(plans) > 1 and plan.status != "withdrawn":
            plan.notes.append(("ungrouped", (), ""))
        since_first = days_from_first(plan.visits)
        for visit in plan.visits:
            days, source = since_first[visit.session], visit.time and visit.time.source
            said = dict.fromkeys(
                text for _, sessions, text in plan.notes if visit.session in (sessions or [visit.session])
            )
            scans, session = (
                " ".join(scan.name for scan in visit.scans),
                visit.session if visit.session != name else None,
            )
            rows.append(
                (name, session, days, source, groups.get(name), scans, " ".join(filter(None, said)), plan.status)
            )
    table = pd.DataFrame(rows, columns=COLUMNS)
    # Two decimals, which no spreadsheet takes for a mark of thousands.
    table["days"] = table["days"].map(lambda days: f"{days:.2f}".rstrip("0").rstrip("."), na_action="ignore")
    return table, [*_summary(plans), *lines]


def _plan(ledger: Ledger, name: str, settings: Settings) -> _Participant:
    return _with_status(_visits_and_notes(ledger, name, settings), ledger, name, settings)


def _with_status(plan: _Participant, ledger: Ledger, name: str, settings: Settings) -> _Participant:
    """Results are stale if this command would replace them. Where it would measure nothing, the ledger decides."""
    shelf = Shelf(ledger.output, name)
    try:
        stored = shelf.read()
    except InputError as error:
        return replace(plan, status="stale", notes=[*plan.notes, ("stale", (), f"Stale: {error}")])
    if not stored:
        status: Status = "failed" if (reason := shelf.failure()) else "new"
    elif not plan.visits or any(code == "refused" for code, _, _ in plan.notes):
        status, reason = (standing := ledger.standing(name)).status, standing.reason
    else:
        job = job_for(ledger, plan.visits, settings, Progress(name, None))
        whole = shelf.is_whole(stored.record) and not stored.outdated
        causes = job.outdates(stored) or ["its last run didn't finish, or files are missing"] * (not whole)
        failure = shelf.failure() if causes else ""
        status, reason = "failed" if failure else "stale" if causes else "current", failure or "; ".join(causes)
        plan.notes += [("more", (), "")] * (not causes and bool(job.to_measure(stored)))
    if stored and not plan.visits and status != "current":
        plan.visits, plan.notes = [Visit(session, (), None) for session in stored.record.runs], []
    said = f"{status.capitalize()}: {reason.removeprefix('failed: ').rstrip('.')}."
    return replace(plan, status=status, notes=[*plan.notes, *[(status, (), said)] * bool(reason)])


def _visits_and_notes(ledger: Ledger, name: str, settings: Settings) -> _Participant:
    plan, dataset = _Participant(), ledger.dataset
    try:
        stored = Shelf(ledger.output, name).readable()
        plan.visits = dataset.visits(name, lambda text: plan.notes.append(("left-out", (), f"{text}.")), stored)
        visit_gradients(settings.gradient_coefficients, dataset.root, plan.visits)
    except (InputError, OSError) as error:
        plan.notes.append(("refused", (), f"Refused: {error}"))
        plan.visits = plan.visits or _as_found(dataset, name)
    if not plan.visits:
        plan.notes += [] if dataset.is_excluded(name) else [("skipped", (), "")]
        return plan
    plan.notes += [(each.code, each.sessions, each.reason) for each in time_findings(plan.visits)]
    if age := growing_age(plan.visits):
        plan.notes.append(("growth", (), f"At {age:.3g} years the skull may grow, so its growth is kept."))
    lost = 0
    for visit in plan.visits:
        here, errors = (visit.session,), list[InputError]()
        plan.notes += [("other-kind", here, visit.choice)] * bool(visit.choice)
        for scan in visit.scans:
            try:
                read_header(scan)
            except InputError as error:
                errors.append(error)
        code = "unreadable" if len(errors) == len(visit.scans) else "bad-run"
        plan.notes += [("unfetched" if isinstance(e, AbsentContentError) else code, here, str(e)) for e in errors]
        lost += code == "unreadable"
    if lost and len(plan.visits) - lost < 2:
        plan.notes.append(("refused", (), "Refused: Fewer than two visits can be read."))
    plan.notes = [(code, at, text.replace(f"{dataset.root}/", "")) for code, at, text in plan.notes]
    return plan


def _as_found(dataset: Dataset, name: str) -> list[Visit]:
    """The visits of one who is refused, so that the table can still be filled in."""
    with suppress(OSError):
        scans = dataset.scans(name)
        times = Timetable(dataset.tables).of(name, scans).times
        return [Visit(n, tuple(scans[n]), times.get(n)) for n in in_order(scans, times, dataset.given.order)]
    return []


def _summary(plans: dict[str, _Participant]) -> Iterator[str]:
    named: dict[str, dict[str, str]] = defaultdict(dict)
    for name, plan in plans.items():
        for code, _, text in plan.notes:
            named[code].setdefault(name, text)
    plans = {name: plan for name, plan in plans.items() if plan.status != "withdrawn"}
    able = [plan for name, plan in plans.items() if plan.visits and name not in named["refused"]]
    ready = [plan for plan in able if plan.status != "current" or any(code == "more" for code, _, _ in plan.notes)]
    dated = sum(sum(bool(visit.time) for visit in plan.visits) > 1 for plan in plans.values())
    visits = sum(len(plan.visits) for plan in ready)
    yield f"{len(ready)} of {len(plans)} participants would be measured, at {visits} visits. {dated} have times."
    if len(ready) < len(able):
        yield f"{len(able) - len(ready)} are measured already."
    if all(len(plan.visits) < 2 for plan in plans.values()):
        yield ALL_SESSIONS
    for code, texts in ((code, texts) for code, texts in named.items() if texts):
        title, remedy = _OWN_KINDS.get(code) or KINDS[code][:2]
        example = re.sub("^(Refused|Stale|Failed): ", "", next(iter(texts.values()))) if code in _WITH_EXAMPLE else ""
        remedy = "Fill in days in this table, and give it as --visits." if code == "undated" else remedy
        yield " ".join(filter(None, [f"{title}: {some(list(texts))}.", example, remedy]))
