"""The results of those whose records hold under the present tables too."""

from collections.abc import Mapping
from dataclasses import replace

from bsiapp.bids.session import Session
from bsiapp.bids.sharing import shareable
from bsiapp.common.errors import UnreadTimesError
from bsiapp.record.standing import Standing

from ..tables.schedule import Schedule
from ..tables.visit import growing_age
from .view import Results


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
