"""The scorecard's cases, each written as a BIDS dataset with its truth, so that any commit can measure it."""

import json
import shutil
import tempfile
import zlib
from dataclasses import replace
from pathlib import Path

import mishaps
import numpy as np
from cases import RESCANS, head_file, real_pairs, simulated_pairs, written
from scipy import optimize

from bsiapp.bids.nifti import read_volume
from bsiapp.common.labels import GROUPS
from bsiapp.common.volume import Volume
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
