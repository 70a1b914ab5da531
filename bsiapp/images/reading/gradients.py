"""What is left to unwarp in a scan, by its sidecar and the user's files of gradient coefficients."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bsiapp.bids.nifti import read_header
from bsiapp.bids.paths import read_json
from bsiapp.bids.protocol import read_protocol
from bsiapp.bids.session import Session
from bsiapp.bids.sidecars import Sidecar, image_type
from bsiapp.common.errors import InputError, UsageError

from ..imaging.harmonics import GradientCoil
from .coils import NUMBER, read_coil_file

SCANNER_FIELDS = ("DeviceSerialNumber", "StationName", "ManufacturersModelName", "Manufacturer")
# The signs that take RAS to the axes of BIDS's TablePosition, and those to the magnet's.
_POSITIONS = {"HFS": (1, 1, 1), "HFP": (-1, -1, 1), "FFS": (-1, 1, -1), "FFP": (1, -1, -1)}
_TO_MAGNET = np.array([-1.0, 1, -1])


@dataclass(frozen=True, eq=False)
class Gradients:
    """One scan's `coil`, and where it lay in that. Only the displacement `along` this projection (3, 3) is left."""

    coil: GradientCoil
    signs: np.ndarray
    table: np.ndarray
    along: np.ndarray

    @property
    def through_slices(self) -> bool:
        return bool(self.along.trace() < 2)

    def displacement(self, points: np.ndarray) -> np.ndarray:
        """How far (3, n) the scan shows `points` (3, n) from their places; RAS mm."""
        in_magnet = _TO_MAGNET[:, None] * (self.signs[:, None] * points + self.table[:, None])
        return self.along @ ((self.signs * _TO_MAGNET)[:, None] * self.coil.displacement(in_magnet))


def coefficient_files(path: Path) -> dict[str, Path | None]:
    """The file of each scanner that a JSON file names, or else `path` for any scanner, under an empty name."""
    if path.suffix.lower() != ".json":
        return {"": path}
    named = read_json(path, UsageError)
    if not named or not all(name.strip() and isinstance(file, str | None) for name, file in named.items()):
        raise UsageError(f'{path} must name a file for each scanner, as in {{"Prisma": "coeff_AS82.grad"}}. Mend it.')
    return {name.strip().casefold(): path.parent / file if file else None for name, file in named.items()}


def coil_files(coefficients: str | None) -> list[Path]:
    """The vendors' files behind the user's choice."""
    return list(filter(None, coefficient_files(Path(coefficients)).values())) if coefficients else []


def _is_ge(sidecar: Sidecar) -> bool:
    return bool(re.match(r"(?i)\s*(ge|general electric)", str(sidecar.get("Manufacturer") or "")))


def corrected_dimensions(sidecar: Sidecar) -> int:
    """In how many dimensions the scanner has removed the distortion: 0, 2 or 3. GE removes at least two unsaid."""
    stated = _stated_dimensions(sidecar)
    return 2 * _is_ge(sidecar) if stated is None else stated


def _stated_dimensions(sidecar: Sidecar) -> int | None:
    words, said = image_type(sidecar), str(sidecar.get("NonlinearGradientCorrection")).lower()
    if "DIS3D" in words:
        return 3
    if "DIS2D" in words or said == "2d":
        return 2
    if said in ("true", "3d"):
        return 3
    return 0 if "ND" in words or said == "false" else None


def visit_gradients(coefficients: str | None, bids_dir: Path, visits: Sequence[Session]) -> dict[Path, Gradients]:
    """For the scans that the user's file of `coefficients` unwarps."""
    if not coefficients:
        return {}
    scans = (scan for visit in visits for scan in visit.scans)
    found = {scan: scan_gradients(Path(coefficients), scan, read_protocol(bids_dir, scan)) for scan in scans}
    return {scan: each for scan, each in found.items() if each}


def scan_gradients(coefficients: Path, scan: Path, sidecar: Sidecar) -> Gradients | None:
    """What is left to unwarp in `scan`, if anything."""
    if corrected_dimensions(sidecar) == 3 or (file := _file_for(coefficients, scan, sidecar)) is None:
        return None
    (coil, vendor, gw_coils), maker = read_coil_file(file), str(sidecar.get("Manufacturer") or "")
    if maker and not (_is_ge(sidecar) if vendor == "GE" else "siemens" in maker.lower()):
        raise InputError(f"{file} is {vendor}'s, but {scan} is from {maker}. Name each scanner's file in a JSON file.")
    sidecar = {**sidecar, "Manufacturer": vendor} if gw_coils else sidecar
    if _is_ge(sidecar) and _stated_dimensions(sidecar) is None:  # it is in a private tag, which dcm2niix doesn't read
        raise InputError(
            f"{scan} is from GE, and its sidecar doesn't say whether the scanner corrected its gradients in 2D or 3D. "
            "Add DIS3D to its ImageType if the DICOM tag (0043,102D) holds a w, and DIS2D if not."
        )
    position = str(sidecar.get("PatientPosition") or "HFS").upper()
    if position not in _POSITIONS:
        raise InputError(f"{scan} has the PatientPosition {position}. Only {', '.join(_POSITIONS)} can be unwarped.")
    signs, table, along = np.array(_POSITIONS[position], float), np.zeros(3), np.eye(3)
    if sidecar.get("TablePosition") is not None:
        table = _numbers(scan, sidecar, "TablePosition", 3)
    elif gw_coils:  # GE's origin is the landmark, and its table brings the middle of the scan to the isocentre
        header = read_header(scan)
        table[2] = -signs[2] * header.affine[2] @ [*(np.array(header.shape) - 1) / 2, 1]
    if corrected_dimensions(sidecar):
        normal = np.cross(*_numbers(scan, sidecar, "ImageOrientationPatientDICOM", 6).reshape(2, 3)) * [-1, -1, 1]
        along = np.outer(normal, normal)
    return Gradients(coil, signs, table, along)


def _file_for(coefficients: Path, scan: Path, sidecar: Sidecar) -> Path | None:
    files = coefficient_files(coefficients)
    names = [str(sidecar[field]).strip() for field in SCANNER_FIELDS if sidecar.get(field)]
    for name in (name.casefold() for name in [*names, ""] if name.casefold() in files):
        return files[name]
    raise InputError(
        f"{coefficients} names no scanner of {scan}. Add its sidecar's {' or '.join(SCANNER_FIELDS)} to it."
    )


def _numbers(scan: Path, sidecar: Sidecar, field: str, count: int) -> np.ndarray:
    values = sidecar.get(field)
    if not (isinstance(values, list) and len(values) == count and all(re.fullmatch(NUMBER, str(v)) for v in values)):
        raise InputError(f"To unwarp {scan}, its sidecar needs {count} numbers as {field}. Convert it with dcm2niix.")
    return np.array(values, float)
