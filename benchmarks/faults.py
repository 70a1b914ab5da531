"""What `robust` reads, and what quality control says, when a scan goes wrong or a child's head grows."""

import json
import tempfile
from functools import partial
from pathlib import Path

import mishaps
import numpy as np
import pandas as pd
from common import print_markdown, print_table

import bsiapp
from bsiapp.bids.nifti import encode_volume, read_volume
from bsiapp.bids.paths import write_atomically
from bsiapp.common.volume import Volume
from bsiapp.images.imaging.resample import resample
from bsiapp.images.series.scan import extract_head

PAIRS = {
    "memprage": ("confounds/sub-01", "plain"),
    "large-ventricles": ("known/sub-01", "rescan"),
    "prisma": ("known/sub-02", "rescan"),
}
SESSIONS = ["gadolinium", "shunt", "motion"]  # which only the first head has
MISHAPS = {
    "none": lambda scan, _: {mishaps.T1W: scan},
    "wrapped": mishaps.wrapped,
    "clipped 15%": mishaps.clipped,
    "clipped 4%": partial(mishaps.clipped, percent=4),
    "cavity": mishaps.cavity,
    "stripped": mishaps.stripped,
    "bad runs": mishaps.bad_runs,
    "shaded": mishaps.shaded,
    "copies": mishaps.copies,
    "lost slice": mishaps.lost_slice,
    "upside down": mishaps.upside_down,
    "lesions": mishaps.lesions,
    "lesions, masked": mishaps.lesions,
    "table shift": partial(mishaps.distorted, table_mm=25),
    "table shift, cut": mishaps.tightly_cut,
    "table shift, unwarped": partial(mishaps.distorted, table_mm=25),
}

# Percent along each axis.
GROWTH = {"none": (0, 0, 0), "1.5%": (0.5, 0.5, 0.5), "16%, unevenly": (3, 8, 4)}


def session_scan(folder, session):
    return read_volume(folder / f"ses-{session}/anat/{folder.name}_ses-{session}_T1w.nii.gz")


def with_mask(scan):
    return scan, resample(extract_head(scan).mask, scan.grid).data > 0.5


def measure(visits, flags, folder):
    for session, files in enumerate(visits, 1):
        for name, content in files.items():
            encoded = json.dumps(content) if name.endswith(".json") else encode_volume(content)
            write_atomically(folder / f"raw/sub-1/ses-{session}/anat/sub-1_ses-{session}_{name}", encoded)
    bsiapp.main([*map(str, [folder / "raw", folder / "out", "participant", *flags]), "--skip-bids-validator"])
    rows = pd.read_csv(folder / "out/sub-1/sub-1_desc-atrophy_summary.tsv", sep="\t", index_col="region")
    findings = json.loads((folder / "out/sub-1/sub-1_desc-qc_metrics.json").read_text())["Findings"]
    return {
        "brain": rows.change_percent["brain"],
        "half-width": rows.ci_high_percent["brain"] - rows.change_percent["brain"],
        "worse hippocampus": max(rows.change_percent.filter(like="hippocampus"), key=abs),
        "qc": rows.qc["brain"],
        "codes": " ".join(sorted({each["code"] for each in findings} - {"undated"})),
    }


def print_mishaps(arguments):
    """What `robust` reads, and what quality control says, after a mishap to one scan of an unchanged head."""
    arguments.add_argument("--head", choices=PAIRS, default="memprage")
    arguments.add_argument("--cases", nargs="+", choices=[*SESSIONS, *MISHAPS], default=[*SESSIONS, *MISHAPS])
    arguments.add_argument("--keep", type=Path, help="a folder in which the scans and reports stay")
    options, table = arguments.parse_args(), {}
    source, rescan = options.data / PAIRS[options.head][0], PAIRS[options.head][1]
    first, second = (with_mask(session_scan(source, session)) for session in ("base", rescan))
    for case in (case for case in options.cases if case in MISHAPS or options.head == "memprage"):
        before = mishaps.distorted(*first, 0) if case.startswith("table") else {mishaps.T1W: first[0]}
        after = MISHAPS[case](*second) if case in MISHAPS else {mishaps.T1W: session_scan(source, case)}
        with tempfile.TemporaryDirectory() as scratch:
            folder = options.keep / case if options.keep else Path(scratch)
            write_atomically(folder / "coil.grad", mishaps.GRAD)
            flags = ["--methods", "robust", "--n-cpus", options.n_cpus]
            flags += ["--lesion-masks", folder / "raw"] * case.endswith("masked")
            flags += ["--gradient-coefficients", folder / "coil.grad"] * case.endswith("unwarped")
            table[case] = measure([before, after], flags, folder)
    print_markdown(pd.DataFrame.from_dict(table, orient="index"))


def print_growth(arguments):
    """What `robust` reads when a child's whole head grows. The growth is simulated, by the voxel sizes of a rescan."""
    options, table = arguments.parse_args(), {}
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
    print_table(print_mishaps, print_growth)
