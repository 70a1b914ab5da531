"""Whole heads through the command line."""

import json
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest
from bids import BIDSLayout
from helpers import (
    BSI_ONLY,
    antspy,
    change,
    cube,
    make_dataset,
    read_changes,
    read_summary,
    run,
    small_head,
    t1w,
    toy_head,
)
from scipy import ndimage
from toy import toy_scan

import bsiapp
from bsiapp.bids.tables import table_text

pytestmark = pytest.mark.slow
METHODS = ["kn-bsi", "gbsi"]
PAIR_METHODS = [*METHODS, "robust"]
DATES = "session_id\tacq_time\nses-a\t2020-01-01T09:00:00\nses-b\t2022-01-01T09:00:00\n"


@pytest.fixture(scope="module")
def scans(shared_data):
    return {name: shared_data / "known" / t1w("02", name) for name in ("base", "rescan", "y2")}


@pytest.fixture(scope="module")
def pair(scans, kept_scans, tmp_path_factory):
    """The output for one pair of scans as it is, and with its names and dates swapped."""
    root = tmp_path_factory.mktemp("pair")
    files = {}
    for participant, order in (("forward", ("base", "y2")), ("backward", ("y2", "base"))):
        files |= {t1w(participant, session): scans[name] for session, name in zip("ab", order, strict=True)}
        files[f"sub-{participant}/sub-{participant}_sessions.tsv"] = DATES
    options = ["--methods", *PAIR_METHODS, "--regions", "brain", *kept_scans]
    assert run(make_dataset(root / "raw", files), root / "out", "participant", *options) == 0
    return root


@pytest.mark.parametrize("method", PAIR_METHODS)
def test_swapping_two_visits_flips_the_sign(pair, method):
    forward, backward = (change(read_changes(pair / "out", name), "a", "b", method) for name in ("forward", "backward"))
    assert forward < -5
    assert backward == pytest.approx(-forward, abs=0.01)


def test_the_columns_agree_with_each_other_and_are_described(pair):
    table = read_changes(pair / "out", "forward")
    described = json.loads((pair / "out/sub-forward/sub-forward_desc-atrophy_change.json").read_text())
    assert list(table) == list(described)
    np.testing.assert_allclose(table.interval_years, 731 / 365.25, atol=1e-6)
    np.testing.assert_allclose(table.change_percent, 100 * table.change_ml / table.volume_from_ml, atol=1e-5)
    np.testing.assert_allclose(
        table.spc, 100 * table.change_ml / (table.volume_from_ml + table.change_ml / 2), atol=1e-5
    )
    np.testing.assert_allclose(table.annual_percent * table.interval_years, table.change_percent, atol=1e-5)


def test_swapping_two_visits_keeps_the_interval(pair):
    forward, backward = (read_changes(pair / "out", name).sd_percent.max() for name in ("forward", "backward"))
    assert backward == pytest.approx(forward, rel=0.01)


def test_a_rerun_from_python_gives_the_same_tables_and_maps(toy, tmp_path):
    """With one image in memory, the visits listed out of order, and another number of threads."""
    files = {t1w("forward", "a"): toy_scan(1), t1w("forward", "b"): toy_scan(2)}
    raw = make_dataset(tmp_path / "raw", files | {"sub-forward/sub-forward_sessions.tsv": DATES})
    assert run(raw, tmp_path / "out", "participant", "--methods", *PAIR_METHODS, "--regions", "brain") == 0
    images = {"ses-b": nibabel.load(raw / t1w("forward", "b")), "ses-a": raw / t1w("forward", "a")}
    found = bsiapp.measure_change(images, ["2022-01-01", "2020-01-01"], "brain", PAIR_METHODS, n_cpus=3)
    for table, name in ((found.changes.assign(participant_id="sub-forward"), "change"), (found.summary, "summary")):
        written = (tmp_path / f"out/sub-forward/sub-forward_desc-atrophy_{name}.tsv").read_text()
        assert table_text(table) == written
    stored = nibabel.load(next(tmp_path.glob("out/*/ses-b/anat/*individual*desc-robust_volumechange.nii.gz")))
    np.testing.assert_allclose(found.maps["robust"]["ses-b"].get_fdata(), stored.get_fdata(), atol=1 / 1000)
    np.testing.assert_allclose(found.template.affine, stored.affine)
    assert found.regions["brain"].get_fdata().sum() / 1000 == pytest.approx(found.summary.volume_ml[0], rel=0.05)


def test_ants_reproduces_the_aligned_scan_from_the_written_transform(pair, scans):
    anat = pair / "out/sub-forward/ses-a/anat"
    ants = antspy()
    ours = ants.image_read(str(anat / "sub-forward_ses-a_space-individual_desc-preproc_T1w.nii.gz"))
    transform = anat / "sub-forward_ses-a_from-T1w_to-individual_mode-image_xfm.txt"
    theirs = ants.apply_transforms(ours, ants.image_read(str(scans["base"])), [str(transform)], "bSpline")
    brain = ants.image_read(str(anat / "sub-forward_ses-a_space-individual_label-brain_probseg.nii.gz")).numpy() > 0.9
    # They differ by a smooth bias field, so compare their fine detail, which is mostly the scan's own noise.
    detail = [(image - ndimage.gaussian_filter(image, 1))[brain] for image in (ours.numpy(), theirs.numpy())]
    assert np.corrcoef(detail)[0, 1] > 0.985


@pytest.mark.parametrize("method", METHODS)
def test_runs_are_averaged_and_a_copy_reads_zero_and_fails(runs_output, method):
    table = read_changes(runs_output, "01")
    assert change(table, "one", "same", method) == pytest.approx(0, abs=1e-4)
    assert abs(change(table, "one", "two", method, column="change_percent")) < 0.15
    assert table.annual_percent.isna().all()
    assert set(table.qc) == {"fail"}
    assert len(list(runs_output.glob("sub-01/ses-two/anat/*_run-?_from-T1w_*xfm.txt"))) == 2


@pytest.fixture(scope="module")
def runs_output(scans, kept_scans, tmp_path_factory):
    root = tmp_path_factory.mktemp("runs")
    files = {t1w("01", "one"): scans["base"], t1w("01", "same"): scans["base"]}
    files |= {t1w("01", "two", "run-1_"): scans["base"], t1w("01", "two", "run-2_"): scans["rescan"]}
    options = [*BSI_ONLY, "--registration", "pairwise", *kept_scans]
    assert run(make_dataset(root / "raw", files), root / "out", "participant", *options) == 0
    return root / "out"


def test_a_real_clinical_pair_runs_with_no_options(shared_data, tmp_path):
    assert run(shared_data / "real", tmp_path, "participant") == 0
    brain = read_changes(tmp_path, "ms01").query("region == 'brain'")
    assert brain.change_percent.abs().max() < 2
    assert brain.set_index("method").qc.to_dict() == {"robust": "warn", "kn-bsi": "fail"}  # one scan is sharper
    # Slices of 3 mm: several times the half-width that is allowed on 1 mm scans.
    hippocampi = read_summary(tmp_path, "ms01").filter(like="hippocampus", axis=0)
    assert (hippocampi.ci_high_percent - hippocampi.change_percent).min() > 2 * 1.5
    np.testing.assert_allclose(brain.interval_years * 365.25, 203, atol=0.5)
    assert run(shared_data / "real", tmp_path, "group") == 0
    validator = [Path(sys.executable).with_name("bids-validator-deno"), tmp_path, "--json"]
    issues = json.loads(subprocess.run(validator, capture_output=True, text=True).stdout)["issues"]["issues"]
    assert [issue for issue in issues if issue["severity"] == "error"] == []
    layout = BIDSLayout(tmp_path, validate=False, is_derivative=True)
    assert len(layout.get(subject="ms01", desc="preproc", suffix="T1w", extension=".nii.gz")) == 2
    assert layout.get(suffix="dseg", extension=".nii.gz")[0].get_metadata()["Sources"]


def test_bad_scans_fail_their_participant_alone(kept_scans, tmp_path, capfd):
    good = small_head(1)
    ball = toy_head(cube(100, 2.0))[0]
    files = {t1w(name, session): good for name in ("ball", "cut", "good", "noise", "turned") for session in (1, 2)}
    files[t1w("ball", 1)] = nibabel.Nifti1Image(ball.data, ball.affine * [1.5, 1.5, 1.5, 1])
    files[t1w("noise", 1)] = nibabel.Nifti1Image(np.random.default_rng(0).random(good.shape, "f4"), good.affine)
    files[t1w("turned", 1)] = nibabel.Nifti1Image(np.asarray(good.dataobj)[:, :, ::-1], good.affine)
    raw = make_dataset(tmp_path / "raw", files)
    (raw / t1w("cut", 1)).write_bytes((raw / t1w("cut", 1)).read_bytes()[:100_000])
    assert run(raw, tmp_path / "out", "participant", *BSI_ONLY, *kept_scans) == 1
    errors = capfd.readouterr().err
    assert "sub-cut_ses-1_T1w.nii.gz can't be read: it is truncated" in errors
    for name in ("ball", "noise"):
        assert f"sub-{name}_ses-1_T1w.nii.gz doesn't look like a T1-weighted scan of a brain" in errors
    assert sorted(path.parent.name for path in (tmp_path / "out").glob("*/*_change.tsv")) == ["sub-good", "sub-turned"]
    turned = read_summary(tmp_path / "out", "turned").loc["brain"]
    assert turned.qc == "fail"
    assert turned.reason.startswith("ses-1: sub-turned_ses-1_T1w.nii.gz is stored upside down")


def test_bias_tests_write_every_comparison_and_scheme(scans, kept_scans, tmp_path):
    files = {t1w("01", 1, "run-1_"): scans["base"], t1w("01", 1, "run-2_"): scans["rescan"], t1w("01", 2): scans["y2"]}
    options = ["--bias-tests", "--methods", "kn-bsi", "--regions", "brain", "ventricles", *kept_scans]
    assert run(make_dataset(tmp_path / "raw", files), tmp_path / "out", "participant", *options) == 0
    table = read_changes(tmp_path / "out", "01")
    assert set(table.query("comparison == 'reversed'").session_from) == {"ses-2"}
    ml = table.pivot(index=["region", "scheme"], columns="comparison", values="change_ml")
    assert ml.shape == (8, 3)
    assert ml.notna().all(axis=None)
    assert (ml.loc["ventricles"].longitudinal > 0.5).all()
    bias = ((ml.longitudinal + ml.reversed) / 2).abs()["brain"]
    assert max(bias["sym-sinc"], bias["sym-linear"]) < 0.01 < 2 < bias["asym-linear"]
    assert abs(ml.rescan["brain", "sym-sinc"]) < 2 < abs(ml.rescan["brain", "asym-linear"])
    assert run(tmp_path / "raw", tmp_path / "out", "group") == 0
