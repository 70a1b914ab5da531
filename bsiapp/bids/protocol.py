"""What a scan's name and sidecars say of how it was made. The image wing reads no other field, and so no date."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from .sidecars import Sidecar, entities, read_sidecars

MACHINE_FIELDS = ("DeviceSerialNumber", "StationName")  # they tell where a person was scanned
COMPARED_FIELDS = (
    "Manufacturer",
    "ManufacturersModelName",
    *MACHINE_FIELDS,
    "SoftwareVersions",
    "MagneticFieldStrength",
    "ReceiveCoilName",
    "PulseSequenceType",
    "ScanningSequence",
    "RepetitionTime",
    "RepetitionTimePreparation",
    "EchoTime",
    "InversionTime",
    "FlipAngle",
    "ParallelReductionFactorInPlane",
)
BOLUS_FIELDS = tuple(f"ContrastBolus{name}" for name in ("Agent", "Ingredient", "Volume", "TotalDose"))
_GEOMETRY_FIELDS = ("NonlinearGradientCorrection", "PatientPosition", "TablePosition", "ImageOrientationPatientDICOM")
_FIELDS = (*COMPARED_FIELDS, *BOLUS_FIELDS, *_GEOMETRY_FIELDS, "ImageType", "ImageTypeText")
_NO_MEANING = r"\b(magnetom|healthineers|health ?care|medical|systems?|mec|inc|co|ag|gmbh)\b"

Protocol = dict[str, Any]

_NO_AGENT = r"|no(ne|n?contrast|ce|gad|gd)?|n/?a|unknown|false|0+(\.0*)?|pre(contrast|gad|gd)?|(un|non)enhanced|native"
# Numbers in acq- that tell of the protocol, and so don't count repeats.
_TELLING = r"(?i:inv|echo|flip|fa|ti|te|grappa|sense|cs|accel|mp2rage)\d*|\d+(?:p\d+)?(?:T(?![a-z])|(?i:mm|ch|iso))"


def read_protocol(bids_dir: Path | None, scan: Path) -> Protocol:
    sidecar = read_sidecars(bids_dir, scan)
    return {name: sidecar[name] for name in _FIELDS if name in sidecar}


def readable_protocol(bids_dir: Path | None, scan: Path) -> Protocol | None:
    """None if a sidecar is broken: quality control reports that."""
    with suppress(InputError):
        return read_protocol(bids_dir, scan)
    return None


def meaning(field: str, value: Any) -> str:
    """The same for each spelling that scanners, converters and people have: Prisma_fit is MAGNETOM Prisma Fit."""
    text = str(value).casefold().strip()
    number = re.fullmatch(r"(\d+(?:[.,]\d*)?) ?(t|tesla)?", text)
    if number and (number[2] or re.search("(?i)field|fld|tesla|strength", field)):
        tesla = float(number[1].replace(",", "."))
        tesla /= 10_000 if tesla > 1000 else 1  # older GE scanners count in gauss
        return f"{round(2 * tesla) / 2 if tesla > 0.9 else tesla:g}T"  # Siemens writes 3 or 2.89362, by its software
    words = re.sub(_NO_MEANING, " ", re.sub(r"(?<=\d)[.,]0+(?!\d)|(?<![\d.])0+(?=\d)", "", text).replace("_", " "))
    return (
        "".join(re.findall(r"[^\W]|(?<=\d)\.(?=\d)", words))
        .replace("generalelectric", "ge")
        .replace("timtrio", "triotim")
        or text
    )


def with_numbered_scanners(protocols: Mapping[Path, Protocol]) -> dict[Path, Protocol]:
    """With "scanner 1" and "scanner 2" in place of the names of the machines."""
    numbered = {path: dict(protocols[path]) for path in sorted(protocols)}
    for field in MACHINE_FIELDS:
        seen: dict[str, int] = {}
        for protocol in (each for each in numbered.values() if field in each):
            protocol[field] = f"scanner {seen.setdefault(meaning(field, protocol[field]), len(seen) + 1)}"
    return numbered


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
