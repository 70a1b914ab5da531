"""Metadata by the inheritance principle. pybids would refuse the dataset over any broken sidecar."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from .paths import read_json

Sidecar = Mapping[str, Any]


def entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"([a-z]+)-([^_]+)_", path.name))


def stem_parts(path: Path) -> list[str]:
    """A file's entities, and then its suffix."""
    return re.sub(r"\.[a-z]+(\.gz)?$", "", path.name).split("_")


def inherited(root: Path, path: Path, extension: str) -> list[Path]:
    """The files under `root` with this `extension` that apply to `path`, the most general first."""
    parts = stem_parts(path)
    folders = [folder for folder in reversed(path.parents) if folder.is_relative_to(root)]
    candidates = (
        each
        for folder in folders
        for each in sorted(folder.glob(f"*{parts[-1]}{extension}"), key=lambda each: (each.name.count("_"), each.name))
    )
    return [each for each in candidates if set(stem_parts(each)) <= set(parts)]


def sidecar_files(bids_dir: Path, path: Path) -> list[Path]:
    return inherited(bids_dir, path, ".json")


def read_sidecars(bids_dir: Path, path: Path) -> dict[str, Any]:
    return {key: value for file in sidecar_files(bids_dir, path) for key, value in read_json(file, InputError).items()}


def readable_sidecars(bids_dir: Path, scan: Path) -> Sidecar:
    """Nothing, if one is broken: quality control reports that."""
    with suppress(InputError):
        return read_sidecars(bids_dir, scan)
    return {}


def image_type(sidecar: Sidecar) -> frozenset[str]:
    """The words of DICOM's ImageType, which newer Siemens scanners continue in ImageTypeText."""
    text = f"{sidecar.get('ImageType') or ''} {sidecar.get('ImageTypeText') or ''}"
    return frozenset(re.findall(r"[A-Z0-9]+", text.upper()))
