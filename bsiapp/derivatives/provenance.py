"""The record of how a participant's results were made."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..common.settings import Settings
from ..record.layout import raw_uris
from ..study.tables.visit import Visit

_LIBRARIES = ("abagen", "scikit-image", "deepbet", "nibabel", "nilearn", "numba", "numpy", "pybids", "scipy")
_NOT_USED = ("SimpleITK", "torch")  # their keys stay, for programs that read the record


@cache
def library_versions() -> dict[str, str | None]:
    return {name: version(name) for name in _LIBRARIES} | dict.fromkeys(_NOT_USED)


def describe_visits(bids_dir: Path, visits: Sequence[Visit], checksums: Mapping[Path, str | None]) -> dict[str, Any]:
    return {
        visit.session: {
            "Scans": dict(zip(raw_uris(bids_dir, visit.scans), map(checksums.get, visit.scans), strict=True)),
            "TimeSource": visit.time.source if visit.time else None,
        }
        for visit in visits
    }


def describe_run(
    bids_dir: Path,
    visits: Sequence[Visit],
    checksums: Mapping[Path, str | None],
    settings: Settings,
    seconds: Mapping[str, float],
) -> dict[str, Any]:
    """What went in, by checksum; the settings; the libraries; the time of each stage."""
    return {
        "Settings": asdict(settings),
        "Visits": describe_visits(bids_dir, visits, checksums),
        "Libraries": library_versions(),
        "StageSeconds": dict(seconds),
    }
