"""Time and memory of the group level on simulated records: 5,000 participants with 5 visits."""

import json
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, timed

from bsiapp import __version__
from bsiapp.common.settings import Settings
from bsiapp.record.layout import PROVENANCE, RECORD, own_file
from bsiapp.record.model import MAIN, Comparison, Inputs, Record, Volumes, record_text

METHODS = {"kn-bsi": 0.2, "gbsi": 0.18, "jbsi": 0.08, "quarc": 0.06}
COVARIATES = ["age", "sex", "icv"]
REGIONS = {"brain": 1200, "ventricles": 35, "hippocampus-L": 3.5, "hippocampus-R": 3.6}


def write_records(root, count):
    rng, names, years = np.random.default_rng(0), [f"sub-{n:04}" for n in range(count)], np.arange(5) / 2
    sessions = [f"ses-{12 * each:.0f}" for each in years]
    visits = {
        session: {"Days": 365.25 * each, "TimeSource": "the simulation", "OrderGuessed": False}
        for session, each in zip(sessions, years, strict=True)
    }
    inputs, runs = Inputs({each: [] for each in sessions}), {each: {} for each in sessions}
    settings = Settings(methods=tuple(METHODS))
    for n, name in enumerate(names):
        size, percent = rng.normal(1, 0.1), rng.normal(-0.5 - n % 2, 0.5) * years
        volumes = [
            Volumes(method, region, list(size * ml * (1 + rng.normal(percent, sd) / 100)))
            for (method, sd), (region, ml) in product(METHODS.items(), REGIONS.items())
        ]
        record = Record(name, __version__, settings, inputs, runs, [Comparison(*MAIN, sessions, volumes)], [], {})
        (root / "out" / name).mkdir(parents=True)
        (root / "out" / own_file(name, RECORD)).write_text(record_text(record))
        (root / "out" / own_file(name, PROVENANCE)).write_text(json.dumps({"Visits": visits}))
    (root / "raw").mkdir()
    groups = pd.DataFrame({"participant_id": names, "group": np.resize(["control", "patient"], count)})
    groups.to_csv(root / "raw/participants.tsv", sep="\t", index=False)


def write_measures(root, count):
    """Another tool's long table, with 80 regions and three covariates."""
    rng, regions, years = np.random.default_rng(0), [f"region{n}" for n in range(80)], [0, 0.5, 1, 1.5, 2]
    table = pd.DataFrame(product(range(count), regions, years), columns=["participant_id", "region", "years"])
    person, line = table.participant_id, table.index // len(years)
    size, rate = rng.normal(5, 0.5, len(table))[line], rng.normal(-1 - person % 2, 0.7)[line * len(years)]
    table["volume_ml"] = size * np.exp((rate * table.years + rng.normal(0, 0.5, len(table))) / 100)
    people = {"group": ["control", "patient"], "sex": list("FFMM"), "age": rng.uniform(55, 90, count).round(1)}
    people |= {"icv": rng.normal(1500, 150, count).round()}
    table = table.assign(**{name: np.resize(values, count)[person] for name, values in people.items()})
    table.assign(session_id=(12 * table.years).astype(int)).round(5).to_csv(
        root / "measures.tsv", sep="\t", index=False
    )


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--participants", type=int, default=5000)
    arguments.add_argument("--keep", type=Path, help="a new folder in which the tables and results stay")
    options = arguments.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        root = options.keep or Path(scratch)
        write_records(root, options.participants)
        write_measures(root, options.participants)
        cases = {
            "4 methods, 4 regions": [root / "raw", root / "out", "group", "--skip-bids-validator"],
            "80 regions": [root / "other", "group", "--measures", root / "measures.tsv", "--covariates", *COVARIATES],
        }
        for case, arguments in cases.items():
            print("{}: {:.0f} s, {:.1f} GB".format(case, *timed(*arguments)))


if __name__ == "__main__":
    main()
