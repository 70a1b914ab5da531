"""The T1-weighted series in a folder or a zip of DICOM, as NIfTI.

dcm2niix converts it. The headers are read here too, because dcm2niix's sidecar tells of no contrast agent, has no date
but that of the acquisition, and isn't written for a series with a fault.
"""

import re
import shutil
import subprocess
import tempfile
import warnings
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any

import dcm2niix
import pydicom

from ..common.errors import InputError
from .paths import read_json
from .protocol import named_agent
from .sharing import private

MOST_FILES, MOST_UNZIPPED_BYTES = 100_000, 20_000_000_000
_FEWEST_SLICES, _THICKEST_MM = 40, 2.0
_LONGEST_TE_MS, _LONGEST_SPIN_ECHO_MS = 12, (35, 1000)  # the latter's TE and TR
_T1 = r"(?i)t1|mp.?2?rage|spgr|bravo"
_OTHER_USE = r"(?i)scout|locali[sz]er|survey|setter|smart|calib|inv-?\d|map|tof|angio|mra\b|ciss|fiesta|trufi|swi|asl"
_PLAIN = (
    r"(?i)(pre|non|no|un|without|w/?o|ohne|sans|sin|senza)[\W_]*(contrast\w*|enhanced|gad\w*|gd|km|ce|c|mdc)(?![a-z])"
)
_ENHANCED = r"(?i)(?<![a-z])(post|contrast|enhanced|gad|(gd|km|ce|mdc)(?![a-z]))|\+ ?c(?![a-z])|(?<![a-z])c ?\+"
_NO_MAGNITUDE = {"P", "PHASE", "R", "REAL", "I", "IMAGINARY"}
_YEARS = {"D": 1 / 365.25, "W": 7 / 365.25, "M": 1 / 12, "Y": 1}
_IDENTITY = ("PatientName", "PatientID", "PatientBirthDate")

Opener = Callable[[], IO[bytes]]


@dataclass(frozen=True, eq=False)
class Series:
    """Its `files`, and their instance `numbers`."""

    files: Sequence[Opener]
    numbers: Sequence[int]

    @cached_property
    def _tags(self) -> dict[str, str]:
        """Of its first file. An enhanced one keeps most of them in sequences."""
        tags: dict[str, str] = {}
        if header := _header(self.files[0]):
            with suppress(Exception):  # what precedes a damaged private sequence still serves
                for each in [*header, *header.iterall()]:
                    tags.setdefault(each.keyword, "" if each.VR == "SQ" or each.is_empty else str(each.value))
        return tags

    def text(self, *keywords: str) -> str:
        return next(filter(None, map(self._tags.get, keywords)), "")

    def number(self, *keywords: str) -> float:
        """0 if there is none."""
        found = re.search(r"\d+\.?\d*", self.text(*keywords))
        return float(found[0]) if found else 0.0

    @property
    def name(self) -> str:
        return self.text("SeriesDescription", "ProtocolName")

    @property
    def slices(self) -> int:
        return max(len(self.files), int(self.number("NumberOfFrames")))

    @property
    def image_type(self) -> set[str]:
        return {*re.findall(r"\w+", self.text("ImageType"))}

    @property
    def agent(self) -> str:
        """What says that it had a contrast agent, in words that name nobody."""
        if named_agent(Path(), {name: self.text(name) for name in ("ContrastBolusAgent", "ContrastBolusVolume")}):
            return "named in the header"
        return "named in the description" * bool(re.search(_ENHANCED, re.sub(_PLAIN, "", self.name)))

    @property
    def is_3d_t1(self) -> bool:
        """By its timing; or, without that, by its name."""
        echo, repetition = self.number("EchoTime", "EffectiveEchoTime"), self.number("RepetitionTime")
        spin_echo = "SE" in self.text("ScanningSequence") and "IR" not in self.text("ScanningSequence")
        short = echo <= _LONGEST_TE_MS or (spin_echo and echo <= _LONGEST_SPIN_ECHO_MS[0])
        weighted = short and not (spin_echo and repetition > _LONGEST_SPIN_ECHO_MS[1])
        kind = self.text("MRAcquisitionType")
        return (
            self.text("Modality") in ("MR", "")
            and (kind == "3D" or (not kind and self.number("SliceThickness") <= _THICKEST_MM))
            and max([self.slices, *self.numbers]) >= _FEWEST_SLICES
            and (weighted if echo else bool(re.search(_T1, self.name)))
            and not re.search(_OTHER_USE, self.name)
            and not self.image_type & _NO_MAGNITUDE
        )

    def __str__(self) -> str:
        words = [self.text("MRAcquisitionType"), f"{self.slices} slices", "with contrast" * bool(self.agent)]
        words += ["derived" * ("DERIVED" in self.image_type)]
        return f"series {self.number('SeriesNumber'):.0f} {private(self.name)} ({', '.join(filter(None, words))})"

    def facts(self) -> dict[str, Any]:
        """What belongs in its sidecar, under dcm2niix's names."""
        age = re.fullmatch(r"(\d+)([DWMY]?)", self.text("PatientAge"))
        return {name: self.text(name) for name in _IDENTITY} | {
            "AcquisitionDateTime": self.text("AcquisitionDate", "AcquisitionDateTime", "SeriesDate", "StudyDate")[:8],
            "PatientAge": int(age[1]) * _YEARS[age[2] or "Y"] if age else None,
            "ContrastBolusAgent": self.agent,
        }


def convert(source: Path, target: Path, number: int | None = None) -> tuple[dict[str, Any], str]:
    """Write the series with this `number`, or else the T1-weighted one, as the .nii `target`.

    Return its sidecar, and the series in words.
    """
    with _files(source) as files, tempfile.TemporaryDirectory() as folder:
        series, raw = _chosen(source, _series(files), number), Path(folder, "dicom")
        export = "Export the whole series again."
        if (lost := max(series.numbers, default=0) - len({*series.numbers} - {0})) > 0 and len(series.files) > 1:
            raise InputError(f"{source}: slices are missing from {series}, {lost} by their numbers. {export}")
        raw.mkdir()
        for n, opened in enumerate(series.files):
            with opened() as file, (raw / f"{n}.dcm").open("wb") as copy:
                shutil.copyfileobj(file, copy)
        # -g i ignores the user's own defaults.
        command = [dcm2niix.bin, "-g", "i", "-b", "y", "-z", "n", "-f", "scan", "-o", folder, raw]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if re.search(r"(?i)missing (images|dicoms)|images may be missing|interslice distance varies", done.stdout):
            raise InputError(f"{source}: slices are missing from {series}, or unevenly spaced. {export}")
        # Of several echoes, the first. Phases, and stacks that were cut apart or resampled, have other names.
        made = [path for name in ("scan", "scan_e1") if (path := Path(folder, f"{name}.nii")).exists()]
        if done.returncode or not made or any(Path(folder).glob("scan[a-z].nii")):
            said = private(" ".join(f"{done.stdout} {done.stderr}".split())[-300:])
            raise InputError(f"{source}: dcm2niix can't make one image of {series}: {said}. {export}")
        shutil.move(made[0], target)
        return read_json(made[0].with_suffix(".json"), InputError) | series.facts(), str(series)


@contextmanager
def _files(source: Path) -> Iterator[list[Opener]]:
    """What opens each file in a folder or a zip; or the one file."""
    if source.is_dir() or not zipfile.is_zipfile(source):
        paths = [path for path in sorted(source.rglob("*")) if path.is_file()] if source.is_dir() else [source]
        _check_size(source, len(paths), 0)
        yield [partial(_opened, path) for path in paths]
        return
    try:
        with zipfile.ZipFile(source) as archive:
            members = sorted((each for each in archive.infolist() if not each.is_dir()), key=lambda each: each.filename)
            _check_size(source, len(members), sum(each.file_size for each in members))
            yield [partial(archive.open, each) for each in members]
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(f"{source} is damaged, or has a password. Unpack it, and give the folder.") from error


def _opened(path: Path) -> IO[bytes]:
    return path.open("rb")


def _check_size(source: Path, count: int, size: int) -> None:
    if count > MOST_FILES or size > MOST_UNZIPPED_BYTES:
        limit = f"{MOST_FILES:,} files and {MOST_UNZIPPED_BYTES // 10**9} GB"
        raise InputError(f"{source} is past the limit of {limit}. Give the DICOM of one visit.")


def _header(opened: Opener, tags: list[str] | None = None) -> pydicom.Dataset | None:
    """None for a file of another kind. Older archives leave out the preamble that would tell."""
    with opened() as file, warnings.catch_warnings(action="ignore"), suppress(Exception):  # pydicom raises any kind
        header = pydicom.dcmread(file, stop_before_pixels=True, force=True, specific_tags=tags)
        return header if header.get("SeriesInstanceUID") and header.get("Rows") else None
    return None


def _series(files: Sequence[Opener]) -> list[Series]:
    found = defaultdict[str, dict[object, tuple[int, Opener]]](dict)
    for opened in files:
        if header := _header(opened, ["SeriesInstanceUID", "SOPInstanceUID", "InstanceNumber", "Rows"]):
            number = header.get("InstanceNumber")
            own = int(number) if isinstance(number, int) else 0, opened
            found[header.SeriesInstanceUID][header.get("SOPInstanceUID") or opened, own[0]] = own  # copies count once
    series = [Series([file for _, file in own.values()], [n for n, _ in own.values()]) for own in found.values()]
    return sorted(series, key=lambda each: each.number("SeriesNumber"))


def _chosen(source: Path, series: Sequence[Series], number: int | None) -> Series:
    if not series:
        raise InputError(f"{source} is no NIfTI, MGZ or Analyze image, and holds no DICOM. Check the path.")
    if number:
        fitting, lack = [each for each in series if each.number("SeriesNumber") == number], f"no series {number}"
    else:
        fitting, lack = [each for each in series if each.is_3d_t1 and not each.agent], "no 3D T1-weighted series"
        fitting = [each for each in fitting if "DERIVED" not in each.image_type] or fitting
        lack += " without contrast"
    if len(fitting) == 1:
        return fitting[0]
    listed = "".join(f"\n  {each}" for each in fitting or series)
    how = "with --series NUMBER, or in the table's column series"
    if len({each.number("SeriesNumber") for each in fitting}) < len(fitting):
        raise InputError(f"{source} holds several examinations. Give each its own folder. They have:{listed}")
    if fitting:
        raise InputError(f"{source} has several series that could be the T1-weighted one. Choose one {how}:{listed}")
    raise InputError(f"{source} has {lack}. Export that too; or choose one of these {how}:{listed}")
