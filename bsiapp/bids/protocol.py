"""What a scan's sidecars say of how it was made. The image wing reads no other field, and so no date."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from .sidecars import read_sidecars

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

Protocol = dict[str, Any]


def read_protocol(bids_dir: Path | None, scan: Path) -> Protocol:
    sidecar = read_sidecars(bids_dir, scan)
    return {name: sidecar[name] for name in _FIELDS if name in sidecar}


def readable_protocol(bids_dir: Path | None, scan: Path) -> Protocol | None:
    """None if a sidecar is broken: quality control reports that."""
    with suppress(InputError):
        return read_protocol(bids_dir, scan)
    return None


def with_numbered_scanners(protocols: Mapping[Path, Protocol]) -> dict[Path, Protocol]:
    """With "scanner 1" and "scanner 2" in place of the names of the machines."""
    numbered = {path: dict(protocols[path]) for path in sorted(protocols)}
    for field in MACHINE_FIELDS:
        seen: dict[str, int] = {}
        for protocol in (each for each in numbered.values() if field in each):
            protocol[field] = f"scanner {seen.setdefault(str(protocol[field]).strip().casefold(), len(seen) + 1)}"
    return numbered
