"""One method on every case that it must pass, through the command line, and with `--against` beside another commit.

Tune on the default heads. Keep `--heads ecog colin27` for the final figures, so that they guide nothing.
"""

import json
import shutil
import subprocess
import tempfile
import zlib
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from itertools import product
from pathlib import Path

import mishaps
import numpy as np
import pandas as pd
from cases import CASES, HEADS, RESCANS, UNSEEN, head_file, real_pairs, simulated_pairs, written
from common import ROOT, parser, read_changes, source_at, timed
from scipy import optimize

from bsiapp.bids.nifti import read_volume
from bsiapp.common.labels import GROUPS
from bsiapp.common.volume import Volume
from bsiapp.execution.resources import limit_threads
from bsiapp.images.imaging.resample import resample
from bsiapp.images.imaging.smoothing import smooth
from bsiapp.images.series.scan import extract_head
from bsiapp.images.simulation.acquisition import acquire
from bsiapp.images.simulation.head import scanned_head
from bsiapp.images.simulation.protocol import Protocol

OTHER_SIMULATOR = "readout"  # a pair that comes with the data, as a head with the one case "bandwidth"
COARSE_MM = dict(zip(RESCANS, [(1.6, 1.6, 1.6), (1, 1, 4.8), (2, 2, 2)], strict=True))
INFARCT_ML = 68
# The cases that are made from the scans of others.
MADE_FROM = {"one stripped": ["plain"], "one scaled": ["plain"], "third visit": ["deformed", "deformed, tissue"]}
FURTHER = [*MADE_FROM, "infarct", "real, coarse", "real, noisy"]
ADDED_NOISE = 0.05  # of white matter: about twice these scans' own

BRAIN, VENTRICLES, HIPPOCAMPI = "brain", "ventricles", "hippocampus"
TISSUES = ("grey", "white")
CONTRAST = ("tissue", "sequence")
NUISANCES = ("plain", "curve", "scalp", "fat", "coil", "voxel", "filter", "gradient", "flow", "cut")
EVERY = [*CASES, "real, sulci", "sulci", "deformed, tissue", *TISSUES, *FURTHER]


def write_cases(data, head, cases, seed, folder):
    """Each as `folder`/case, unless it is there. Its truth.json is written last."""
    wanted = dict.fromkeys([*(part for case in cases for part in MADE_FROM.get(case, ())), *cases])
    missing = [case for case in wanted if not (folder / case / "truth.json").exists()]
    usual = [case for case in missing if case not in FURTHER]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if head == OTHER_SIMULATOR:
            pairs = [(case, "", *sorted(data.glob("readout/sub-01/*/anat/*.nii.gz")), {}) for case in usual]
        elif head in RESCANS:
            pairs = real_pairs(data, head, scratch, usual)
        else:
            pairs = simulated_pairs(data, head, scratch, usual, seed, GROUPS["tissue"]) if usual else ()
        for case, form, first, second, truth in pairs:
            _dataset(folder / case, [first, second], {"form": form, "percent": truth})
    for case in (case for case in missing if case not in usual):
        scans, truth = _further(data, head, case, seed, folder)
        _dataset(folder / case, scans, {"form": "", "percent": {}} | truth)


def _scan(root, visit):
    return root / f"sub-01/ses-{visit}/anat/sub-01_ses-{visit}_T1w.nii.gz"


def _dataset(root, scans, truth):
    """Without sidecars, which many datasets lack. The visits are a year apart."""
    for visit, scan in enumerate(scans, 1):
        _scan(root, visit).parent.mkdir(parents=True, exist_ok=True)
        written(_scan(root, visit), scan) if isinstance(scan, Volume) else shutil.copyfile(scan, _scan(root, visit))
    rows = "".join(f"ses-{n + 1}\t{365 * n}\n" for n in range(len(scans)))
    (root / "sub-01/sub-01_sessions.tsv").write_text(f"session_id\tdays\n{rows}")
    (root / "dataset_description.json").write_text('{"Name": "scorecard", "BIDSVersion": "1.10.0"}')
    (root / "truth.json").write_text(json.dumps(truth))


def _further(data, head, case, seed, folder):
    scans = sorted(data.glob(f"rescans/sub-{head}/*/anat/*.nii.gz"))
    if case == "real, noisy":
        second = read_volume(scans[1])
        brain = second.data > 0
        noise = np.random.default_rng(seed).normal(0, ADDED_NOISE * np.percentile(second.data[brain], 85), brain.shape)
        return [scans[0], second.with_data(np.abs(second.data + noise * brain).astype("f4"))], {}
    if case == "real, coarse":
        return [_coarse(read_volume(scan), np.array(COARSE_MM[head])) for scan in scans], {}
    if case == "infarct":
        return _infarcted(
            scanned_head(head_file(data, head)), np.random.default_rng(zlib.crc32(f"{head} {seed}".encode()))
        )
    source, *others = (folder / name for name in MADE_FROM[case])
    if case == "third visit":
        return [_scan(source, 1), _scan(source, 2), _scan(others[0], 2)], json.loads(
            (source / "truth.json").read_text()
        )
    second = read_volume(_scan(source, 2))
    if case == "one stripped":
        second = second.with_data(second.data * (resample(extract_head(second).mask, second.grid).data > 0.5))
    else:  # as an affine registration to a template, which is larger than most heads, leaves it
        second = Volume(second.data, np.diag([1.1, 1.08, 1.13, 1]) @ second.affine)
        second = resample(second, second.grid.with_spacing(1.0), interpolation="sinc")
    return [_scan(source, 1), second], {}


def _coarse(scan, mm):
    """Averaged over about the new voxel, and so with aliasing."""
    blurred = smooth(scan.data, np.sqrt(np.maximum(mm**2 - 1, 0) / 12) / scan.grid.spacing)
    return resample(scan.with_data(blurred), scan.grid.with_spacing(mm))


def _infarcted(head, rng):
    """Two scans of a head with a cavity in one hemisphere, whose rim is dark; and the tissue that it took."""
    image, brain, centre = head.image, head.regions["brain"], head.centre + np.array([45, 0, 20])
    ml = optimize.brentq(lambda ml: mishaps.ball(image, centre, ml)[brain].sum() / 1000 - INFARCT_ML, 1, 400, xtol=0.2)
    cavity, rim = (mishaps.ball(image, centre, each) * head.intracranial for each in (ml, 1.3 * ml))
    scarred = image.with_data(image.data + rim * (np.minimum(image.data, head.levels.gm) - image.data))
    fluid = np.percentile(image.data[head.regions["ventricles"]], 20)  # darker than the CSF of the sulci
    head = replace(head, image=mishaps.filled(scarred, cavity, fluid))
    return [acquire(head, Protocol(), rng) for _ in range(2)], {"lost_ml": {"brain": float(cavity[brain].sum()) / 1000}}


def worst(rows):
    return rows.error.abs().max()


def worst_unless_failed(rows):
    return rows.error.abs().where(rows.qc != "fail", 0).max(skipna=False)


def outside(rows):
    """Readings that didn't fail, and whose interval lacks the truth. One without an interval counts."""
    return (~rows.true.between(rows.low, rows.high) & (rows.qc != "fail")).sum()


def widest(rows):
    return ((rows.high - rows.low) / 2).max()


def slope_error(rows):
    return (rows.slope - 1).abs().max()


def least_slope(rows):
    return rows.slope.min()


def rms(rows):
    return np.sqrt((rows.error**2).mean())


def volume_error(rows):
    return rows.volume_error.abs().where(rows.qc != "fail", 0).max(skipna=False)


def moved(rows):
    return (rows.read / rows.alone - 1).abs().max()


def added(rows):
    return (rows.read - rows.as_scanned).abs().max()


def gap(rows):
    """Between the tissues' change and the brain's, as a share of the brain's."""
    parts = rows[rows.region.isin(GROUPS["tissue"])].groupby(["head", "case"]).change_ml.sum()
    return (parts / rows[rows.region == BRAIN].set_index(["head", "case"]).change_ml - 1).abs().max()


WORDS = {
    worst: "worst error, %",
    worst_unless_failed: "worst error unless failed, %",
    outside: "readings outside their interval",
    widest: "widest interval, ±%",
    slope_error: "slope, furthest from 1 by",
    least_slope: "least slope",
    rms: "RMS error, %",
    volume_error: "worst error of volume unless failed, %",
    moved: "share by which the others' change moves",
    added: "most that it adds, %",
    gap: "share by which the tissues miss the brain's change",
}
# A title and its cases; and for each of its lines the regions, the statistic, and any target.
CARD = {
    ("A lower bandwidth", "bandwidth"): [(BRAIN, worst, 0.25), (BRAIN, outside, 0)],
    ("Another readout axis", "readout"): [(BRAIN, worst, None), (HIPPOCAMPI, outside, 0)],
    ("Another contrast", *CONTRAST): [(VENTRICLES, worst, 1), (VENTRICLES, widest, 2)],
    ("Another contrast, with loss", "deformed, tissue"): [(BRAIN, slope_error, 0.1)],
    ("A new scanner", "scanner", "scanner, 2"): [(BRAIN, worst, 0.25), (VENTRICLES, worst, 1), (HIPPOCAMPI, worst, 1)],
    ("Movement", "motion", "motion, 2"): [
        (region, worst_unless_failed, most) for region, most in ((BRAIN, 0.3), (VENTRICLES, 1.5), (HIPPOCAMPI, 1.2))
    ],
    ("Loss into narrow sulci", "sulci"): [(BRAIN, least_slope, 0.85)],
    ("The same in real stripped rescans", "real, sulci"): [(BRAIN, least_slope, 0.85)],
    ("Focal loss in real rescans", "real, focal"): [(HIPPOCAMPI, least_slope, 0.9)],
    ("Grey and white matter", *TISSUES): [
        ("cortical-grey", slope_error, 0.2),
        ("white-matter", slope_error, 0.2),
        (None, gap, 0.1),
    ],
    ("Real rescans, made coarse", "real, coarse"): [(HIPPOCAMPI, outside, 0)],
    ("Real rescans, one with more noise", "real, noisy"): [(BRAIN, added, None), (HIPPOCAMPI, added, None)],
    ("An old infarct", "infarct"): [(BRAIN, volume_error, 2)],
    ("One visit stripped", "one stripped"): [(BRAIN, worst_unless_failed, 0.25), (BRAIN, volume_error, 2)],
    ("One visit scaled", "one scaled"): [(BRAIN, worst_unless_failed, 0.25), (BRAIN, volume_error, 2)],
    ("A third visit with another contrast", "third visit"): [(BRAIN, moved, 0.02)],
    ("Real rescans", "real"): [(region, rms, None) for region in (BRAIN, VENTRICLES, HIPPOCAMPI)],
    ("Deformation", "deformed", "eight years", "real, deformed"): [
        (region, slope_error, None) for region in (BRAIN, VENTRICLES, HIPPOCAMPI)
    ],
    ("Darkened borders", "darkened"): [(region, least_slope, None) for region in (BRAIN, VENTRICLES, HIPPOCAMPI)],
    ("Other confounds", *NUISANCES): [(region, rms, None) for region in (BRAIN, VENTRICLES, HIPPOCAMPI)],
}
SCORED = [case for _, *cases in CARD for case in cases]


def cases_of(head, cases):
    if head == OTHER_SIMULATOR:
        return [case for case in cases if case == "bandwidth"]
    # That head's hippocampus borders too little CSF to be darkened.
    return [
        case for case in cases if case.startswith("real") == (head in RESCANS) and (head, case) != ("ecog", "darkened")
    ]


def measure(raw, method, source, kept):
    """The rows from the first visit to the second, which are `kept` in a file. A refusal gives none."""
    if not kept.exists():
        output, truth = kept.with_suffix(""), json.loads((raw / "truth.json").read_text())
        regions = [BRAIN, VENTRICLES, HIPPOCAMPI, *["tissue"] * (raw.name in TISSUES)]
        flags = ["--methods", method, "--regions", *regions, "--outputs", "minimal", "--n-cpus", 1]
        shutil.rmtree(output, ignore_errors=True)
        try:
            seconds, gigabytes = timed(
                raw, output, "participant", *flags, "--work-dir", kept.parent / "work", source=source
            )
            rows = read_changes(output).query("session_from == 'ses-1' and session_to == 'ses-2'")
        except SystemExit as stop:
            if "Traceback" in str(stop):
                raise
            seconds, gigabytes, rows = (
                np.nan,
                np.nan,
                pd.DataFrame({"region": [BRAIN, VENTRICLES, *GROUPS[HIPPOCAMPI]], "qc": "fail"}),
            )
        names = {"change_percent": "read", "ci_low_percent": "low", "ci_high_percent": "high", "volume_from_ml": "ml"}
        rows = rows.rename(columns=names).reindex(
            columns=["region", "qc", *names.values(), "change_ml", "volume_to_ml"]
        )
        rows = rows.assign(
            true=rows.region.map(truth["percent"]).fillna(0),
            lost_ml=rows.region.map(truth.get("lost_ml", {})).fillna(0),
            form=truth["form"],
            seconds=seconds,
            gigabytes=gigabytes,
        )
        rows.to_csv(kept, sep="\t", index=False)
        shutil.rmtree(output, ignore_errors=True)
    return pd.read_csv(kept, sep="\t").assign(head=raw.parent.name, case=raw.name)


def with_errors(rows):
    """Change in a real scan is read against that pair without it, and a volume against that of the plain pair."""

    def of_case(case, column):
        theirs = rows[rows.case == case].set_index(["head", "region"])[column]
        return theirs.reindex(pd.MultiIndex.from_frame(rows[["head", "region"]])).to_numpy()

    # The focal change is put into the first scan, so its pair runs backwards.
    signs = rows.case.map({"real, deformed": 1, "real, sulci": 1, "real, focal": -1})
    slope = (rows.read - (signs * of_case("real", "read")).where(signs.notna(), 0)) / rows.true.where(rows.true != 0)
    return rows.assign(
        error=rows.read - rows.true,
        slope=slope,
        volume_error=100 * (rows.ml / (of_case("plain", "ml") - rows.lost_ml) - 1),
        as_scanned=of_case("real", "read"),
        alone=of_case("deformed", "read"),
        structure=rows.region.str.replace("-[LR]$", "", regex=True),
    )


def card(rows):
    """By case, region, statistic and target: the figure, and whether it meets that."""
    lines = {}
    for (title, *cases), own in CARD.items():
        for region, statistic, target in own:
            part = rows[rows.case.isin(cases) & ((rows.structure == region) | (region is None))]
            if len(part):
                # A refusal where a number is due misses its target, whatever the other heads read.
                lacking = part.read.isna().any() and statistic not in (worst_unless_failed, outside, volume_error)
                value, floor = np.nan if lacking else statistic(part), statistic is least_slope
                met = target is None or (value >= target if floor else value <= target)
                wanted = "" if target is None else f"{'≥' if floor else '≤'} {target:g}"
                figure = f"{value:.0f} of {len(part)}" if statistic is outside else f"{value:.2f}"
                lines[title, region or "all", WORDS[statistic], wanted] = figure + " ✗" * (not met)
    runs = rows.drop_duplicates(["head", "case"]).query("case != 'third visit'")
    lines["Every pair", "all", "failed rows", ""] = f"{(rows.qc == 'fail').sum()} of {len(rows)}"
    lines["Every pair", "all", "median seconds", ""] = f"{runs.seconds.median():.0f}"
    most = float(runs.gigabytes.max())
    lines["Every pair", "all", "most memory, GB", "≤ 2"] = f"{most:.2f}" + " ✗" * (most > 2)
    return pd.Series(lines)


def sources(options):
    """By name. The working copy's readings are kept under a digest of its code."""
    found = {}
    for commit in options.against:
        name = subprocess.check_output(["git", "rev-parse", "--short", commit], cwd=ROOT, text=True).strip()
        folder = options.folder / "code" / name
        found[name] = folder if (folder / "bsiapp").exists() else source_at(commit, folder)
    code = b"".join(path.read_bytes() for path in sorted(ROOT.glob("bsiapp/**/*.py")))
    return found | ({} if options.only_those else {f"now-{zlib.crc32(code):08x}": ROOT})


def main():
    arguments = parser(__doc__)
    arguments.add_argument("folder", type=Path, help="keeps the scans and the readings, so that a run can be resumed")
    arguments.add_argument("--method", default="robust")
    arguments.add_argument("--against", nargs="+", metavar="COMMIT", default=[])
    arguments.add_argument("--only-those", action="store_true", help="leave out the working copy")
    heads = [*RESCANS, OTHER_SIMULATOR, *HEADS]
    arguments.add_argument("--heads", nargs="+", choices=[*heads, *UNSEEN], default=heads)
    arguments.add_argument("--cases", nargs="+", choices=EVERY, default=SCORED, metavar="CASE")
    arguments.add_argument("--seed", type=int, default=1, help="draws other forms of every confound")
    options = arguments.parse_args()
    options.folder = options.folder.absolute()
    jobs, codes = [], sources(options)
    own = {
        head: (cases_of(head, options.cases), options.folder / f"scans-{options.seed}" / head) for head in options.heads
    }
    # In other processes, since a child's peak of memory starts at that of its parent.
    with ProcessPoolExecutor(options.n_cpus, initializer=limit_threads, initargs=(1,)) as pool:
        started = [
            pool.submit(write_cases, options.data, head, cases, options.seed, scans)
            for head, (cases, scans) in own.items()
        ]
    for each in started:
        each.result()
    for head, (cases, scans) in own.items():
        for case, (name, source) in product(cases, codes.items()):  # turn about, for their times
            kept = options.folder / f"{name}-{options.method}-{options.seed}" / f"{head}, {case}.tsv"
            kept.parent.mkdir(exist_ok=True)
            jobs.append((name, (scans / case, options.method, source, kept)))
    with ThreadPoolExecutor(options.n_cpus) as pool:
        rows = pd.concat(pool.map(lambda job: measure(*job[1]).assign(code=job[0]), jobs), ignore_index=True)
    rows = pd.concat(with_errors(own) for _, own in rows.groupby("code", sort=False))
    rows.to_csv(options.folder / "readings.tsv", sep="\t", index=False)
    table = pd.DataFrame({name: card(own) for name, own in rows.groupby("code", sort=False)})
    table = table.rename_axis(["Case", "Region", "Figure", "Wanted"]).reset_index()
    print(table.to_markdown(index=False, disable_numparse=True))


if __name__ == "__main__":
    main()
