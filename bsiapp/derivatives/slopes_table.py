"""The recovery test's table: how much each method read of a simulated change."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..bids.paths import read_json
from ..bids.tsv import table_text
from ..common.errors import InputError
from ..record.layout import ParticipantFiles

COLUMNS: dict[str, dict[str, Any]] = {
    "method": {"Description": "The measure of change"},
    "region": {"Description": "The region measured"},
    "model": {
        "Description": "How the simulated change was put into the scan",
        "Levels": {
            "deformation": "A smooth deformation moves the tissue",
            "darkening": "The voxels between tissue and CSF are darkened, and nothing moves",
        },
    },
    "true_percent": {"Description": "The simulated change, in volume or, for thickness, in thickness", "Units": "%"},
    "measured_percent": {"Description": "What the method read with that change, beyond that without", "Units": "%"},
    "slope": {
        "Description": "measured_percent over true_percent; n/a where the model could hardly change the region",
        "Units": "1",
    },
}


@dataclass(frozen=True, eq=False)
class Slopes:
    """The `table`, the session whose scan was `changed`, and the `other` that it was measured against."""

    table: pd.DataFrame
    changed: str | None
    other: str | None


def slopes_path(output: Path, participant: str) -> Path:
    return output / participant / f"{participant}_desc-recovery_slopes.tsv"


def add_slopes(files: ParticipantFiles, slopes: Slopes) -> None:
    sidecar = COLUMNS | {"ChangedSession": slopes.changed, "OtherSession": slopes.other}
    files.add(str(slopes_path(Path(), files.participant)), table_text(slopes.table), sidecar)


def read_slopes(output: Path, participant: str) -> Slopes | None:
    """None if the participant had no recovery test."""
    if not (path := slopes_path(output, participant)).exists():
        return None
    types = {name: float if "Units" in about else str for name, about in COLUMNS.items()}
    try:
        table = pd.read_csv(path, sep="\t", usecols=list(types), dtype=types, na_values=["n/a"], keep_default_na=False)
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}). Delete it, and run the participant level again.") from error
    sidecar = read_json(path.with_suffix(".json"), InputError) if path.with_suffix(".json").exists() else {}
    return Slopes(table, sidecar.get("ChangedSession"), sidecar.get("OtherSession"))
