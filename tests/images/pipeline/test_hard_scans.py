"""Awkward and wrong scans of a head that hasn't changed, through the command line."""

import json
import re

import nibabel
import numpy as np
import pandas as pd
import pytest
from helpers import change, make_dataset, read_changes, read_summary, run, t1w
from nibabel.affines import from_matvec
from scipy import ndimage

from bsiapp.bids.nifti import read_volume
from bsiapp.common.volume import Grid, Volume, bounding_box
from bsiapp.images.imaging.resample import resample
from bsiapp.images.series.scan import extract_head

pytestmark = pytest.mark.slow
FAULTS = {"flipped": "mirrored", "inverted": "orientation", "lost": "slices"}
FORMS = ["clean", "defaced", "neck", "sheared", "unit", *FAULTS]
PAIRS = ["slab", "stripped", "mp2rage", "two"]
RESCAN_PERCENT = 0.15


def nifti(volume):
    return nibabel.Nifti1Image(volume.data.astype("f4"), volume.affine)


def retaken(scan, seed):
    """With a little noise of its own, for a copy of a scan fails."""
    return scan.with_data(scan.data * np.random.default_rng(seed).normal(1, 0.005, scan.data.shape).astype("f4"))


def awkward_forms(scan, mask):
    """Each has all of the brain, at 1 mm or finer."""
    rng, data, (_, y, z) = np.random.default_rng(0), scan.data, bounding_box(mask)
    unit = np.where(data < 0.02 * data.mean(), np.nan, data / data.max() - 0.01 * (data < 0.1 * data.mean()))
    yield "unit", scan.with_data(unit)
    neck = np.pad(data * 1e4, [(0, 0), (0, 0), (110, 0)])
    neck[..., :125] = neck[..., 125:126] * rng.uniform(0.8, 1.2, 125)
    yield "neck", Volume(neck, scan.affine @ from_matvec(np.eye(3), [0, 0, -110]))
    face = np.zeros(data.shape, bool)
    face[:, y.stop - 60 :, : z.start + 75] = True
    yield "defaced", scan.with_data(data * ~(face & ~ndimage.binary_dilation(mask, iterations=4)))
    sheared = Grid(
        (300, 250, 210), scan.affine @ from_matvec(np.array([[0.6, 0.01, 0], [0, 0.9, 0.02], [0, 0, 0.9]]), [-2, -2, 0])
    )
    yield "sheared", resample(scan, sheared, interpolation="sinc")


def mp2rage(scan, seed):
    top = np.percentile(scan.data, 99.5)
    noise = np.random.default_rng(seed).uniform(0, top, scan.data.shape)
    return scan.with_data(
        np.where(ndimage.gaussian_filter(scan.data, 0.7) < 0.1 * top, noise, np.minimum(scan.data, top))
    )


@pytest.fixture(scope="module")
def output(shared_data, kept_scans, tmp_path_factory):
    root = tmp_path_factory.mktemp("hard")
    base, rescan = (shared_data / "known" / t1w("02", name) for name in ("base", "rescan"))
    scans = [read_volume(path) for path in (base, rescan)]
    masks = [resample(extract_head(scan).mask, scan.grid).data > 0.5 for scan in scans]
    files = {t1w("forms", "clean"): base} | {
        t1w("forms", name): nifti(retaken(form, n)) for n, (name, form) in enumerate(awkward_forms(scans[1], masks[1]))
    }
    files[t1w("forms", "flipped")] = nifti(scans[1].with_data(scans[1].data[::-1]))
    files[t1w("forms", "inverted")] = nifti(scans[1].with_data(scans[1].data[:, :, ::-1]))
    files[t1w("forms", "lost")] = nifti(scans[1].with_data(np.delete(scans[1].data, scans[1].data.shape[1] // 2, 1)))
    slab = scans[1].data * (np.arange(scans[1].data.shape[2]) < bounding_box(masks[1])[2].stop - 25)
    files |= {t1w("slab", 1): nifti(retaken(scans[0], 9)), t1w("slab", 2): nifti(scans[1].with_data(slab))}
    for n, (scan, mask) in enumerate(zip(scans, masks, strict=True), 1):
        files[t1w("stripped", n)] = nifti(scan.with_data(scan.data * mask))
        files[t1w("mp2rage", n)] = nifti(mp2rage(scan, n))
        files[t1w("two", n)] = shared_data / f"heads/{['memprage', 'submillimetre'][n - 1]}_T1w.nii.gz"
    raw = make_dataset(root / "données brutes", files)
    before = {path: path.lstat().st_mtime_ns for path in raw.rglob("*")}
    command = [raw, root / "out", "participant", "--regions", "brain", *kept_scans, "--participant-label"]
    assert run(*command, "forms", "--methods", "kn-bsi", "robust", "--session-order", *FORMS) == 0
    assert run(*command, *PAIRS, "--methods", "kn-bsi") == 0
    assert before == {path: path.lstat().st_mtime_ns for path in raw.rglob("*")}
    return root / "out"


def doubts(output, name):
    """The code of each finding that is more than a note, and the visits that it names."""
    findings = json.loads((output / f"sub-{name}/sub-{name}_desc-qc_metrics.json").read_text())["Findings"]
    return {(each["code"], *each["sessions"]) for each in findings if each["level"] != "note"}


@pytest.mark.parametrize("method", ["kn-bsi", "robust"])
@pytest.mark.parametrize("form", ["unit", "neck", "defaced", "sheared"])
def test_an_awkward_form_reads_as_a_rescan(output, form, method):
    table = read_changes(output, "forms")
    assert abs(change(table, "clean", form, method, column="change_percent")) < RESCAN_PERCENT
    # Other voxels are another protocol, which only an interval can hold.
    doubtful = (form, method) == ("sheared", "kn-bsi")
    assert change(table, "clean", form, method, column="qc") == ("warn" if doubtful else "pass")


@pytest.mark.parametrize(
    ("name", "codes"), [("slab", {"cut"}), ("stripped", {"stripped", "missed-loss"}), ("mp2rage", set())]
)
def test_a_hard_pair_reads_as_a_rescan_or_says_why_not(output, name, codes):
    assert {code for code, *_ in doubts(output, name)} == codes
    assert read_summary(output, name).intracranial_ml.isna().all() == (name == "stripped")
    alone = pd.read_csv(output / f"sub-{name}/sub-{name}_desc-normalised_volumes.tsv", sep="\t")
    assert alone.session_id[alone.normalised_ml > 0].tolist() == (["ses-1"] if name == "slab" else ["ses-1", "ses-2"])
    # Without a skull, the 0.3% by which these scans' scales differ stays in the result.
    assert abs(read_changes(output, name).change_percent.item()) < RESCAN_PERCENT + 0.3 * (name == "stripped")


def test_a_visit_that_was_stored_wrongly_fails_alone_and_has_no_numbers(output):
    table, sessions = read_changes(output, "forms"), [f"ses-{name}" for name in FAULTS]
    faulty = table.session_from.isin(sessions) | table.session_to.isin(sessions)
    assert faulty.sum() == 2 * (28 - 10)  # the pairs of eight visits, less those of five
    assert ((table.qc == "fail") == faulty).all()
    assert (table.change_ml.isna() == faulty).all()
    assert doubts(output, "forms") == {(code, f"ses-{name}") for name, code in FAULTS.items()}
    summary = read_summary(output, "forms").loc["brain"]
    assert (summary.method, summary.n_visits, summary.qc) == ("robust", 5, "warn")
    assert "Left out: ses-flipped" in summary.reason


def test_two_people_filed_as_one_fail(output):
    assert read_changes(output, "two").qc.tolist() == read_summary(output, "two").qc.tolist() == ["fail"]
    assert ("other-person", "ses-1") in doubts(output, "two")
    assert "another person" in (output / "sub-two.html").read_text()


def test_the_page_is_small_and_needs_no_network(output):
    page = (output / "sub-forms.html").read_text()
    assert len(page) < 5e6
    assert "http" not in re.sub(r'"data:[^"]*"', "", page)
