"""Studies that are only tables, for tests of the group level."""

import numpy as np
import pandas as pd
from helpers import make_dataset, simulated_changes

from bsiapp import __version__
from bsiapp.bids.tables import table_text
from bsiapp.common.settings import Settings
from bsiapp.record.model import MAIN, Comparison, Inputs, Record, Volumes
from bsiapp.study.results.changes import COLUMNS


def cohort(count=8, years=(0, 1, 2)):
    rng = np.random.default_rng(0)
    rates = {"control": -0.5, "patient": -2}
    return pd.concat(simulated_changes(rng, count, years, rate, 0.3, name=name) for name, rate in rates.items())


def study(root, changes, files=None):
    groups = changes[["participant_id", "group"]].drop_duplicates().to_csv(sep="\t", index=False)
    make_dataset(root / "raw", {"participants.tsv": groups} if files is None else files)
    for name, rows in changes.groupby("participant_id"):
        (root / "out" / name).mkdir(parents=True)
        (root / "out" / name / f"{name}_desc-atrophy_change.tsv").write_text(
            table_text(rows.reindex(columns=list(COLUMNS)))
        )
    return root / "raw", root / "out", "group"


def read(root, name):
    return pd.read_csv(root / "out/group" / f"{name}.tsv", sep="\t")


def made_up_record(name="sub-01", ml=(1000.0, 990.0), method="kn-bsi", **fields):
    """Of a brain with these volumes, in the sessions ses-1, ses-2 and so on."""
    sessions = [f"ses-{n}" for n in range(1, len(ml) + 1)]
    usual = {
        "version": __version__,
        "settings": Settings((method,), ("brain",)),
        "inputs": Inputs({session: [] for session in sessions}),
        "runs": {session: {} for session in sessions},
        "comparisons": [Comparison(*MAIN, sessions, [Volumes(method, "brain", list(ml))])],
        "findings": [],
        "metrics": {},
    }
    return Record(name, **usual | fields)
