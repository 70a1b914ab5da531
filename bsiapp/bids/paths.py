"""Where writing is allowed, and how to write without leaving half a file."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..common.errors import UsageError

MOST_BYTES = 50_000_000  # of a text that is read whole; sidecars with every slice's DICOM tags have a few million
DEEPEST_JSON = 50  # far under Python's limit, since whatever compares or writes a value recurses too


def check_outside(folder: Path, bids_dir: Path | None) -> None:
    """Refuse a `folder` that lies in the input dataset anywhere but under its derivatives."""
    if bids_dir and folder.resolve().is_relative_to(bids_dir.resolve()):
        parts = folder.resolve().relative_to(bids_dir.resolve()).parts
        if parts[:1] != ("derivatives",):
            raise UsageError(
                f"{folder} is inside the input dataset, which bsiapp never changes. "
                f"Choose a folder outside it, or {bids_dir / 'derivatives' / 'bsiapp'}."
            )


def make_writable_folder(folder: Path, bids_dir: Path | None) -> None:
    check_outside(folder, bids_dir)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"{folder} can't be created ({error.strerror}). Choose another folder.") from error
    if not os.access(folder, os.W_OK):
        raise UsageError(f"{folder} isn't writable. Change its permissions or choose another folder.")


def write_atomically(path: Path, content: bytes | str | Iterator[bytes]) -> None:
    """After a crash at any moment, `path` holds its old content or all of the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            content = content.encode() if isinstance(content, str) else content
            file.writelines([content] if isinstance(content, bytes) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"{path} can't be written: {error.strerror}") from error
    finally:
        partial.unlink(missing_ok=True)


def json_text(content: Any) -> str:
    return json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def read_small(path: Path, error_type: type[Exception]) -> bytes:
    with path.open("rb") as file:
        content = file.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise error_type(f"{path} is over the limit of {MOST_BYTES / 1e6:.0f} MB. Check that it is the right file.")
    return content


def read_json(path: Path, error_type: type[Exception], any_size: bool = False) -> dict[str, Any]:
    """The JSON object in `path`; anything else raises `error_type`."""
    too_deep = f"{path} nests its brackets over the limit of {DEEPEST_JSON} deep. Mend or restore it."
    try:
        content = json.loads(path.read_bytes() if any_size else read_small(path, error_type))
    except error_type:
        raise
    except RecursionError:
        raise error_type(too_deep) from None
    except (OSError, ValueError) as error:
        raise error_type(f"{path} can't be read as JSON ({error}). Mend or restore it.") from error
    if not isinstance(content, dict):
        raise error_type(f"{path} must hold one JSON object, in braces. Mend it.")
    level: list[Any] = [content]
    for _ in range(DEEPEST_JSON):
        values = (value for each in level for value in (each.values() if isinstance(each, dict) else each))
        if not (level := [value for value in values if isinstance(value, (dict, list))]):
            return content
    raise error_type(too_deep)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_bids(root: Path) -> bool:
    """The group level can do without a dataset, given a table of measures."""
    return (root / "dataset_description.json").exists() or any(root.glob("sub-*/"))
