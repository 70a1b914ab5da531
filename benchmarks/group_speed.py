"""Time and memory of the group level on simulated tables: 5,000 participants, 5 visits, 4 methods and 4 regions."""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, timed

from bsiapp.derivatives.change_table import COLUMNS
from bsiapp.stats.rows import changes_from_volumes

METHODS = {"kn-bsi": 0.2, "gbsi": 0.18, "jbsi": 0.08, "quarc": 0.06}
REGIONS = {"brain": 1200, "ventricles": 35, "hippocampus-L": 3.5, "hippocampus-R": 3.6}


def write_tables(root, count):
    rng, names = np.random.default_rng(0), [f"sub-{n:04}" for n in range(count)]
    keys = ["participant_id", "years", "method", "region"]
    table = pd.DataFrame(product(names, [0, 0.5, 1, 1.5, 2], METHODS, REGIONS), columns=keys)
    person = np.repeat(np.arange(count), len(table) // count)
    size, rate = rng.normal(1, 0.1, count)[person], rng.normal(-0.5 - np.arange(count) % 2, 0.5)[person]
    percent = rate * table.years + rng.normal(size=len(table)) * table.method.map(METHODS)
    table = table.assign(session_id="ses-" + (table.years * 12).astype(int).astype(str))
    changes = changes_from_volumes(table.assign(volume_ml=size * table.region.map(REGIONS) * (1 + percent / 100)))
    text = changes.assign(scheme="sym-sinc")[list(COLUMNS)].sort_values("participant_id", kind="stable").round(6)
    header, *lines = text.to_csv(sep="\t", index=False).splitlines(keepends=True)
    for name, own in zip(names, np.reshape(np.array(lines, object), (count, -1)), strict=True):
        (root / "out" / name).mkdir(parents=True)
        (root / "out" / name / f"{name}_desc-atrophy_change.tsv").write_text(header + "".join(own))
    (root / "raw").mkdir()
    groups = pd.DataFrame({"participant_id": names, "group": np.resize(["control", "patient"], count)})
    groups.to_csv(root / "raw/participants.tsv", sep="\t", index=False)


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--participants", type=int, default=5000)
    arguments.add_argument("--keep", type=Path, help="a new folder in which the tables and results stay")
    options = arguments.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        root = options.keep or Path(scratch)
        write_tables(root, options.participants)
        seconds, peak = timed(root / "raw", root / "out", "group", "--skip-bids-validator")
    print(f"{seconds:.0f} s, {peak:.1f} GB")


if __name__ == "__main__":
    main()
