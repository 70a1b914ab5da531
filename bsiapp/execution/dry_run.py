"""`--dry-run`: what would be measured, in which order and with which times. It reads no voxel and writes nothing."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import pandas as pd

from ..bids.nifti import read_header
from ..common.errors import AbsentContentError, InputError, SelectionError
from ..common.settings import Settings
from ..common.words import some
from ..dataset.finding import Dataset
from ..images.reading.coils import read_coil_file
from ..images.reading.gradients import coil_files, visit_gradients
from ..record.kinds import KINDS
from ..study.results.times import time_findings
from ..study.tables.cohort import GROUP_COLUMNS, Records
from ..study.tables.order import in_order
from ..study.tables.visit import Visit, growing_age

COLUMNS = ["participant_id", "session_id", "days", "time_source", "group", "scans", "note"]
# For each code that is no finding: what it is called, and what to do about it.
_OWN_KINDS = {
    "refused": ("Would be refused", ""),
    "unfetched": ("A scan has not been fetched", "Fetch it, with datalad get or git annex get."),
    "skipped": ("Fewer than two visits, so they would be skipped", ""),
    "left-out": ("A session or scan would be left out", ""),
    "ungrouped": ("No group is known", "For a contrast, add a column group to --visits, or give --group-column."),
}
_WITH_EXAMPLE = ("refused", "left-out", "unreadable", "other-kind", "unused-times", "time-conflict", "bad-run")


@dataclass(eq=False)
class _Participant:
    """`notes` has the code, the sessions and the text of each thing that is to be said. No session stands for all."""

    visits: list[Visit] = field(default_factory=list)
    notes: list[tuple[str, tuple[str, ...], str]] = field(default_factory=list)


def dry_run(
    dataset: Dataset, participants: Sequence[str], settings: Settings, group_column: str | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each visit, and lines that sum up what is missing or would be refused."""
    for path in coil_files(settings.gradient_coefficients):
        read_coil_file(path)
    plans = {name: _plan(dataset, name, settings) for name in participants}
    if not any(plan.visits or dataset.is_excluded(name) for name, plan in plans.items()):
        raise SelectionError(f"No T1w scan in {dataset.root} is selected. Check the labels and the filter file.")
    records, groups, lines = (
        Records(dataset.tables, {n: [v.session for v in p.visits] for n, p in plans.items()}),
        dict[str, str](),
        [],
    )
    try:
        for column in [group_column] if group_column else GROUP_COLUMNS:
            groups = groups or records.column(column)
    except InputError as error:
        lines.append(f"The group level would stop: {error}")
    rows = []
    for name, plan in plans.items():
        if name not in groups and len(plan.visits) > 1 and len(plans) > 1:
            plan.notes.append(("ungrouped", (), ""))
        first = min((visit.time.days for visit in plan.visits if visit.time), default=0)
        for visit in plan.visits:
            days, source = (visit.time.days - first, visit.time.source) if visit.time else (math.nan, None)
            said = dict.fromkeys(
                text for _, sessions, text in plan.notes if visit.session in (sessions or [visit.session])
            )
            scans, session = (
                " ".join(scan.name for scan in visit.scans),
                visit.session if visit.session != name else None,
            )
            rows.append((name, session, days, source, groups.get(name), scans, " ".join(filter(None, said))))
    table = pd.DataFrame(rows, columns=COLUMNS)
    # Two decimals, which no spreadsheet takes for a mark of thousands.
    table["days"] = table["days"].map(lambda days: f"{days:.2f}".rstrip("0").rstrip("."), na_action="ignore")
    return table, [*_summary(plans), *lines]


def _plan(dataset: Dataset, name: str, settings: Settings) -> _Participant:
    plan = _Participant()
    try:
        plan.visits = dataset.visits(name, lambda text: plan.notes.append(("left-out", (), f"{text}.")))
        visit_gradients(settings.gradient_coefficients, dataset.root, plan.visits)
    except (InputError, OSError) as error:
        plan.notes.append(("refused", (), f"Refused: {error}"))
        plan.visits = plan.visits or _as_found(dataset, name)
    if len(plan.visits) < 2:
        plan.notes += [] if dataset.is_excluded(name) else [("skipped", (), "Skipped: change needs two visits.")]
        return plan
    plan.notes += [(each.code, each.sessions, each.reason) for each in time_findings(plan.visits)]
    if age := growing_age(plan.visits):
        plan.notes.append(("growth", (), f"At {age:.3g} years the skull may grow, so its growth is kept."))
    lost = 0
    for visit in plan.visits:
        here, errors = (visit.session,), list[InputError]()
        plan.notes += [(code, here, text) for code, text in visit.remarks if code == "other-kind"]
        for scan in visit.scans:
            try:
                read_header(scan)
            except InputError as error:
                errors.append(error)
        code = "unreadable" if len(errors) == len(visit.scans) else "bad-run"
        plan.notes += [("unfetched" if isinstance(e, AbsentContentError) else code, here, str(e)) for e in errors]
        lost += code == "unreadable"
    if len(plan.visits) - lost < 2:
        plan.notes.append(("refused", (), "Refused: Fewer than two visits can be read."))
    plan.notes = [(code, at, text.replace(f"{dataset.root}/", "")) for code, at, text in plan.notes]
    return plan


def _as_found(dataset: Dataset, name: str) -> list[Visit]:
    """The visits of one who is refused, so that the table can still be filled in."""
    with suppress(OSError):
        scans = dataset.scans(name)
        times = dataset.timing(name, scans).times
        return [Visit(each, tuple(scans[each]), times.get(each)) for each in in_order(scans, times, dataset.order)]
    return []


def _summary(plans: dict[str, _Participant]) -> Iterator[str]:
    named: dict[str, dict[str, str]] = defaultdict(dict)
    for name, plan in plans.items():
        for code, _, text in plan.notes:
            named[code].setdefault(name, text)
    ready = [plan for name, plan in plans.items() if len(plan.visits) > 1 and name not in named["refused"]]
    dated = sum(sum(bool(visit.time) for visit in plan.visits) > 1 for plan in plans.values())
    visits = sum(len(plan.visits) for plan in ready)
    yield f"{len(ready)} of {len(plans)} participants would be measured, at {visits} visits. {dated} have times."
    for code, texts in ((code, texts) for code, texts in named.items() if texts):
        title, remedy = _OWN_KINDS.get(code) or KINDS[code][:2]
        example = re.sub("^Refused: ", "", next(iter(texts.values()))) if code in _WITH_EXAMPLE else ""
        remedy = "Fill in days in this table, and give it as --visits." if code == "undated" else remedy
        yield " ".join(filter(None, [f"{title}: {some(list(texts))}.", example, remedy]))
