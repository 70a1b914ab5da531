"""What `robust` reads when a child's whole head grows. The growth is simulated, by the voxel sizes of a rescan."""

import tempfile
from pathlib import Path

import mishaps
import numpy as np
import pandas as pd
from common import parser, print_markdown
from faults import measure, session_scan

from bsiapp.bids.paths import write_atomically
from bsiapp.common.volume import Volume

# Percent along each axis.
GROWTH = {"none": (0, 0, 0), "1.5%": (0.5, 0.5, 0.5), "16%, unevenly": (3, 8, 4)}


def main():
    options, table = parser(__doc__).parse_args(), {}
    first, second = (session_scan(options.data / "confounds/sub-01", session) for session in ("base", "plain"))
    for case, percent in GROWTH.items():
        scales = 1 + np.array(percent) / 100
        grown = Volume(second.data, np.diag([*scales, 1]) @ second.affine)
        with tempfile.TemporaryDirectory() as scratch:
            write_atomically(Path(scratch) / "raw/participants.tsv", "participant_id\tage\nsub-1\t4\n")
            flags = ["--methods", "robust", "--n-cpus", options.n_cpus]
            found = measure([{mishaps.T1W: first}, {mishaps.T1W: grown}], flags, Path(scratch))
        table[case] = {"true": 100 * (scales.prod() - 1)} | found
    print_markdown(pd.DataFrame.from_dict(table, orient="index"))


if __name__ == "__main__":
    main()
