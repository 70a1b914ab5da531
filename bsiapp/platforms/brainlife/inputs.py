"""Brainlife's staged scans as a BIDS dataset."""

import json
import re
import shutil
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from bsiapp.bids.paths import json_text, write_atomically
from bsiapp.common.errors import UsageError
from bsiapp.study.tables.cohort import GROUP_COLUMNS
from bsiapp.study.tables.times.columns import OTHER, time_column

_SCAN_KEYS = ("t1", "t1w")
_KINDS = ("acq", "ce", "rec"), ("echo", "part")  # before and after the run; another kind of scan is no repeat
_MARKER = ".bsiapp-brainlife"

Meta = dict[str, Any]
Tree = dict[str, dict[str, list[tuple[Path, Meta]]]]  # by participant and session
Columns = dict[tuple[str, str], dict[str, str]]


def scan_tree(config_file: Path, config: dict[str, Any]) -> Tree:
    tree: Tree = {}
    spellings: dict[tuple[str, ...], str] = {}
    for path, meta in _scans(config_file, config):
        participant, session = f"sub-{label(meta['subject'])}", f"ses-{label(meta['session'])}"
        for key, text in (((participant,), str(meta["subject"])), ((participant, session), str(meta["session"]))):
            if spellings.setdefault(key, text) != text:
                raise UsageError(f"{text!r} and {spellings[key]!r} are both {key[-1]} in BIDS. Rename one.")
        tree.setdefault(participant, {}).setdefault(session, []).append((path, meta))
    return tree


def _scans(config_file: Path, config: dict[str, Any]) -> list[tuple[Path, Meta]]:
    key = next((key for key in _SCAN_KEYS if config.get(key)), "t1")
    paths, listed = config.get(key) or [], config.get("_inputs")
    paths = paths if isinstance(paths, list) else [paths]
    inputs = (
        [each for each in listed if isinstance(each, dict) and key in each.get("keys", [key])]
        if isinstance(listed, list)
        else []
    )
    if not paths or len(inputs) != len(paths):
        raise UsageError(
            f"{config_file} has {len(paths)} scans under {key} and {len(inputs)} _inputs for them. "
            "Select two or more T1w scans."
        )
    scans = [
        (config_file.absolute().parent / str(path), each.get("meta") or {})
        for path, each in zip(paths, inputs, strict=True)
    ]
    for path, meta in scans:
        if not path.is_file():
            raise UsageError(f"{path} doesn't exist. Stage the input again.")
        if not all(label(meta.get(name)) for name in ("subject", "session")):
            raise UsageError(f"{path} has no subject or no session in its metadata. Add them to that data object.")
    return scans


def label(value: Any) -> str:
    return "" if value is None else re.sub(r"^\s*(sub|ses)-|[^A-Za-z0-9+]", "", str(value))


def write_tree(root: Path, tree: Tree, typed: Columns) -> list[str]:
    """Link the scans into a BIDS dataset, and return the participants that have no group.

    What the user has `typed` replaces the metadata: all of a participant's times, since their origins may differ.
    """
    if root.exists() and not (root / _MARKER).exists():
        raise UsageError(f"{root} is in the way, and bsiapp didn't make it. Move it.")
    shutil.rmtree(root, ignore_errors=True)
    write_atomically(root / _MARKER, "")
    description = {"Name": "Brainlife inputs", "BIDSVersion": "1.10.1"}
    write_atomically(root / "dataset_description.json", json_text(description))
    ungrouped = []
    for participant, sessions in tree.items():
        timed = any(typed[participant, session].keys() - {"group"} for session in sessions)
        replaced = ("date", "offset") if timed else ()
        table = pd.DataFrame(
            {"session_id": session} | _cells(runs[0][1], replaced) | typed[participant, session]
            for session, runs in sessions.items()
        )
        write_atomically(root / participant / f"{participant}_sessions.tsv", table.to_csv(sep="\t", index=False))
        ungrouped += [] if "group" in table else [participant]
        for session, runs in sessions.items():
            for run, (path, meta) in enumerate(runs, 1):
                before, after = ([f"{key}-{label(meta[key])}" for key in keys if meta.get(key)] for keys in _KINDS)
                name = "_".join([participant, session, *before, f"run-{run}", *after, "T1w"])
                stem = root / participant / session / "anat" / name
                write_atomically(
                    stem.with_suffix(".json"), json.dumps({k: v for k, v in meta.items() if _kind(k) not in replaced})
                )
                stem.with_suffix(".nii.gz" if path.suffix == ".gz" else ".nii").symlink_to(path.resolve())
    return ungrouped


def _kind(key: str) -> str:
    """Of time, if a key of the metadata holds a visit's."""
    column = time_column(key)
    return column.kind if column and column.event < OTHER and key != "AcquisitionTime" else ""


def _cells(meta: Meta, replaced: Collection[str]) -> dict[str, str]:
    """The group and the times in the metadata. Ages are never `replaced`: they tell of a child."""
    cells = next(({"group": str(meta[key])} for key in GROUP_COLUMNS if meta.get(key) is not None), {})
    times = {key: str(value) for key, value in meta.items() if _kind(key) and value is not None}
    return cells | {key: value for key, value in times.items() if _kind(key) not in replaced}
