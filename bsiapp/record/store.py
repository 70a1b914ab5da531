"""Reading the participants' results back."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..bids.paths import read_json
from ..common.errors import InputError
from ..common.uncertainty import Z95
from ..derivatives.summary_table import COLUMNS as SUMMARY
from ..derivatives.summary_table import LATER_COLUMNS as LATER_IN_SUMMARY
from ..study.results.changes import COLUMNS, LATER_COLUMNS, MEASURED_CHANGE
from ..study.tables.session_labels import natural_key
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
    return _with_sds(whole.reindex(columns=list(COLUMNS)).astype(types))


def _with_sds(changes: pd.DataFrame) -> pd.DataFrame:
    """Releases before 0.5 wrote only the interval, in which 6% of the brain's change and 8% of others' were an SD."""
    whole = (changes["ci_high_percent"] - changes["change_percent"]) / Z95
    of_change = changes["change_percent"] * np.where(changes["region"] == "brain", 0.06, 0.08)
    return changes.assign(sd_percent=changes["sd_percent"].fillna(np.sqrt((whole**2 - of_change**2).clip(lower=0))))


def read_summaries(output: Path, participants: Sequence[str]) -> pd.DataFrame:
    """The summaries of participants that this release has measured, as one table with a `participant_id`."""
    rows = [{"participant_id": name} | row for name in participants for row in _summary_rows(output, name)]
    table = pd.DataFrame(rows, columns=["participant_id", *SUMMARY]).replace("n/a", None)
    return table.astype({name: float for name, about in SUMMARY.items() if "Units" in about} | {"n_visits": int})


def _summary_rows(output: Path, participant: str) -> list[dict[str, str]]:
    path = summary_path(output, participant)
    rows = list(csv.DictReader(path.read_text("utf-8", "replace").splitlines(), delimiter="\t"))
    if not rows or any(not SUMMARY.keys() <= {*row, *LATER_IN_SUMMARY} or None in row.values() for row in rows):
        raise InputError(f"{path} is damaged. Delete it, and run the participant level for it again.")
    return rows


def read_overviews(output: Path, participants: Sequence[str]) -> pd.DataFrame:
    """By participant: whether there is a `page`; and from any summary, its gravest `reason` and `intracranial_ml`."""
    summaries = read_summaries(output, [name for name in participants if summary_path(output, name).exists()])
    worst = summaries.sort_values("qc", key=lambda qc: qc != "fail", kind="stable")
    table = worst.groupby("participant_id")[["reason", "intracranial_ml"]].first().reindex(participants)
    return table.assign(page=[(output / f"{name}.html").exists() for name in participants])


def read_provenance(output: Path, participants: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Of each that has any: the version, the settings and the visits."""
    records: dict[str, dict[str, Any]] = {}
    for participant in participants:
        path = provenance_path(output, participant)
        record = read_json(path, InputError) if path.exists() else {}
        if record.get("FormatVersion", 0) > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer bsiapp ({record.get('Version')}). Upgrade this one.")
        records[participant] = {key: record[key] for key in ("Version", "Settings", "Visits") if key in record}
    return records


def read_metrics(output: Path, participants: Sequence[str]) -> dict[str, dict[str, Any]]:
    """The quality metrics of each that has any."""
    paths = {name: qc_path(output, name) for name in participants}
    return {name: read_json(path, InputError) for name, path in paths.items() if path.exists()}


def recipes_of(records: Mapping[str, Mapping[str, Any]]) -> dict[str, list[str]]:
    """The participants, by the version and the settings that shaped their numbers."""
    recipes = defaultdict(list)
    for participant, record in records.items():
        settings = record.get("Settings", {})
        words = [f"bsiapp {record.get('Version', 'of unknown version')}"]
        words += [f"--{name} {settings[name]}" for name in ("registration", "dof") if name in settings]
        words += [
            f"--{name.replace('_', '-')}"
            for name in ("pairwise", "segmentations", "atlas_library", "lesion_masks", "gradient_coefficients")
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
