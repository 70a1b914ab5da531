"""Time, memory and disk from files to table, for 1 mm scans, with the time of each stage.

With `--against`, another commit runs turn about with this code, and the ratio of their times is shown.
"""

import os
import shutil
import tempfile
from pathlib import Path
from unittest.mock import patch

import pandas as pd
from common import ROOT, parser, print_markdown, source_at, timed_run

from bsiapp.cli.arguments import build_parser, settings_from
from bsiapp.common.settings import Settings
from bsiapp.execution.needs import needed_gigabytes, needed_minutes

SHAPE = (176, 224, 192)
BRAIN = ["--methods", "kn-bsi", "gbsi", "--regions", "brain"]
BSI = ["--methods", "kn-bsi", "gbsi", "pbsi", "pbsi-gamma", "jbsi"]
SEGMENTATION = ["--methods", "seg-long", "thickness", "--regions", *Settings.regions, "subcortical", "cortex"]
CASES = {
    "brain": (2, BRAIN),
    "all BSI": (2, BSI),
    "robust": (2, ["--methods", "robust"]),
    "default": (2, []),
    "minimal": (2, ["--outputs", "minimal"]),
    "recovery": (2, ["--recovery-test"]),
    "cold": (2, []),  # with no compiled kernels, as in a container's new output folder
    "new visit": (3, BRAIN),  # after a run on the first two, with one --work-dir
    "default-20": (20, []),
    "robust-40": (40, ["--methods", "robust"]),
    "segmentation": (2, SEGMENTATION),
    "dbm": (2, ["--methods", "dbm"]),
    "all regions": (2, ["--methods", "robust", "--regions", "all"]),
}


def link_visits(known, root, count):
    """A participant with `count` visits, which go round the five scans of one head."""
    sessions = ["base", "y2", "y1", "rescan", "upgrade"]
    for visit in range(count):
        session = sessions[visit % len(sessions)]
        path = root / f"sub-01/ses-{visit}/anat/sub-01_ses-{visit}_T1w.nii.gz"
        path.parent.mkdir(parents=True)
        path.symlink_to((known / f"sub-02/ses-{session}/anat/sub-02_ses-{session}_T1w.nii.gz").resolve())
    rows = "".join(f"ses-{visit}\t{365 * visit}\n" for visit in range(count))
    (root / "sub-01/sub-01_sessions.tsv").write_text(f"session_id\tdays\n{rows}")
    (root / "dataset_description.json").write_text('{"Name": "speed", "BIDSVersion": "1.10.0"}')
    return root


def measure(case, options, folder):
    """Each stage's seconds, and the totals."""
    visits, flags = CASES[case]
    raw, output = link_visits(options.data / "known", folder / "raw", visits), folder / "out"
    settings = settings_from(build_parser().parse_args(flags))
    flags = [*flags, "--n-cpus", options.n_cpus]
    if case == "new visit":
        flags += ["--work-dir", folder / "work"]
        timed_run(raw, output, *flags, "--session-label", 0, 1)
    with patch.dict(os.environ, {"NUMBA_CACHE_DIR": str(folder / "kernels")} if case == "cold" else {}):
        seconds, peak, stages = timed_run(raw, output, *flags)
    return stages, {
        "all, with start-up and writing": seconds,
        "peak memory, GB": peak,
        "written, MB": sum(path.stat().st_size for path in output.rglob("*") if path.is_file()) / 1e6,
        "asked of Slurm, minutes": needed_minutes(visits, settings),
        "estimated memory, GB": needed_gigabytes([SHAPE] * visits, settings, options.n_cpus).memory,
    }


def compare(case, options, folder):
    """The median seconds and peak gigabytes of both, after a run of each that compiles its kernels."""
    visits, flags = CASES[case]
    raw, sources = link_visits(options.data / "known", folder / case, visits), {"now": ROOT, "then": folder / "then"}
    rows = []
    for turn in range(options.rounds + (case == options.cases[0])):
        for name, source in sources.items():
            seconds, peak, _ = timed_run(raw, folder / "out", *flags, "--n-cpus", options.n_cpus, source=source)
            rows.append((name, turn, seconds, peak))
            shutil.rmtree(folder / "out")
    table = pd.DataFrame(rows[-2 * options.rounds :], columns=["code", "turn", "seconds", "GB"])
    table = table.pivot(index="turn", columns="code")
    ratios = table["seconds", "then"] / table["seconds", "now"]
    medians = {f"{what}, {code}": value for (what, code), value in table.median().items()}
    return medians | {"times as fast": ratios.median(), "at the least": ratios.min()}


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments.add_argument("--against", metavar="COMMIT")
    arguments.add_argument("--rounds", type=int, default=3)
    options = arguments.parse_args()
    if options.against:
        with tempfile.TemporaryDirectory() as name:
            source_at(options.against, Path(name) / "then")
            print_markdown(pd.DataFrame({case: compare(case, options, Path(name)) for case in options.cases}))
        return
    columns, totals = {}, {}
    for case in options.cases:
        with tempfile.TemporaryDirectory() as folder:
            columns[case], totals[case] = measure(case, options, Path(folder))
    print_markdown(pd.concat([pd.DataFrame(columns), pd.DataFrame(totals)]), 1)


if __name__ == "__main__":
    main()
