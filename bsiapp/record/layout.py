"""The output dataset: its description, and the names of its files."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..bids.paths import check_outside, json_text, make_writable_folder, read_json, write_atomically
from ..bids.replacement import Content
from ..bids.sharing import nearby
from ..common.errors import UsageError
from ..common.methods import MAPPED
from ..common.reference import SPACE
from ..version import __version__

RECORD, PROVENANCE, METRICS = "atrophy_record.json", "atrophy_provenance.json", "qc_metrics.json"
CHANGES, SUMMARY, SLOPES = "atrophy_change.tsv", "atrophy_summary.tsv", "recovery_slopes.tsv"
ALONE, VOLUMES, THICKNESS = "normalised_volumes.tsv", "segmentation_volumes.tsv", "cortex_thickness.tsv"
FIGURES, EARLIER, CUTS, GIVEN = "figures", "earlier", "cuts", "given.json"
REVIEW, REVIEW_KEY = "review", "review_key.tsv"
# What BIDS has no name for yet.
_OWN_SUFFIXES = (
    "annualchange",
    "change",
    "metrics",
    "provenance",
    "record",
    "shift",
    "slopes",
    "summary",
    "volumechange",
    "volumes",
    "thickness",
    "xfm",
)
_OWN_NAMES = ("logs", "group", FIGURES, EARLIER, CUTS, GIVEN, REVIEW, REVIEW_KEY, "*.html", "*.gii")
_BIDSIGNORE = "".join(f"{name}\n" for name in (*_OWN_NAMES, *(f"*_{suffix}.*" for suffix in _OWN_SUFFIXES)))


def own_file(participant: str, kind: str) -> str:
    """Such as the `RECORD`. Like all paths here, it is from the output's top."""
    return f"{participant}/{participant}_desc-{kind}"


def outdated(table: str) -> str:
    return table.removesuffix(".tsv") + ".outdated"


def page_file(participant: str) -> str:
    return f"{participant}.html"


def log_file(participant: str) -> str:
    return f"logs/{participant}.log"


def failure_file(participant: str) -> str:
    return f"logs/{participant}.failed"


def anat_file(participant: str, name: str, session: str | None = None) -> str:
    """In the participant's anat folder, or a session's; `name` follows their entities.

    The only visit in a dataset without sessions goes by the participant's name.
    """
    owners = list(dict.fromkeys([participant, session or participant]))
    return "/".join([*owners, "anat", "_".join([*owners, name])])


def yearly_map_file(participant: str) -> str:
    return anat_file(participant, f"space-{SPACE}_desc-{MAPPED}_annualchange.nii.gz")


def visit_map_file(participant: str, session: str) -> str:
    return anat_file(participant, f"space-{SPACE}_desc-{MAPPED}_volumechange.nii.gz", session)


def check_output(output: Path, bids_dir: Path | None, create: bool = True) -> None:
    """Create the output folder, unless it lies in the input or holds another dataset."""
    (make_writable_folder if create else check_outside)(output, bids_dir)
    path = output / "dataset_description.json"
    if path.exists() and "bsiapp" not in str(read_json(path, UsageError).get("GeneratedBy")):
        raise UsageError(f"{output} holds a dataset that bsiapp didn't write. Choose a folder of its own.")


def prepare_output(output: Path, bids_dir: Path | None) -> None:
    """Make `output` a derivative dataset. Without a `bids_dir`, one that is there keeps its link to its own."""
    check_output(output, bids_dir)
    write_atomically(output / ".bidsignore", _BIDSIGNORE)
    if not bids_dir and (output / "dataset_description.json").exists():
        return
    description = {
        "Name": "bsiapp: brain atrophy from serial T1-weighted MRI",
        "BIDSVersion": "1.10.1",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "bsiapp", "Version": __version__}],
    }
    links = {"DatasetLinks": {"raw": nearby(bids_dir, output) or "sourcedata/raw"}} if bids_dir else {}
    write_atomically(output / "dataset_description.json", json_text(description | links))


@dataclass
class ParticipantFiles:
    """Some of a participant's outputs, by their paths. Images are encoded as they are written."""

    participant: str
    contents: dict[str, Content] = field(default_factory=dict)

    def anat(self, name: str, session: str | None = None) -> str:
        return anat_file(self.participant, name, session)

    def add(self, path: str, content: Content, sidecar: dict[str, Any] | None = None) -> None:
        self.contents[path] = content
        if sidecar is not None:
            self.contents[path.removesuffix(".gz").rpartition(".")[0] + ".json"] = json_text(sidecar)


def raw_uris(bids_dir: Path, scans: Sequence[Path]) -> list[str]:
    return [f"bids:raw:{scan.relative_to(bids_dir).as_posix()}" for scan in scans]
