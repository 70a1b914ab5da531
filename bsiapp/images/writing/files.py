"""Which images a participant gets."""

from collections.abc import Sequence
from pathlib import Path

from bsiapp.bids.session import Session
from bsiapp.common.methods import MAPPED
from bsiapp.record.layout import ParticipantFiles

from ..measures.results import Analysis, Hemisphere
from ..writing.images import ImageFiles
from ..writing.standard import add_standard_space
from ..writing.surfaces import add_surfaces
from ..writing.transforms import add_transforms


def measurement_files(
    participant: str, bids_dir: Path, visits: Sequence[Session], main: Analysis | None, outputs: str
) -> ParticipantFiles:
    """The images, transforms and maps of the `visits` that were measured, if any were."""
    files = ParticipantFiles(participant)
    if not main:
        return files
    hemispheres = [each for result in main.results.values() for each in result.of(Hemisphere)]
    if outputs == "full":
        ImageFiles(files, bids_dir, visits, main.series).add_all(main.anatomy.regions, main.results)
        add_surfaces(files, visits, hemispheres, main.series.grid)
    if len(visits) > 1:  # a lone visit's space is its scan's
        add_transforms(files, bids_dir, visits, main.mended.scans, main.alignment.poses)
    if MAPPED in main.results:
        add_standard_space(files, visits, main)
    return files
