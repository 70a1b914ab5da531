"""The tests of bias, end to end, on a simulated cohort of images: three visits, with two runs at the first."""

import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
from common import parser, print_markdown

import bsiapp
from bsiapp.execution.resources import limit_threads, reuse_memory
from bsiapp.images.simulation.head import scanned_head
from bsiapp.images.simulation.protocol import Protocol
from bsiapp.simulate.cohort import Group, plan_cohort
from bsiapp.simulate.study import write_study


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--participants", type=int, default=5)
    arguments.add_argument("--methods", nargs="+", default=["kn-bsi"])
    arguments.add_argument("--model", choices=["deformation", "darkening"], default="deformation")
    arguments.add_argument("--keep", type=Path, help="a folder in which the scans and results stay")
    options = arguments.parse_args()
    reuse_memory()
    limit_threads(options.n_cpus)
    plan = plan_cohort([Group("patient", options.participants, {"brain": -1.0})], [0, 1, 2], Protocol(), rate_sd=0.3)
    plan = [replace(each, visits=[replace(each.visits[0], runs=2), *each.visits[1:]]) for each in plan]
    with tempfile.TemporaryDirectory() as scratch:
        root = options.keep or Path(scratch)
        write_study(root / "raw", scanned_head(options.data / "heads/memprage_T1w.nii.gz"), plan, model=options.model)
        flags = ["--bias-tests", "--regions", "brain", "--n-cpus", str(options.n_cpus), "--methods", *options.methods]
        for level in ("participant", "group"):
            if status := bsiapp.main([str(root / "raw"), str(root / "out"), level, *flags]):
                raise SystemExit(status)
        bias = pd.read_csv(root / "out/group/bias.tsv", sep="\t")
    bias["cell"] = [
        f"{row.mean:+.2f} ({row.ci_low:+.2f}, {row.ci_high:+.2f}) {row.verdict}" for row in bias.itertuples()
    ]
    for method, part in bias.groupby("method"):
        print_markdown(part.pivot(index="scheme", columns="test", values="cell").rename_axis(method))


if __name__ == "__main__":
    main()
