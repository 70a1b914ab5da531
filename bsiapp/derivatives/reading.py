"""Reading the participants' results back."""

import io
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ..bids.dataset import natural_key
from ..bids.paths import read_json
from ..errors import InputError
from .change_table import COLUMNS, LATER_COLUMNS, MEASURED_CHANGE
from .layout import FORMAT_VERSION, change_table_path, provenance_path, qc_path, summary_path

NUMBERS = [name for name, about in COLUMNS.items() if "Units" in about]


def finished_participants(output: Path) -> list[str]:
    names = (folder.name for folder in output.glob("sub-*"))
    return sorted((name for name in names if change_table_path(output, name).exists()), key=natural_key)


def read_changes(output: Path, participants: Sequence[str]) -> pd.DataFrame:
    """The participants' change tables as one. They are parsed together, which is many times faster."""
    bodies = defaultdict(list)
    for path in (change_table_path(output, participant) for participant in participants):
        header, _, body = path.read_bytes().partition(b"\n")
        names = header.decode(errors="replace").rstrip().split("\t")
        ragged = body.count(b"\t") != len(body.splitlines()) * (len(names) - 1)
        if ragged or not COLUMNS.keys() <= {*names, *LATER_COLUMNS}:
            raise InputError(f"{path} is damaged. Delete it, and run the participant level for it again.")
        bodies[header].append(body.rstrip() + b"\n")
    types = {name: float if name in NUMBERS else str for name in COLUMNS}
    options = {
        "sep": "\t",
        "usecols": COLUMNS.__contains__,
        "dtype": types,
        "na_values": ["n/a"],
        "keep_default_na": False,
    }
    try:
        tables = [
            pd.read_csv(io.BytesIO(b"".join([header, b"\n", *parts])), **options) for header, parts in bodies.items()
        ]
    except ValueError as error:
        if len(participants) == 1:
            raise InputError(f"{path} is damaged ({error}). Delete it, and run the participant level again.") from error
        tables = [read_changes(output, [participant]) for participant in participants]
    whole = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    return whole.reindex(columns=list(COLUMNS)).astype(types)


def read_summaries(output: Path, participants: Sequence[str]) -> pd.DataFrame:
    """The summaries of participants that this release has measured, as one table with a `participant_id`."""
    options = {"sep": "\t", "na_values": ["n/a"], "keep_default_na": False}
    tables = {name: pd.read_csv(summary_path(output, name), **options) for name in participants}
    return pd.concat(tables, names=["participant_id"]).reset_index(0).reset_index(drop=True)


def read_recipes(output: Path, participants: Sequence[str]) -> dict[str, list[str]]:
    """The participants, by the version and the settings that shaped their numbers."""
    recipes = defaultdict(list)
    for participant in participants:
        path = provenance_path(output, participant)
        record = read_json(path, InputError) if path.exists() else {}
        if record.get("FormatVersion", 0) > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer bsiapp ({record.get('Version')}). Upgrade this one.")
        settings = record.get("Settings", {})
        words = [f"bsiapp {record.get('Version', 'of unknown version')}"]
        words += [f"--{name} {settings[name]}" for name in ("registration", "dof") if name in settings]
        words += [
            f"--{name.replace('_', '-')}"
            for name in ("pairwise", "segmentations", "atlas_library")
            if settings.get(name)
        ]
        recipes[" ".join(words)].append(participant)
    return dict(recipes)


def failure_reasons(output: Path, participant: str) -> str:
    """Why the participant's rows failed quality control, or why it has none."""
    if (path := qc_path(output, participant)).exists() and change_table_path(output, participant).exists():
        findings = read_json(path, InputError).get("Findings", [])
        return " ".join(dict.fromkeys(each["reason"] for each in findings if each["level"] == "fail"))
    log = output / "logs" / f"{participant}.log"
    endings = (
        re.findall(r"^\S+ \S+ ((?:failed|skipped)\b.*)", log.read_text("utf-8", "replace"), re.MULTILINE)
        if log.exists()
        else []
    )
    return endings[-1] if endings else ""


def longest_changes(changes: pd.DataFrame) -> pd.DataFrame:
    """Each participant's rows from the first measured visit to the last; with none measured, failed ones."""
    changes = changes.query(MEASURED_CHANGE).reset_index(drop=True)
    measured = changes["change_ml"].notna()
    changes = changes[measured | ~measured.groupby(changes["participant_id"]).transform("any")]
    first = changes["session_from"] == changes.groupby("participant_id")["session_from"].transform("first")
    return changes[first].groupby(["participant_id", "region", "method"], sort=False).tail(1)
