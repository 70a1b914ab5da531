"""Those without current results: why, and the command that mends it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from bsiapp.common.errors import some
from bsiapp.record.model import Record
from bsiapp.record.standing import Standing, erasing_command, measuring_command

from ..results.reasons import worded


def why_absent(name: str, standing: Standing, usual: Record | None) -> str:
    """Someone who has no record is to be measured as the `usual` one was."""
    if standing.status == "withdrawn":
        return f"withdrawn: {standing.reason}. To erase its results: {erasing_command([name])}"
    if standing.status == "new" and standing.reason:
        return standing.reason
    command = measuring_command([name], standing.stored.record if standing.stored else usual)
    if standing.status == "failed":
        return f"{'stale: ' * bool(standing.stored)}{standing.reason.rstrip('.')}. Then run: {command}"
    return f"{f'stale: {standing.reason}' if standing.stored else 'no results'}. To measure it: {command}"


def standing_notes(standings: Mapping[str, Standing]) -> Iterator[str]:
    """Of those whose results are left out, and of scans that could not be compared."""
    alike: dict[str, list[str]] = defaultdict(list)
    for name, each in standings.items():
        if each.stored and each.status in ("stale", "failed"):
            alike[measuring_command((), each.stored.record)].append(name)
    for names in alike.values():
        stored = standings[names[0]].stored
        command = measuring_command(names, stored.record if stored else None)
        yield f"Left out as stale: {_with_reasons(names, standings)}. To measure them again: {command}"
    if names := [name for name, each in standings.items() if each.status == "withdrawn"]:
        yield (
            f"Left out as withdrawn, since the dataset no longer has their scans: {some(names)}. "
            f"To erase their results: {erasing_command(names)}"
        )
    if names := [name for name, each in standings.items() if each.copies and each.status == "current"]:
        yield f"Scans are filed twice, so rows of {some(names)} fail. {worded(standings[names[0]].copies[0]).reason}"
    if names := [name for name, each in standings.items() if each.unread]:
        yield f"Scans of {some(names)} can't be read now, and are taken to be those that were measured."


def _with_reasons(names: Sequence[str], standings: Mapping[str, Standing]) -> str:
    return some([f"{name} ({standings[name].reason.rstrip('.')})" for name in names])
