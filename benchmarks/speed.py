"""Time and memory from files to table, for 1 mm scans, with the time of each stage."""

import tempfile
from pathlib import Path

import pandas as pd
from common import parser, print_markdown, timed_run

BRAIN = ["--methods", "kn-bsi", "gbsi", "--regions", "brain"]
BSI = ["--methods", "kn-bsi", "gbsi", "pbsi", "pbsi-gamma", "jbsi"]
SEGMENTATION = ["--methods", "seg-long", "thickness", "--regions", "all"]
CASES = {
    "brain": (2, BRAIN),
    "brain-20": (20, BRAIN),
    "all BSI": (2, BSI),
    "robust": (2, ["--methods", "robust"]),
    "default": (2, []),
    "segmentation": (2, SEGMENTATION),
}


def link_visits(known, root, count):
    """A participant with `count` visits, which go round the five scans of one head."""
    sessions = ["base", "y2", "y1", "rescan", "upgrade"]
    for visit in range(count):
        session = sessions[visit % len(sessions)]
        path = root / f"sub-01/ses-{visit}/anat/sub-01_ses-{visit}_T1w.nii.gz"
        path.parent.mkdir(parents=True)
        path.symlink_to((known / f"sub-02/ses-{session}/anat/sub-02_ses-{session}_T1w.nii.gz").resolve())
    (root / "dataset_description.json").write_text('{"Name": "speed", "BIDSVersion": "1.10.0"}')
    return root


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    options = arguments.parse_args()
    columns, totals = {}, {}
    for case in options.cases:
        visits, flags = CASES[case]
        with tempfile.TemporaryDirectory() as folder:
            raw = link_visits(options.data / "known", Path(folder) / "raw", visits)
            seconds, peak, columns[case] = timed_run(raw, Path(folder) / "out", *flags, "--n-cpus", options.n_cpus)
        totals[case] = {"all, with start-up and writing": seconds, "peak memory, GB": peak}
    print_markdown(pd.concat([pd.DataFrame(columns), pd.DataFrame(totals)]), 1)


if __name__ == "__main__":
    main()
