"""What a new record changes of the one that it replaces."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..common.methods import preference
from .layout import ALONE
from .model import Comparison, Observation, Record, Volumes, with_nulls


def reproduces(new: Record, old: Record) -> bool:
    """Whether nothing of the `old` one is lost by replacing it."""
    compared = {(each.kind, each.scheme, *each.sessions): each.volumes for each in new.comparisons}
    numbers = (own in compared.get((c.kind, c.scheme, *c.sessions), ()) for c in old.comparisons for own in c.volumes)
    volumes = (row in with_nulls(new.tables.get(ALONE, [])) for row in with_nulls(old.tables.get(ALONE, [])))
    return all([*numbers, *volumes]) and {*old.files} <= {*new.files} and bool(new.recovery) >= bool(old.recovery)


def with_revision(new: Record, old: Record, causes: Sequence[str], kept_as: str | None) -> Record:
    """With a note of why it was measured again, how far that moved the result, and where the `old` one is kept."""
    if not kept_as:  # nothing has moved, so what was said of the last revision still holds
        return replace(new, findings=[*new.findings, *(each for each in old.findings if each.code == "revised")])
    now, before = ([name for v in each.main.volumes for name in (v.method, v.region)] for each in (new, old))
    values: dict[str, Any] = {"causes": list(causes), "kept_as": kept_as, "moved": _moved(new.main, old.main)}
    values["only_there"] = list(dict.fromkeys(name for name in before if name not in now))
    return replace(new, findings=[*new.findings, Observation("revised", "note", values)])


def _moved(new: Comparison, old: Comparison) -> dict[str, Any] | None:
    """The leading number that both have."""
    sessions = [name for name in new.sessions if name in old.sessions]
    before = {(each.method, each.region): each for each in old.volumes}
    shared = [each for each in new.volumes if (each.method, each.region) in before]
    if len(sessions) < 2 or not shared:
        return None

    def percent(compared: Comparison, volumes: Volumes) -> float:
        pair = compared.sessions.index(sessions[0]), compared.sessions.index(sessions[-1])
        return 100 * volumes.gained(*pair) / volumes.before(*pair)

    lead = min(shared, key=lambda each: preference(each.method))
    about = {"method": lead.method, "region": lead.region, "first": sessions[0], "last": sessions[-1]}
    return about | {"was": percent(old, before[lead.method, lead.region]), "now": percent(new, lead)}
