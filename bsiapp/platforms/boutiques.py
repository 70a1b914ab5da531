"""The Boutiques descriptor, made from the argument parser so that the two can't drift apart."""

import argparse
from collections.abc import Mapping
from itertools import combinations
from typing import Any

from ..version import __version__

_LEFT_OUT = ("demo", "brainlife", "bids_exec_spec", "slurm", "scans")
# The names that the BIDS execution specification reserves.
_RESERVED = {
    "bids_dir": "InputDataset",
    "output_dir": "OutputLocation",
    "analysis_level": "AnalysisLevel",
    "participant_label": "SubjectLabel",
    "session_label": "SessionLabel",
    "help": "Help",
    "version": "ToolVersion",
}
_SPECIFICATION = "0.1.0.dev"
_ONE_OR_A_LIST = ("InputDataset", "OutputLocation")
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
        "custom": {"BIDSAppSpecVersion": _SPECIFICATION},
        "invocation-schema": {
            "type": "object",
            "properties": {each["id"]: _schema(each) for each in inputs},
            "required": [each["id"] for each in inputs if not each["optional"]],
            "additionalProperties": False,
            "allOf": [{"not": {"required": list(pair)}} for members in exclusive for pair in combinations(members, 2)],
        },
    }


def _schema(entry: Mapping[str, Any]) -> dict[str, Any]:
    """The JSON schema of an input's value. The one that Boutiques would make allows a list or a string, never both."""
    kind = "integer" if entry.get("integer") else {"Flag": "boolean", "Number": "number"}.get(entry["type"], "string")
    value = {"type": kind} | {key: entry[key] for key in ("minimum", "maximum") if key in entry}
    value |= {"enum": entry["value-choices"]} if "value-choices" in entry else {}
    if entry["id"] in _ONE_OR_A_LIST:
        return {"anyOf": [value, {"type": "array", "items": value, "minItems": 1, "maxItems": 1}]}
    return {"type": "array", "items": value} if entry.get("list") else value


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
    if action.dest == "bids_dir":
        entry |= {"list": True, "min-list-entries": 1, "max-list-entries": 1}
    return entry | ({"list": True} if action.nargs == "+" else {})
