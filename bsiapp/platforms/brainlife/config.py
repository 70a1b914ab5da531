"""What the user types into Brainlife's form: options, and the times and groups that its metadata lack."""

import re
from collections.abc import Collection, Iterator, Mapping
from datetime import datetime
from typing import Any

from bsiapp.common.errors import UsageError
from bsiapp.study.tables.times.cells import read_cells
from bsiapp.study.tables.times.columns import TimeColumn
from bsiapp.study.tables.times.dates import read_dates

from .inputs import Columns, Tree, label

_LISTS = ("methods", "regions", "session_order")
_VALUES = ("registration", "dof", "pairwise", "bias_tests", "recovery_test", "n_cpus", "control_group", "outputs")
_EXAMPLES = {"times": "base=0, later=18 months; or 01/base=2020-01-15", "groups": "01=AD, 02=control"}


def command_options(config: Mapping[str, Any]) -> Iterator[str]:
    for name in (name for name in _LISTS + _VALUES if config.get(name)):
        flag, value = f"--{name.replace('_', '-')}", config[name]
        if name == "session_order":
            yield from [flag, *(label(word) for word in re.findall(r"\w[\w.+-]*", str(value)))]
        elif name in _LISTS:
            yield from [flag, *re.findall(r"\w[\w-]*", str(value))]
        else:
            yield flag if value is True else f"{flag}={value}"
    yield from (
        f"--missing-values={code}" for code in re.findall(r"[^\s,;'\[\]]+", str(config.get("missing_values") or ""))
    )


def typed_columns(config: Mapping[str, Any], tree: Tree) -> Columns:
    """The cells of sessions.tsv that `times` and `groups` give. A participant's own time overrides everyone's."""
    columns: Columns = {(participant, session): {} for participant in tree for session in tree[participant]}
    for name, group in _entries(config, "groups").items():
        for visit in _visits("groups", name, "", columns):
            columns[visit]["group"] = group
    times: Columns = {}
    for name, text in sorted(_entries(config, "times").items(), key=lambda entry: "/" in entry[0]):
        subject, _, session = name.rpartition("/")
        times |= dict.fromkeys(_visits("times", subject, session, columns), _time(name, text))
    for participant in tree:
        if len({column for visit, time in times.items() if visit[0] == participant for column in time}) > 1:
            raise UsageError(f"The key times gives {participant} both dates and intervals. Give one kind.")
    return {visit: cells | times.get(visit, {}) for visit, cells in columns.items()}


def _entries(config: Mapping[str, Any], key: str) -> dict[str, str]:
    given, entries = config.get(key) or {}, dict[str, str]()
    if isinstance(given, dict):
        parts = [f"{name}={value}" for name, value in given.items() if value is not None]
    else:
        parts = list(map(str, given)) if isinstance(given, list) else re.split(r"[,;\n]", str(given))
    for part in filter(str.strip, parts):
        name, _, value = (" ".join(each.split()) for each in part.partition("="))
        if not name or not value or "=" in value:
            raise UsageError(f"The key {key} has {part.strip()!r}. Write it as {_EXAMPLES[key]}.")
        if entries.setdefault("/".join(map(label, name.split("/"))), value) != value:
            raise UsageError(f"The key {key} gives {name} two values. Keep one.")
    return entries


def _visits(key: str, subject: str, session: str, known: Collection[tuple[str, str]]) -> list[tuple[str, str]]:
    """Those with these labels, where an empty one stands for any."""
    found = [visit for visit in known if subject in ("", visit[0][4:]) and session in ("", visit[1][4:])]
    if not found or not (session if key == "times" else subject):
        name = "/".join(filter(None, (subject, session)))
        raise UsageError(f"The key {key} names {name!r}, which no scan has. Use the labels in the scans' metadata.")
    return found


def _time(name: str, text: str) -> dict[str, str]:
    if text in (read := read_cells(TimeColumn(name, "offset"), [text])).days:
        return {"days": str(read.days[text])}
    if isinstance(moment := read_dates([text])[text], datetime):
        return {"acq_time": moment.isoformat()}
    raise UsageError(f"The key times gives {name} as {text!r}. Write 2020-01-15, or a number with its unit: 18 months.")
