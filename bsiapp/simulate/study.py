"""A simulated study in BIDS, with its truth under sourcedata."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from ..bids.nifti import encode_volume
from ..bids.paths import json_text, write_atomically
from ..bids.tables import table_text
from ..common.volume import Volume
from ..images.simulation.acquisition import acquire, implant
from ..images.simulation.confounds.drawing import draw_confound
from ..images.simulation.darkening import Darkener
from ..images.simulation.deformation import Deformer
from ..images.simulation.head import Changed, Head
from ..images.simulation.spheres import Spheres
from ..study.tables.session_labels import DAYS_PER_YEAR
from .cohort import PlannedParticipant

STUDY_NAME = "Simulated study with known atrophy"
MODELS: dict[str, type[Deformer | Darkener]] = {"deformation": Deformer, "darkening": Darkener}


def write_study(
    root: Path,
    head: Head,
    participants: Sequence[PlannedParticipant],
    seed: int = 0,
    model: str = "deformation",
    real: Sequence[Volume] = (),
) -> pd.DataFrame:
    """Write the scans, and return the true change of each region between each pair of visits.

    With a `real` pair of scans nothing is acquired. The first is the first visit, and the second, from which the
    `head` was made, is given the change.
    """
    changing = {name for planned in participants for visit in planned.visits for name in visit.percent}
    atrophy = MODELS[model](head, sorted(changing))
    rng, truths, drawn = np.random.default_rng(seed), [], []
    for planned in participants:
        name, volumes = planned.participant, {}
        for visit in planned.visits:
            changed = atrophy.change(visit.percent) if any(visit.percent.values()) else Changed(head.image, {})
            volumes[visit.session] = {
                region: np.count_nonzero(mask) / 1000 + changed.change_ml.get(region, 0.0)
                for region, mask in head.regions.items()
            }
            confounds = {family: draw_confound(family, head, rng) for family in visit.confounds}
            drawn += [(name, visit.session, family, each.form) for family, each in confounds.items()]
            if real:
                scans = [real[0] if visit is planned.visits[0] else implant(real[1], head, changed)]
            else:
                scans = [acquire(head, visit.protocol, rng, changed, [*confounds.values()]) for _ in range(visit.runs)]
            _write_runs(root, name, visit.session, scans)
        _write_dates(root, planned)
        truths.append(_truth_table(name, volumes))
    truth = pd.concat(truths)
    _write_records(root, {planned.participant: planned.group for planned in participants}, truth)
    if drawn:
        table = pd.DataFrame(drawn, columns=["participant_id", "session_id", "confound", "form"])
        write_atomically(root / "sourcedata" / "confounds.tsv", table_text(table))
    return truth


def write_spheres(root: Path, spheres: Spheres, seed: int) -> None:
    """Write a pair of phantom images as one participant."""
    rng, volumes = np.random.default_rng(seed), {}
    for visit, session in enumerate(("ses-1", "ses-2")):
        path = root / "sub-01" / session / "anat" / f"sub-01_{session}_T1w.nii.gz"
        write_atomically(path, encode_volume(spheres.image(visit, rng)))
        volumes[session] = {"sphere": 4 / 3 * np.pi * spheres.radii[visit] ** 3 / 1000}
    _write_records(root, {"sub-01": "phantom"}, _truth_table("sub-01", volumes))


def _write_records(root: Path, groups: Mapping[str, str], truth: pd.DataFrame) -> None:
    participants = pd.DataFrame(groups.items(), columns=["participant_id", "group"])
    write_atomically(root / "participants.tsv", table_text(participants))
    write_atomically(root / "sourcedata" / "truth.tsv", table_text(truth))
    write_atomically(root / "dataset_description.json", json_text({"Name": STUDY_NAME, "BIDSVersion": "1.10.0"}))


def _write_runs(root: Path, participant: str, session: str, scans: Sequence[Volume]) -> None:
    for run, scan in enumerate(scans, 1):
        entities = [participant, session, *([f"run-{run}"] if len(scans) > 1 else [])]
        write_atomically(
            root / participant / session / "anat" / f"{'_'.join(entities)}_T1w.nii.gz", encode_volume(scan)
        )


def _write_dates(root: Path, planned: PlannedParticipant) -> None:
    dates = [datetime(2000, 1, 1) + timedelta(visit.years * DAYS_PER_YEAR) for visit in planned.visits]
    rows = {
        "session_id": [visit.session for visit in planned.visits],
        "acq_time": [date.isoformat(timespec="seconds") for date in dates],
    }
    name = planned.participant
    write_atomically(root / name / f"{name}_sessions.tsv", table_text(pd.DataFrame(rows)))


def _truth_table(name: str, volumes: Mapping[str, Mapping[str, float]]) -> pd.DataFrame:
    """The true change between each pair of sessions, from ``volumes[session][region]`` in ml."""
    rows = [
        (name, first, second, region, before, volumes[second][region] - before)
        for first, second in combinations(volumes, 2)
        for region, before in volumes[first].items()
    ]
    columns = ["participant_id", "session_from", "session_to", "region", "volume_from_ml", "change_ml"]
    truth = pd.DataFrame(rows, columns=columns)
    return truth.assign(change_percent=100 * truth["change_ml"] / truth["volume_from_ml"])
