"""`--bids-filter-file`: the entities, as pybids names them, that a scan must have."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..bids.paths import read_json
from ..common.errors import UsageError

SUFFIXES = ("T1w", "UNIT1")
_NO_CHOICE = ("extension",)


def read_filters(path: Path) -> dict[str, Any]:
    from bids.layout.models import Config

    filters = {key.lower(): value for key, value in read_json(path, UsageError).items()}.get("t1w")
    if not isinstance(filters, dict):
        raise UsageError(f'{path} has no filter for T1w scans. Write one such as {{"t1w": {{"run": 1}}}}.')
    if unknown := sorted(filters.keys() - Config.load("bids").entities.keys()):
        raise UsageError(f"{path}: {', '.join(unknown)} is no BIDS entity. Use full names, such as acquisition.")
    if not any(_allows(filters.get("suffix") or "*", suffix) for suffix in SUFFIXES):
        raise UsageError(f"{path} asks for the suffix {filters['suffix']}. Write T1w or UNIT1, or leave it out.")
    return {name: value for name, value in filters.items() if name not in _NO_CHOICE and (value or name != "suffix")}


def passes(filters: Mapping[str, Any], scan: Path) -> bool:
    """`scan` is a path from the dataset's top."""
    if not filters:
        return True
    from bids.layout import parse_file_entities

    found = parse_file_entities(f"/{scan.as_posix()}", config="bids")
    return all(_allows(wanted, found.get(name)) for name, wanted in filters.items())


def _allows(wanted: Any, value: Any) -> bool:
    """null asks for no value, "*" for any, and a list for one of its own. Run 1 is run 01."""
    if isinstance(wanted, list):
        return any(_allows(each, value) for each in wanted)
    if str(wanted) in ("None", "*") or value is None:
        return str(wanted) == ("None" if value is None else "*")
    numbered = isinstance(value, int) or isinstance(wanted, int)
    return str(wanted).lstrip("0") == str(value).lstrip("0") if numbered else str(wanted) == str(value)
