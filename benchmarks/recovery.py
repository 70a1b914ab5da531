"""The recovery test against a truth that another simulator made, its slopes on real rescans, and its cost."""

import json
import tempfile
from pathlib import Path

import pandas as pd
from common import parser, print_markdown, read_changes, timed

from bsiapp.common.labels import GROUPS

SESSIONS = {"known": ["--session-label", "base", "y2"], "rescans": []}


def run(options, name):
    """Both levels on a dataset. Returns the output folder, and all participants' slopes."""
    raw, output = options.data / name, options.output / name
    flags = ["--recovery-test", "--outputs", "minimal", "--n-cpus", options.n_cpus, "--methods", *options.methods]
    flags += ["--regions", *options.regions]
    timed(raw, output, "participant", *flags, *SESSIONS[name])
    timed(raw, output, "group")
    paths = sorted(output.glob("sub-*/*_desc-recovery_slopes.tsv"))
    return output, pd.concat(pd.read_csv(path, sep="\t").assign(participant_id=path.parent.name) for path in paths)


def with_structures(rows):
    return rows.assign(structure=rows.region.str.replace("-[LR]$", "", regex=True))


def against_truth(data, output, slopes):
    truth = pd.concat(pd.read_csv(path, sep="\t") for path in data.glob("known/sourcedata/*_truth.tsv"))
    keys = ["participant_id", "session_from", "session_to", "region"]
    rows = read_changes(output).merge(truth, on=keys, suffixes=("", "_true"))
    rows = rows.assign(truth=rows.change_percent / rows.change_percent_true)
    rows = with_structures(rows.merge(slopes.query("model == 'deformation'")))
    rows = rows.assign(difference=rows.slope - rows.truth, worst=(rows.slope - rows.truth).abs())
    summary = {"slope": "mean", "truth": "mean", "difference": "mean", "worst": "max"}
    return rows.groupby(["structure", "method"]).agg(summary).reset_index("method")


def cost(output):
    """Each participant's time over that without the test, from the stages of one run."""
    stages = [json.loads(path.read_text())["StageSeconds"] for path in output.glob("sub-*/*_provenance.json")]
    return [sum(each.values()) / (sum(each.values()) - each["recovery test"]) for each in stages]


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--datasets", nargs="+", choices=SESSIONS, default=list(SESSIONS))
    arguments.add_argument("--methods", nargs="+", default=["all"])
    arguments.add_argument("--regions", nargs="+", default=["brain", "ventricles", "hippocampus"])
    arguments.add_argument("--output", type=Path, help="a folder that keeps the results")
    options = arguments.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        options.output = options.output or Path(folder)
        for name in options.datasets:
            output, slopes = run(options, name)
            rows = with_structures(slopes[~slopes.region.isin(GROUPS["cortex"])])
            print_markdown(rows.pivot_table("slope", ["method", "structure"], "model").reset_index("structure"))
            if name == "known":
                print_markdown(against_truth(options.data, output, slopes))
            print(
                f"{name} took {', '.join(f'{each:.2f}' for each in cost(output))} times as long as without the test\n"
            )


if __name__ == "__main__":
    main()
