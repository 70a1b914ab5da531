"""Vendors' files of gradient coefficients, and what a scan's sidecar says of its distortion."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError, UsageError
from ..imaging.harmonics import GradientCoil, Term
from .dataset import Visit
from .paths import read_json
from .sidecars import Sidecar, image_type, read_sidecars

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SIEMENS_TERM = (
    rf"\s*\d+\s+(?P<kind>[AB])\s*\(\s*(?P<n>\d+)\s*,\s*(?P<m>\d+)\s*\)\s+(?P<c>{_NUMBER})\s+(?P<axis>[xyz])\b"
)
_GE_TERM = rf"\s*(?P<kind>alpha|beta)_(?P<axis>[xyz])\s+(?P<n>\d+)\s+(?P<m>\d+)\s+(?P<c>{_NUMBER})\s*(;|#|$)"
_VENDORS = {".grad": "Siemens", ".coef": "GE"}
_HIGHEST_DEGREE = 60
_MOST_MM = 20.0  # at 100 mm from the isocentre; head coils reach a few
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


def read_coil(path: Path) -> GradientCoil:
    if path.suffix.lower() not in _VENDORS:
        raise UsageError(f"{path} is neither a Siemens .grad nor a GE .coef file. Give it the vendor's extension.")
    try:
        text = re.sub(r"(?m)^\s*#.*", "", path.read_text("latin-1").removeprefix("\xef\xbb\xbf"))
    except OSError as error:
        raise UsageError(f"{path} can't be read ({error.strerror}). Check its name and permissions.") from error
    coil = _siemens(path, text) if path.suffix.lower() == ".grad" else _ge(path, text)
    corners = 100 / math.sqrt(3) * (2 * np.indices((2, 2, 2)).reshape(3, -1) - 1)
    if not (most := np.abs(coil.displacement(np.hstack([corners, 100 * np.eye(3)]))).max()) < _MOST_MM:
        raise UsageError(f"{path} would move the head by {most:.3g} mm, which no scanner does. Check its units.")
    return coil


def _terms(path: Path, text: str, begins: str, pattern: str) -> list[Term]:
    terms = []
    for line in (line for line in text.splitlines() if re.match(begins, line)):
        if not (found := re.match(pattern, line)) or not int(found["m"]) <= int(found["n"]) <= _HIGHEST_DEGREE:
            raise UsageError(f"{path}: {line.strip()!r} is no coefficient. Get the file from the vendor again.")
        axis, sine = "xyz".index(found["axis"]), found["kind"] in ("B", "beta")
        terms.append(Term(axis, int(found["n"]), int(found["m"]), sine, float(found["c"])))
    if not terms:
        raise UsageError(f"{path} holds no coefficients in {_VENDORS[path.suffix.lower()]}'s form. Check the file.")
    return terms


def _siemens(path: Path, text: str) -> GradientCoil:
    """Fractions of a radius R0, for normalised Legendre functions without the Condon-Shortley sign."""
    terms = _terms(path, text, r"\s*\d+\s+[AB]\s*\(", _SIEMENS_TERM)
    if not (found := re.search(rf"({_NUMBER})\s*m\s*=\s*R0", text)) or float(found[1]) <= 0:
        raise UsageError(f"{path} has no line such as '0.25 m = R0'. Get the file from the vendor again.")
    radius = 1000 * float(found[1])

    def norm(n: int, m: int) -> float:
        return (-1) ** m * math.sqrt((2 * n + 1) * math.factorial(n - m) / (2 * math.factorial(n + m))) if m else 1

    return GradientCoil(radius, tuple(t._replace(mm=t.mm * radius * norm(t.degree, t.order)) for t in terms))


def _ge(path: Path, text: str) -> GradientCoil:
    """Centimetres, for plain Legendre functions."""
    terms = _terms(path, text, r"\s*(alpha|beta)_", _GE_TERM)
    return GradientCoil(10.0, tuple(term._replace(mm=10 * term.mm) for term in terms))


def corrected_dimensions(sidecar: Sidecar) -> int:
    """In how many dimensions the scanner has removed the distortion: 0, 2 or 3."""
    words = image_type(sidecar)
    if "DIS2D" in words and "DIS3D" not in words:
        return 2
    return 3 if "DIS3D" in words or str(sidecar.get("NonlinearGradientCorrection")).lower() == "true" else 0


def visit_gradients(coefficients: str | None, bids_dir: Path, visits: Sequence[Visit]) -> dict[Path, Gradients]:
    """For the scans that the user's file of `coefficients` unwarps."""
    if not coefficients:
        return {}
    scans = (scan for visit in visits for scan in visit.scans)
    found = {scan: scan_gradients(Path(coefficients), scan, read_sidecars(bids_dir, scan)) for scan in scans}
    return {scan: each for scan, each in found.items() if each}


def scan_gradients(coefficients: Path, scan: Path, sidecar: Sidecar) -> Gradients | None:
    """What is left to unwarp in `scan`, if anything."""
    if corrected_dimensions(sidecar) == 3 or (file := _file_for(coefficients, scan, sidecar)) is None:
        return None
    coil, vendor, maker = read_coil(file), _VENDORS[file.suffix.lower()], str(sidecar.get("Manufacturer") or "")
    if maker and not re.match(f"(?i){vendor}|general electric" if vendor == "GE" else f"(?i){vendor}", maker):
        raise InputError(f"{file} is {vendor}'s, but {scan} is from {maker}. Name each scanner's file in a JSON file.")
    position = str(sidecar.get("PatientPosition") or "HFS").upper()
    if position not in _POSITIONS:
        raise InputError(f"{scan} has the PatientPosition {position}. Only {', '.join(_POSITIONS)} can be unwarped.")
    table = _numbers(scan, sidecar, "TablePosition", 3) if sidecar.get("TablePosition") is not None else np.zeros(3)
    along = np.eye(3)
    if corrected_dimensions(sidecar):
        normal = np.cross(*_numbers(scan, sidecar, "ImageOrientationPatientDICOM", 6).reshape(2, 3)) * [-1, -1, 1]
        along = np.outer(normal, normal)
    return Gradients(coil, np.array(_POSITIONS[position], float), table, along)


def _file_for(coefficients: Path, scan: Path, sidecar: Sidecar) -> Path | None:
    files = coefficient_files(coefficients)
    names = [str(sidecar[field]).strip() for field in SCANNER_FIELDS if sidecar.get(field)]
    for name in (name.casefold() for name in [*names, ""] if name.casefold() in files):
        return files[name]
    raise InputError(
        f"{coefficients} names no scanner of {scan}, whose sidecar has {', '.join(names) or 'none'}. "
        f"Add its {' or '.join(SCANNER_FIELDS)} to both."
    )


def _numbers(scan: Path, sidecar: Sidecar, field: str, count: int) -> np.ndarray:
    values = sidecar.get(field)
    if not (isinstance(values, list) and len(values) == count and all(re.fullmatch(_NUMBER, str(v)) for v in values)):
        raise InputError(f"To unwarp {scan}, its sidecar needs {count} numbers as {field}. Convert it with dcm2niix.")
    return np.array(values, float)
