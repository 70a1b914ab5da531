"""The output dataset: its names, its description, and how a participant's files replace older ones."""

import shlex
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..bids.paths import check_outside, json_text, make_writable_folder, read_json, write_atomically
from ..common.errors import UsageError
from ..version import __version__

FORMAT_VERSION = 1
# What BIDS has no name for yet.
_OWN_SUFFIXES = (
    "annualchange",
    "change",
    "metrics",
    "provenance",
    "shift",
    "slopes",
    "summary",
    "volumechange",
    "volumes",
    "thickness",
    "xfm",
)
_BIDSIGNORE = "logs\ngroup\nfigures\n*.html\n*.gii\n" + "".join(f"*_{suffix}.*\n" for suffix in _OWN_SUFFIXES)

Content = str | Callable[[], bytes]


def change_table_path(output: Path, participant: str) -> Path:
    return output / participant / f"{participant}_desc-atrophy_change.tsv"


def summary_path(output: Path, participant: str) -> Path:
    return output / participant / f"{participant}_desc-atrophy_summary.tsv"


def provenance_path(output: Path, participant: str) -> Path:
    return output / participant / f"{participant}_desc-atrophy_provenance.json"


def qc_path(output: Path, participant: str) -> Path:
    return output / participant / f"{participant}_desc-qc_metrics.json"


def check_output(output: Path, bids_dir: Path | None, create: bool = True) -> None:
    """Create the output folder, unless it lies in the input or holds another dataset."""
    (make_writable_folder if create else check_outside)(output, bids_dir)
    path = output / "dataset_description.json"
    if path.exists() and "bsiapp" not in str(read_json(path, UsageError).get("GeneratedBy")):
        raise UsageError(f"{output} holds a dataset that bsiapp didn't write. Choose a folder of its own.")


def prepare_output(output: Path, bids_dir: Path | None) -> None:
    """Make `output` a derivative dataset. Without a `bids_dir`, one that is there keeps its link to its own."""
    check_output(output, bids_dir)
    if not bids_dir and (output / "dataset_description.json").exists():
        return
    description = {
        "Name": "bsiapp: brain atrophy from serial T1-weighted MRI",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "bsiapp", "Version": __version__}],
    } | ({"DatasetLinks": {"raw": bids_dir.resolve().as_uri()}} if bids_dir else {})
    write_atomically(output / "dataset_description.json", json_text(description))
    write_atomically(output / ".bidsignore", _BIDSIGNORE)


def write_citation(folder: Path, markdown: str, bibtex: str) -> None:
    """The methods text and its references, under the names that fMRIPrep gives them."""
    write_atomically(folder / "CITATION.bib", bibtex)
    write_atomically(folder / "CITATION.md", f"---\nbibliography: CITATION.bib\n---\n\n{markdown}")


@dataclass
class ParticipantFiles:
    """One participant's outputs, by path from the dataset's top. Images are encoded as they are written."""

    participant: str
    contents: dict[str, Content] = field(default_factory=dict)

    def anat(self, name: str, session: str | None = None) -> str:
        """The path of a file in the participant's anat folder, or a session's; `name` follows their entities."""
        owners = [self.participant, session] if session else [self.participant]
        return "/".join([*owners, "anat", "_".join([*owners, name])])

    def add(self, path: str, content: Content, sidecar: dict[str, Any] | None = None) -> None:
        self.contents[path] = content
        if sidecar is not None:
            self.contents[path.removesuffix(".gz").rpartition(".")[0] + ".json"] = json_text(sidecar)

    def publish(self, output: Path, change_table: str, provenance: dict[str, Any]) -> None:
        """Replace the participant's earlier outputs, and no other file.

        The change table marks a finished participant, so it is the first to go and the last to come.
        """
        from ..images.imaging.parallel import thread_map

        table, record = change_table_path(output, self.participant), provenance_path(output, self.participant)
        table.unlink(missing_ok=True)
        with suppress(UsageError):  # there is no record, or none that can be read
            for earlier in read_json(record, UsageError).get("Files", []):
                if (
                    earlier.startswith((f"{self.participant}/", f"{self.participant}."))
                    and ".." not in Path(earlier).parts
                ):
                    (output / earlier).unlink(missing_ok=True)
        about = {"FormatVersion": FORMAT_VERSION, "Version": __version__, "Command": shlex.join(sys.argv)}
        write_atomically(record, json_text(about | provenance | {"Files": sorted(self.contents)}))

        def write(path: str) -> None:
            content = self.contents[path]
            write_atomically(output / path, content if isinstance(content, str) else content())

        thread_map(write, self.contents)
        write_atomically(table, change_table)
        for path in (table, summary_path(output, self.participant)):
            path.with_suffix(".outdated").unlink(missing_ok=True)

    def amend(self, output: Path, change_table: str, provenance: dict[str, Any], stale: Sequence[Path]) -> None:
        """Replace some of a finished participant's outputs, and remove the `stale` ones that get no replacement.

        Until all are written, the record of `provenance` has none of its new keys, so that a rerun amends again.
        """
        path = provenance_path(output, self.participant)
        record = read_json(path, UsageError)
        gone = {name.as_posix() for name in stale} - self.contents.keys()
        record["Files"] = sorted(set(record["Files"]) - gone)
        write_atomically(path, json_text({key: value for key, value in record.items() if key not in provenance}))
        for name in gone:
            (output / name).unlink(missing_ok=True)
        for name, content in self.contents.items():
            write_atomically(output / name, content if isinstance(content, str) else content())
        write_atomically(change_table_path(output, self.participant), change_table)
        write_atomically(path, json_text(record | provenance | {"Files": sorted({*record["Files"], *self.contents})}))


def raw_uris(bids_dir: Path, scans: Sequence[Path]) -> list[str]:
    return [f"bids:raw:{scan.relative_to(bids_dir).as_posix()}" for scan in scans]
