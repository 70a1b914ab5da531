"""The order and times that the group level used, and what must be said of them."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from bsiapp.common.errors import some
from bsiapp.record.model import SavedVisit

from ..results.plausibility import unknown_order
from ..results.view import Results
from ..tables.visit import Visit, against_labels, days_from_first, growing_age

Visits = Mapping[str, Sequence[Visit]]
_SAME_DAYS = 0.02  # the dry run's table has two decimals


def alike(visits: Sequence[Visit], saved: Sequence[SavedVisit]) -> bool:
    """Whether they have one order and the same intervals."""
    if [(each.session, bool(each.time)) for each in visits] != [
        (each.session, each.days is not None) for each in saved
    ]:
        return False
    shifts = [a.time.days - b.days for a, b in zip(visits, saved, strict=True) if a.time and b.days is not None]
    return max(shifts, default=0) - min(shifts, default=0) < _SAME_DAYS


def visits_table(visits: Visits, groups: Mapping[str, str]) -> pd.DataFrame:
    """The order and times that were used, in the form that `--visits` takes."""
    rows = []
    for name, own in visits.items():
        days = days_from_first(own)
        rows += [(name, v.session, days[v.session], v.time and v.time.source, groups.get(name)) for v in own]
    return pd.DataFrame(rows, columns=["participant_id", "session_id", "days", "time_source", "group"])


def planned(visits: Visits) -> list[str]:
    return [name for name, own in visits.items() if any(visit.time and visit.time.nominal for visit in own)]


def time_notes(visits: Visits, renewed: Sequence[str], results: Mapping[str, Results]) -> Iterator[str]:
    """`renewed` are the participants whose results got other times here."""
    if renewed:
        yield (
            f"The times or order of {some(renewed)} are not those in their own files, which were left as they are. "
            "To update those too, rerun the participant level with the same options; it measures no image again."
        )
    if names := planned(visits):
        yield f"The times of {some(names)} are only planned, so their rates are rough. Give real ones with --visits."
    days = {name: {v.session: v.time.days for v in own if v.time} for name, own in visits.items()}
    if names := [name for name, own in days.items() if against_labels(own)]:
        yield f"The times of {some(names)} contradict the order of their sessions' labels. Check them in visits.tsv."
    if names := [name for name, own in visits.items() if any(visit.guessed_after for visit in own)]:
        yield f"Rows of {some(names)} fail. {unknown_order(visits[names[0]])}"
    for code in ("time-conflict", "unused-times"):
        said = {name: text for name, own in visits.items() for each, text in own[0].remarks if each == code}
        if said:
            yield f"{next(iter(said.values()))} The like holds for {some(list(said))}."
    kept = {name for name, each in results.items() if each.record.settings.growing}
    if kept:
        yield f"The skulls of {some(sorted(kept))} may grow, so the scanner's drift stays in their results."
    if names := [name for name in results if name not in kept and growing_age(visits.get(name, ()))]:
        yield (
            f"By their ages the skulls of {some(names)} may grow, but that growth was removed as the scanner's scale. "
            "Run the participant level for them again, with those ages."
        )
