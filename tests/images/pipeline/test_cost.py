"""What spares time or disk must not change a result."""

import os
import tempfile

import nibabel
import numpy as np
import pandas as pd
import pytest
from helpers import BSI_ONLY, make_dataset, read_changes, run, t1w
from toy import toy_preparation, toy_scan

from bsiapp.images.imaging import scratch

pytestmark = pytest.mark.slow
DATES = {"sub-01/sub-01_sessions.tsv": "session_id\tdays\nses-1\t0\nses-2\t400\nses-3\t800\n"}


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    root = tmp_path_factory.mktemp("fresh")
    raw = make_dataset(root / "raw", {t1w("01", n): toy_scan(n) for n in (1, 2, 3)} | DATES)
    with toy_preparation():
        assert run(raw, root / "out", "participant", *BSI_ONLY) == 0
        yield root


def test_a_new_visit_reuses_whole_scans_and_minimal_outputs_keep_the_results(fresh, tmp_path, monkeypatch):
    output, own = tmp_path / "out", tempfile.gettempdir()
    monkeypatch.setenv("TMPDIR", own)
    command = [fresh / "raw", output, "participant", *BSI_ONLY, "--work-dir", tmp_path / "work"]
    assert run(*command, "--session-label", 1, 2) == 0
    assert tempfile.gettempdir() == os.environ["TMPDIR"] == own
    damaged, _ = tmp_path.glob("work/scans/*")
    damaged.write_bytes(damaged.read_bytes()[:-1000])
    assert run(*command, "--outputs", "minimal") == 0
    assert "1 of 3 scans have their masks and N4" in (output / "logs/sub-01.log").read_text()
    pd.testing.assert_frame_equal(read_changes(output, "01"), read_changes(fresh / "out", "01"), check_exact=True)
    assert [path.name for path in output.rglob("anat/*.nii.gz") if "_xfm" not in path.name] == []
    assert len(list(output.rglob("*_xfm.txt"))) == 3
    assert run(fresh / "raw", output, "group") == 0


def test_arrays_in_temporary_files_change_no_result(fresh, tmp_path, monkeypatch):
    def outputs(name):
        options = ["--methods", "robust", "kn-bsi", "quarc", "--regions", "brain", "ventricles"]
        assert run(fresh / "raw", tmp_path / name, "participant", *options) == 0
        return {path.name: path.read_bytes() for end in ("tsv", "gz") for path in (tmp_path / name).rglob(f"*.{end}")}

    in_memory, mapped, copy_of = outputs("in memory"), [], scratch._files.copy_of
    monkeypatch.setattr(scratch, "HELD_BYTES", 0)
    monkeypatch.setattr(scratch._files, "copy_of", lambda array: mapped.append(array.shape) or copy_of(array))
    assert [name for name, content in outputs("mapped").items() if content != in_memory[name]] == []
    assert len(mapped) > 100


def test_the_standard_space_is_the_same_without_the_regions(fresh, tmp_path, monkeypatch):
    def transform(*regions):
        options = ["--session-label", 1, 2, "--methods", "robust", "--outputs", "minimal", "--regions", *regions]
        assert run(fresh / "raw", tmp_path / regions[-1], "participant", *options) == 0
        return next(tmp_path.glob(f"{regions[-1]}/sub-01/anat/*to-MNI*_xfm.nii.gz")).read_bytes()

    with_regions = transform("brain", "ventricles")
    monkeypatch.setattr("bsiapp.images.anatomy.atlas_fit._place", None)
    assert transform("brain") == with_regions


def test_a_stored_map_still_sums_to_the_table(fresh):
    stored = nibabel.load(next(fresh.glob("out/sub-01/ses-3/anat/*label-brain_desc-gbsi_shift.nii.gz")))
    row = read_changes(fresh / "out", "01").query("method == 'gbsi' and interval_years > 2").squeeze()
    assert stored.get_data_dtype() == np.int16
    assert stored.get_fdata().sum() / 1000 == pytest.approx(row.change_ml, abs=0.005)


def test_the_report_cites_what_was_used(fresh):
    page = (fresh / "out/sub-01.html").read_text()
    assert all(text in page for text in ("NeuroImage 50, 516", "deepbet: Fast", "N4ITK", "Fonov V"))
    assert "Desikan" not in page  # the brain alone needs no labels
