"""Time, memory and disk: of a participant by stage, of the group level, and of our kernels beside the libraries'."""

import cProfile
import json
import os
import pstats
import shutil
import tempfile
import time
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numba
import numpy as np
import pandas as pd
import SimpleITK as sitk
from common import ROOT, print_markdown, print_table, source_at, timed, timed_run
from itk_images import itk_n4, to_itk
from scipy import ndimage

import bsiapp
from bsiapp import __version__
from bsiapp.bids.nifti import read_volume
from bsiapp.cli.arguments import build_parser, settings_from
from bsiapp.common.settings import Settings
from bsiapp.execution.needs import needed_gigabytes, needed_minutes
from bsiapp.images.imaging.convolution import convolved
from bsiapp.images.imaging.fields import warp
from bsiapp.images.imaging.filters import median_filter, shrink
from bsiapp.images.imaging.morphology import dilate
from bsiapp.images.imaging.resample import resample
from bsiapp.images.imaging.smoothing import smooth
from bsiapp.images.intensity.n4 import ITERATIONS, n4_field
from bsiapp.images.registration.transforms import from_parameters
from bsiapp.record.layout import PROVENANCE, RECORD, own_file
from bsiapp.record.model import MAIN, Comparison, Inputs, Record, Volumes, record_text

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

METHODS = {"kn-bsi": 0.2, "gbsi": 0.18, "jbsi": 0.08, "quarc": 0.06}
COVARIATES = ["age", "sex", "icv"]
REGIONS = {"brain": 1200, "ventricles": 35, "hippocampus-L": 3.5, "hippocampus-R": 3.6}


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


def print_participant(arguments):
    """Time, memory and disk from files to table, for 1 mm scans, with the time of each stage.

    With `--against`, another commit runs turn about with this code, and the ratio of their times is shown.
    """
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


def print_group(arguments):
    """Time and memory of the group level on simulated records: 5,000 participants with 5 visits."""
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


@numba.njit(fastmath=True)
def plainly_convolved(padded, taps, out):
    """The network's first layer without `imaging.vectors`."""
    for i, j, k in np.ndindex(out.shape[:3]):
        total = out[i, j, k]
        for a, b, c in np.ndindex(taps.shape[:3]):
            value, weights = padded[2 * i + a, 2 * j + b, 2 * k + c], taps[a, b, c]
            for n in range(len(total)):
                total[n] += value * weights[n]


def kernel_cases(scan):
    """By name: the functions of ours that it stands for, and the same work by us and by the library."""
    part, small = scan.crop(np.s_[56:120, 80:144, 80:144]), shrink(scan, 5.0)
    pose = from_parameters(np.array([1.3, -2.1, 0.6, 0.05, -0.03, 0.04]), part.grid.corners().mean(axis=0))
    lps = np.diag([-1, -1, 1, 1]) @ pose @ np.diag([-1, -1, 1, 1])
    transform, itk = sitk.AffineTransform(lps[:3, :3].ravel().tolist(), lps[:3, 3].tolist()), to_itk(part)
    coarse, inside = shrink(scan, 2.0).data, small.data > 1.5 * small.data.mean()
    mask, field = smooth(coarse, 2) > coarse.mean(), smooth(np.random.default_rng(0).normal(size=(3, *coarse.shape)), 2)
    weights, positions = np.ones((16, 1, 7, 7, 7), "f4"), np.indices(coarse.shape) + field
    return {
        "Sinc interpolation; SimpleITK": (
            "resample_sinc",
            lambda: resample(part, part.grid, pose, "sinc"),
            lambda: sitk.Resample(itk, transform, sitk.sitkWelchWindowedSinc),
        ),
        "Median filter; SimpleITK": (
            "median_filter",
            lambda: median_filter(part.data, 5, 0.125),
            lambda: sitk.Median(itk, [5] * 3),
        ),
        "Smoothing; scipy": (
            "smooth smooth_halved",
            lambda: smooth(coarse, 1.0),
            lambda: ndimage.gaussian_filter(coarse, 1.0, truncate=3.5),
        ),
        "Linear interpolation; scipy": (
            "_warp_linear resample_linear resample_upright sample_linear",
            lambda: warp(coarse, field),
            lambda: ndimage.map_coordinates(coarse, positions, order=1, mode="nearest"),
        ),
        "Dilation; scipy": ("dilate", lambda: dilate(mask, 2), lambda: ndimage.binary_dilation(mask, iterations=2)),
        "N4; SimpleITK": (
            "n4_field",
            lambda: n4_field(small.data, inside),
            lambda: itk_n4(small.data, inside, ITERATIONS.values()),
        ),
        "Explicit vectors, in the network alone; plain numba": (
            "convolution._convolve",
            lambda: convolved(part.data[..., None], weights, 2),
            lambda: plainly_convolved(np.pad(part.data, 3), weights[:, 0].T.copy(), np.zeros((32, 32, 32, 16), "f4")),
        ),
    }


def least_seconds(function):
    """Of two calls, since the first may compile."""
    return min(-time.perf_counter() + (function(), time.perf_counter())[1] for _ in range(2))


def print_kernels(arguments):
    """What each kernel of ours saves of a default run, against the library that could do its work."""
    known = arguments.parse_args().data / "known"
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
    with tempfile.TemporaryDirectory() as output:
        pair = ["--participant-label", "02", "--session-label", "base", "y2", "--n-cpus", "1"]
        (profile := cProfile.Profile()).runcall(bsiapp.main, [str(known), output, "participant", *pair])
    profile, rows = pstats.Stats(profile), {}
    spent = {(Path(file).stem, name): each[3] for (file, _, name), each in profile.stats.items() if "bsiapp" in file}
    scan = read_volume(known / "sub-02/ses-base/anat/sub-02_ses-base_T1w.nii.gz")
    for case, (functions, ours, theirs) in kernel_cases(scan).items():
        seconds = sum(own for key, own in spent.items() if {key[1], ".".join(key)} & {*functions.split()})
        ratio = least_seconds(theirs) / least_seconds(ours)
        rows[case] = seconds, ratio, 100 * seconds * (ratio - 1) / profile.total_tt
    print_markdown(pd.DataFrame(rows, ["seconds in a run", "the library, times as long", "it would add, %"]).T, 1)


if __name__ == "__main__":
    print_table(print_participant, print_group, print_kernels)
