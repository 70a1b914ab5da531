"""Vendors' files of gradient coefficients."""

import math
import re
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from bsiapp.bids.paths import read_small
from bsiapp.common.errors import UsageError

from ..imaging.harmonics import GradientCoil, Term

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# For each form: how a line of coefficients begins, and the whole of it.
_GRAD = (
    r"\s*\d+\s+[AB]\s*\(",
    rf"\s*\d+\s+(?P<kind>[AB])\s*\(\s*(?P<n>\d+)\s*,\s*(?P<m>\d+)\s*\)\s+(?P<c>{NUMBER})\s+(?P<axis>[xyz])\b",
)
_COEF = (
    r"(?i)\s*(alpha|beta)_",
    rf"(?i)\s*(?P<kind>alpha|beta)_(?P<axis>[xyz])\s+(?P<n>\d+)\s+(?P<m>\d+)\s+(?P<c>{NUMBER})\s*(;|#|$)",
)
_GW_COILS = (r"\s*SCALE[XYZ]", rf"\s*SCALE(?P<axis>[XYZ])(?P<n>[1-9]\d*)\s+(?P<c>{NUMBER})\s*(#|$)")
# A Siemens .coef file lacks its radius. These are the coils that gradunwarp knows by the file's name.
_RADII_MM = {"allegra": 140.0, "sonata|avanto|quantum|as39": 250.0}
_HIGHEST_DEGREE = 60
_MOST_MM = 20.0  # at 100 mm from the isocentre; head coils reach a few
_CM = 10.0


class CoilFile(NamedTuple):
    """`gw_coils` tells the file of a GE scanner from coefficients that someone converted."""

    coil: GradientCoil
    vendor: Literal["Siemens", "GE"]
    gw_coils: bool = False


def read_coil_file(path: Path) -> CoilFile:
    suffix = ".dat" if path.name.lower().startswith("gw_coils") else path.suffix.lower()
    readers = {".grad": _grad, ".coef": _coef, ".dat": _gw_coils}
    if suffix not in readers:
        raise UsageError(
            f"{path} is neither Siemens's .grad or .coef, nor GE's gw_coils.dat. Give it the vendor's name."
        )
    try:
        text = read_small(path, UsageError).decode("latin-1").removeprefix("\xef\xbb\xbf")
    except OSError as error:
        raise UsageError(f"{path} can't be read ({error.strerror}). Check its name and permissions.") from error
    found = readers[suffix](path, text)
    if not (most := _largest_mm(found.coil)) < _MOST_MM:
        raise UsageError(f"{path} would move the head by {most:.3g} mm, which no scanner does. Check its units.")
    return found


def _largest_mm(coil: GradientCoil) -> float:
    corners = 100 / math.sqrt(3) * (2 * np.indices((2, 2, 2)).reshape(3, -1) - 1)
    return float(np.abs(coil.displacement(np.hstack([corners, 100 * np.eye(3)]))).max())


def _terms(path: Path, text: str, form: tuple[str, str], owner: str) -> list[Term]:
    """With the file's own numbers as `mm`."""
    terms = []
    for line in (line for line in text.splitlines() if re.match(form[0], line)):
        parts = found.groupdict() if (found := re.match(form[1], line)) else {}
        axis = "xyz".find(parts.get("axis", "").lower())
        order, kind = int(parts.get("m", axis < 2)), parts.get("kind", "AB"[axis == 1])
        if not parts or not order <= int(parts["n"]) <= _HIGHEST_DEGREE:
            raise UsageError(f"{path}: {line.strip()!r} is no coefficient. Get the file from the vendor again.")
        terms.append(Term(axis, int(parts["n"]), order, kind[0] in "Bb", float(parts["c"])))
    if not terms:
        raise UsageError(f"{path} holds no coefficients in {owner} form. Check the file.")
    return terms


def _stated_radius(text: str) -> float:
    return 1000 * float(found[1]) if (found := re.search(rf"({NUMBER})\s*m\s*=\s*R0", text)) else 0.0


def _grad(path: Path, text: str) -> CoilFile:
    terms = _terms(path, text, _GRAD, "Siemens's")
    if (radius := _stated_radius(re.sub(r"(?m)^\s*#.*", "", text))) <= 0:
        raise UsageError(f"{path} has no line such as '0.25 m = R0'. Get the file from the vendor again.")
    return _siemens(terms, radius)


def _siemens(terms: list[Term], radius: float) -> CoilFile:
    """Fractions of the radius R0, for normalised Legendre functions without the Condon-Shortley sign."""

    def norm(n: int, m: int) -> float:
        return (-1) ** m * math.sqrt((2 * n + 1) * math.factorial(n - m) / (2 * math.factorial(n + m))) if m else 1

    scaled = tuple(term._replace(mm=term.mm * radius * norm(term.degree, term.order)) for term in terms)
    return CoilFile(GradientCoil(radius, scaled), "Siemens")


def _coef(path: Path, text: str) -> CoilFile:
    """Siemens's, if it has a radius. GE's are in centimetres, and so a thousand times smaller."""
    terms = _terms(path, text, _COEF, "the .coef")
    named = next((mm for names, mm in _RADII_MM.items() if re.search(names, path.name.lower())), 0.0)
    if (radius := _stated_radius(text) or named) > 0:
        return _siemens(terms, radius)
    coil = GradientCoil(_CM, tuple(term._replace(mm=_CM * term.mm) for term in terms))
    if not _largest_mm(coil) < _MOST_MM:
        raise UsageError(
            f"{path} is too strong for GE's centimetres, and lacks the radius that Siemens's need. "
            "Check its units, and for Siemens add the coil's radius in a line such as '# 0.25 m = R0'."
        )
    return CoilFile(coil, "GE")


def _gw_coils(path: Path, text: str) -> CoilFile:
    """Centimetres in RAS, for solid harmonics with the least whole coefficients, such as x (4z² - x² - y²)."""
    terms = _terms(path, text, _GW_COILS, "GE's")
    for name, known in (("GRADWARPTYPE", 1), ("DELTA", 0)):
        if (found := re.search(rf"(?m)^\s*{name}\s+({NUMBER})", text)) and float(found[1]) != known:
            raise UsageError(f"{path} has {name} {found[1]}, and only {known} is understood. Ask GE for harmonics.")

    def converted(term: Term) -> Term:
        # One sign undoes Condon and Shortley's; the other turns RAS into the magnet's axes.
        sign = (-1) ** term.order * (-1) ** (term.degree - 1)
        return term._replace(mm=sign * _CM * term.mm * _to_whole_coefficients(term.degree, term.order))

    # The first degree is the gradient itself, and no error.
    return CoilFile(GradientCoil(_CM, tuple(converted(t) for t in terms if t.degree > 1 and t.mm)), "GE", True)


def _to_whole_coefficients(degree: int, order: int) -> float:
    """The factor that leaves a Legendre polynomial, or for `order` 1 its derivative, with coprime coefficients."""
    powers = range(degree, -1, -2)
    whole = (math.comb(degree, k) * math.comb(2 * degree - 2 * k, degree) * n**order for k, n in enumerate(powers))
    return 2**degree / math.gcd(*whole)
