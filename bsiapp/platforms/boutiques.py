"""The Boutiques descriptor, made from the argument parser so that the two can't drift apart."""

import argparse
from collections.abc import Mapping
from typing import Any

from ..version import __version__

_LEFT_OUT = ("help", "version", "demo", "brainlife", "bids_exec_spec", "slurm")
# The names that the BIDS execution specification reserves.
_RESERVED = {
    "bids_dir": "InputDataset",
    "output_dir": "OutputLocation",
    "analysis_level": "AnalysisLevel",
    "participant_label": "SubjectLabel",
    "session_label": "SessionLabel",
}
_ERRORS = {1: "A participant failed", 2: "Wrong usage", 16: "Not a readable BIDS dataset", 18: "Nothing selected"}


def descriptor(parser: argparse.ArgumentParser, types: Mapping[Any, dict[str, Any]]) -> dict[str, Any]:
    """`types` describes what each type of the `parser`'s arguments accepts."""
    inputs = [_input(action, types) for action in parser._actions if not action.dest.startswith(_LEFT_OUT)]
    exclusive = [[action.dest for action in group._group_actions] for group in parser._mutually_exclusive_groups]
    return {
        "name": "bsiapp",
        "description": parser.description,
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join(["bsiapp", *(each["value-key"] for each in inputs)]),
        "inputs": inputs,
        "groups": [
            {"id": "_or_".join(members), "name": " or ".join(members), "members": members, "mutually-exclusive": True}
            for members in exclusive
        ],
        "output-files": [{"id": "derivatives", "name": "BIDS derivatives", "path-template": "[OUTPUT_DIR]"}],
        "error-codes": [{"code": code, "description": meaning} for code, meaning in _ERRORS.items()],
        "suggested-resources": {"cpu-cores": 2, "ram": 6, "walltime-estimate": 600},
        "tags": {"domain": ["neuroinformatics", "mri"], "application-type": "bids"},
    }


def _input(action: argparse.Action, types: Mapping[Any, dict[str, Any]]) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "id": _RESERVED.get(action.dest, action.dest),
        "name": action.dest.replace("_", " "),
        "description": action.help,
        "value-key": f"[{action.dest.upper()}]",
        "optional": bool(action.option_strings),
    }
    # A folder that is yet to be made is no File to Boutiques.
    kind = None if action.dest in ("output_dir", "work_dir") else action.type
    entry |= {"type": "Flag"} if action.nargs == 0 else types.get(kind, {"type": "String"})
    if action.option_strings:
        entry["command-line-flag"] = action.option_strings[-1]
    if action.choices:
        entry["value-choices"] = list(action.choices)
    return entry | ({"list": True} if action.nargs == "+" else {})
