"""Metadata by the inheritance principle. pybids would refuse the dataset over any broken sidecar."""

import os
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from .paths import read_json

Sidecar = Mapping[str, Any]
_STILL_SECONDS = 3  # a file system's clock can't tell changes apart that are closer


def entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"([a-z]+)-([^_]+)_", path.name))


def stem_parts(path: Path) -> list[str]:
    """A file's entities, and then its suffix."""
    return re.sub(r"\.[a-z]+(\.gz)?$", "", path.name).split("_")


def listing(folder: Path, ending: str = "") -> list[str]:
    """The names in a folder, those with the fewest entities first. One that has been still for a while is read once."""
    try:
        changed = folder.stat().st_mtime
        return (_files_in if time.time() - changed > _STILL_SECONDS else _files_in.__wrapped__)(folder, ending, changed)
    except OSError:
        return []


@lru_cache(64)
def _files_in(folder: Path, ending: str, _changed: float) -> list[str]:
    with os.scandir(folder) as entries:
        return sorted(
            (each.name for each in entries if each.name.endswith(ending)), key=lambda name: (name.count("_"), name)
        )


def inherited(root: Path, path: Path, extension: str) -> list[Path]:
    """The files under `root` with this `extension` that apply to `path`, the most general first."""
    parts = stem_parts(path)
    folders = [folder for folder in reversed(path.parents) if folder.is_relative_to(root)]
    candidates = (folder / name for folder in folders for name in listing(folder, parts[-1] + extension))
    return [each for each in candidates if set(stem_parts(each)) <= set(parts)]


def sidecar_files(bids_dir: Path | None, path: Path) -> list[Path]:
    """Without a `bids_dir`, they come from the dataset that holds `path`, or else from beside it."""
    datasets = (folder for folder in path.parents if (folder / "dataset_description.json").exists())
    return inherited(bids_dir or next(datasets, path.parent), path, ".json")


def read_sidecars(bids_dir: Path | None, path: Path) -> dict[str, Any]:
    return {key: value for file in sidecar_files(bids_dir, path) for key, value in read_json(file, InputError).items()}


def readable_sidecars(bids_dir: Path | None, scan: Path) -> Sidecar:
    """Nothing, if one is broken: quality control reports that."""
    with suppress(InputError):
        return read_sidecars(bids_dir, scan)
    return {}


def image_type(sidecar: Sidecar) -> frozenset[str]:
    """The words of DICOM's ImageType, which newer Siemens scanners continue in ImageTypeText."""
    text = f"{sidecar.get('ImageType') or ''} {sidecar.get('ImageTypeText') or ''}"
    return frozenset(re.findall(r"[A-Z0-9]+", text.upper()))
