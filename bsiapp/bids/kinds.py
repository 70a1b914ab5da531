"""What a scan's name and sidecar say of its kind."""

import re
from pathlib import Path

from .protocol import BOLUS_FIELDS
from .sidecars import Sidecar, entities

_NO_AGENT = r"|no(ne|n?contrast|ce|gad|gd)?|n/?a|unknown|false|0+(\.0*)?|pre(contrast|gad|gd)?|(un|non)enhanced|native"
# Numbers in acq- that tell of the protocol, and so don't count repeats.
_TELLING = r"(?i:inv|echo|flip|fa|ti|te|grappa|sense|cs|accel|mp2rage)\d*|\d+(?:p\d+)?(?:T(?![a-z])|(?i:mm|ch|iso))"


def named_agent(scan: Path, sidecar: Sidecar) -> str:
    """Where the scan's name or sidecar says that it had a contrast agent; or an empty text."""
    said = {"ce": entities(scan).get("ce")}
    said |= {name: sidecar.get(name) for name in BOLUS_FIELDS}
    given = (name for name, value in said.items() if not re.fullmatch(_NO_AGENT, str(value or "").strip().lower()))
    return next((f"{name} is {said[name]}" for name in given), "")


def scan_kind(path: Path) -> str:
    """What tells a scan from another run of it, in its name."""
    ignored = ("sub", "ses", "run", "part", "ce")
    kept = (f"{key}-{value}" for key, value in entities(path).items() if key not in ignored)
    return "_".join(kept) or "plain"


def scan_family(path: Path) -> str:
    """`scan_kind`, without the numbers by which ``acq-D1S2`` and ``acq-D1S11`` may count repeats."""

    def uncounted(acq: re.Match[str]) -> str:
        return re.sub(rf"({_TELLING})|\d+", lambda part: part[1] or "#", acq[0])

    return re.sub("acq-[^_]+", uncounted, scan_kind(path))
