"""A scan in any format as NIfTI with a sidecar; and what the headers say of whose it is, and when it was taken."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from itertools import combinations
from pathlib import Path

from ..common.errors import InputError, UsageError
from .nifti import copy_as_nifti, read_header
from .paths import write_atomically
from .protocol import named_agent
from .sharing import private
from .sidecars import read_sidecars

_IMAGE = r"(?i)\.(nii|mgz|mgh|hdr|img)(\.gz)?$"
_IDENTITY = {"PatientName": "name", "PatientID": "ID", "PatientBirthDate": "birth date"}
_OLDEST_YEARS = 110  # anonymisers write 1900 for a birth date


@dataclass(frozen=True, eq=False)
class Converted:
    """The user's `source` as the NIfTI `file`. `series` says which of DICOM's was taken. Neither may be shared."""

    source: Path
    file: Path
    series: str = ""
    day: date | None = None
    age_years: float | None = None
    patient: dict[str, str] = field(default_factory=lambda: dict.fromkeys(_IDENTITY, ""))


def converted(source: Path, stem: Path, series: int | None = None) -> Converted:
    """Its files get the name `stem`. A NIfTI file is only linked to. Errors keep the source's name `private`."""
    try:
        return _converted(source, stem, series)
    except (InputError, OSError) as error:
        own = re.escape(re.sub(_IMAGE, "", str(source)))
        raise InputError(re.sub(rf"{own}([./]\w+)*", lambda path: private(path[0]), str(error))) from None


def _converted(source: Path, stem: Path, series: int | None) -> Converted:
    kind, file, taken = re.search(_IMAGE, source.name), stem.with_suffix(".nii"), ""
    if not (source.exists() or source.is_symlink()):
        raise InputError(f"{source} doesn't exist. Check the path.")
    if kind and not source.is_dir():
        read_header(source)
        sidecar = read_sidecars(None, source)
        sidecar |= {"ContrastBolusAgent": "named in the file's name"} if named_agent(source, {}) else {}
        if kind[1].lower() == "nii":
            (file := stem.with_suffix(kind[0].lower())).symlink_to(source)
        else:
            copy_as_nifti(source, file)
    else:
        from .dicom import convert

        sidecar, taken = convert(source, file, series)
    day, born = _date(sidecar.pop("AcquisitionDateTime", "")), _date(sidecar.get("PatientBirthDate"))
    ages = [sidecar.get("PatientAge"), (day - born).days / 365.25 if day and born else None]
    age = next((round(each, 1) for each in ages if isinstance(each, int | float) and 0 < each < _OLDEST_YEARS), None)
    patient = {
        name: " ".join(sorted(re.findall(r"[^\W_]+", str(sidecar.pop(name, "") or "").casefold())))
        for name in _IDENTITY
    }
    write_atomically(stem.with_suffix(".json"), json.dumps(sidecar))
    return Converted(source, file, taken, day, age, patient | {"PatientBirthDate": str(born or "")})


def _date(text: object) -> date | None:
    with suppress(ValueError):
        return date.fromisoformat(str(text).partition("T")[0])
    return None


def check_one_patient(scans: Sequence[Converted], remedy: str) -> None:
    for a, b in combinations(scans, 2):
        if differ := [word for name, word in _IDENTITY.items() if len({a.patient[name], b.patient[name]} - {""}) > 1]:
            raise UsageError(
                f"{private(a.source)} and {private(b.source)} are of different patients, by the {' and '.join(differ)} "
                f"in their headers. If they are of one person, {remedy}."
            )


def check_order(scans: Sequence[Converted]) -> None:
    """They were given from the first to the last."""
    for a, b in combinations(scans, 2):
        if a.day and b.day and a.day > b.day:
            raise UsageError(
                f"{private(a.source)} is given before {private(b.source)}, but by their headers' dates it was taken "
                f"{(a.day - b.day).days} days later. Give the scans in their order in time."
            )
