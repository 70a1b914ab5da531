"""Which of a session's scans are repeats of each other, and which had a contrast agent."""

import re
from collections.abc import Mapping
from pathlib import Path

from ..errors import InputError
from .sidecars import Sidecar, entities, stem_parts

_NO_AGENT = r"|no(ne|n?contrast|ce|gad|gd)?|n/?a|unknown|false|0+(\.0*)?|pre(contrast|gad|gd)?|(un|non)enhanced|native"
_BOLUS_FIELDS = ("Agent", "Ingredient", "Volume", "TotalDose")

Sessions = Mapping[str, list[Path]]


def named_agent(scan: Path, sidecar: Sidecar) -> str:
    """Where the scan's name or sidecar says that it had a contrast agent; or an empty text."""
    said = {"ce": entities(scan).get("ce")}
    said |= {f"ContrastBolus{name}": sidecar.get(f"ContrastBolus{name}") for name in _BOLUS_FIELDS}
    given = (name for name, value in said.items() if not re.fullmatch(_NO_AGENT, str(value or "").strip().lower()))
    return next((f"{name} is {said[name]}" for name in given), "")


def scan_kind(path: Path) -> str:
    """What tells a scan from a repeat of it, in its name."""
    ignored = ("sub", "ses", "run", "part", "ce")
    kept = (f"{key}-{value}" for key, value in entities(path).items() if key not in ignored)
    return "_".join(kept) or "plain"


def comparable(scans: Sessions) -> dict[str, list[Path]]:
    """Of each session's scans, those that may be averaged and compared with the others'."""
    suffixes = [
        {session: own for session, paths in scans.items() if (own := [p for p in paths if stem_parts(p)[-1] == suffix])}
        for suffix in ("T1w", "UNIT1")
    ]
    scans = max(suffixes, key=len)
    plain, enhanced = (
        {s: own for s, paths in scans.items() if (own := [p for p in paths if bool(named_agent(p, {})) == wanted])}
        for wanted in (False, True)
    )
    if len(plain) == len(scans):
        return _one_kind(plain)
    # Which of the two can be compared is settled once the images have been seen.
    plain, enhanced = _one_kind(plain), _one_kind(enhanced)
    return {session: plain.get(session, []) + enhanced.get(session, []) for session in scans}


def _one_kind(scans: Sessions) -> dict[str, list[Path]]:
    """Only repeats may be averaged. Of several kinds in a session, keep the one that every session has."""
    kinds = {session: {scan_kind(path) for path in paths} for session, paths in scans.items()}
    mixed = [session for session in scans if len(kinds[session]) > 1]
    if not mixed or len(scans) < 2:
        return dict(scans)
    shared = set.intersection(*kinds.values())
    if len(shared) != 1:
        raise InputError(
            f"{scans[mixed[0]][0].parent} holds T1w scans of several kinds ({', '.join(sorted(kinds[mixed[0]]))}). "
            "Choose one with --bids-filter-file."
        )
    return {session: [path for path in paths if scan_kind(path) in shared] for session, paths in scans.items()}
