import io
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from helpers import make_dataset, run, t1w

import bsiapp


@pytest.fixture
def dataset(tmp_path):
    return make_dataset(tmp_path / "raw", {t1w("01", 1): None})


def test_run_py_prints_the_version():
    script = Path(__file__).parents[2] / "run.py"
    assert subprocess.check_output([sys.executable, script, "--version"], text=True) == f"bsiapp {bsiapp.__version__}\n"


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ([], 1, "can't be read"),
        (["--participant_label", "sub-01", "--n_cpus=2", "--skip_bids_validator"], 1, "Failed: sub-01"),
        (["--participant-label", "02"], 18, "has no sub-02"),
        (["--session-label", "9"], 18, "has no ses-9"),
        (["--methods", "siena"], 2, "invalid choice"),
        (["--methods", "jbsi", "--regions", "cortex"], 2, "Add to --regions"),
        (["--methods", "seg-long", "--regions", "tissue"], 2, "Add to --regions, or to --methods"),
        (["--regions", "labels"], 2, "Give --segmentations"),
        (["--regions", "all"], 1, "Failed: sub-01"),
        (["--segmentations", "absent"], 2, "absent is not a folder"),
        (["--cut", "../interim"], 2, "can't name a folder"),
        (["--n-cpus", "0"], 2, "at least 1"),
        (["--bids-filter-file", "absent.json"], 2, "absent.json can't be read"),
    ],
)
def test_exit_status(dataset, tmp_path, capsys, options, status, message):
    assert run(dataset, tmp_path / "out", "participant", *options) == status
    assert message in "".join(capsys.readouterr())


def test_a_job_for_one_of_several_sessions_is_refused(tmp_path, capsys):
    raw = make_dataset(tmp_path / "raw", {t1w("01", n): None for n in (1, 2)})
    assert run(raw, tmp_path / "out", "participant", "--session-label", 1) == 18
    (tmp_path / "filter.json").write_text('{"t1w": {"datatype": "anat", "session": "1", "suffix": "T1w"}}')
    assert run(raw, tmp_path / "out", "participant", "--bids-filter-file", tmp_path / "filter.json") == 18
    assert capsys.readouterr().err.count("needs all of a person's sessions in one job") == 2


def test_a_folder_that_is_not_bids_is_refused(tmp_path, capsys):
    assert run(tmp_path, tmp_path / "derivatives", "participant") == 16
    assert "no dataset_description.json" in capsys.readouterr().err


@pytest.mark.parametrize("inside", [".", "sub-01", "results"])
def test_nothing_is_written_into_the_input(dataset, inside):
    before = sorted(dataset.rglob("*"))
    assert run(dataset, dataset / inside, "participant") == 2
    assert sorted(dataset.rglob("*")) == before


def test_another_dataset_is_not_overwritten(dataset, tmp_path):
    other = make_dataset(tmp_path / "other", {})
    before = (other / "dataset_description.json").read_text()
    assert run(dataset, other, "participant") == 2
    assert (other / "dataset_description.json").read_text() == before


def test_the_command_line_starts_without_the_imaging_libraries():
    script = "import sys, bsiapp; bsiapp.main(['--help']); sys.exit(bool({'numba', 'torch'} & set(sys.modules)))"
    assert "seg-long" in subprocess.check_output([sys.executable, "-c", script], text=True)


@pytest.mark.parametrize("command", [["bsiapp"], ["bsiapp-simulate"], ["python", "-m", "bsiapp.simulate"]])
def test_each_command_starts(command):
    program = Path(sys.executable).with_name(command[0])
    assert subprocess.check_output([program, *command[1:], "--help"], text=True).startswith("usage: bsiapp")


def test_a_work_dir_serves_where_no_temporary_folder_is_writable(dataset, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "_candidate_tempdir_list", lambda: [str(tmp_path / "absent")])
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.delenv("TMPDIR", raising=False)
    assert run(dataset, tmp_path / "out", "participant", "--work-dir", tmp_path / "work") == 1
    assert "can't be read" in (tmp_path / "out/logs/sub-01.failed").read_text()
    assert tempfile.tempdir is None
    assert "TMPDIR" not in os.environ


@pytest.mark.usefixtures("blank_figures")
def test_a_name_that_the_terminal_cant_show(tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_text("id,years,brain_ml,group\n1,0,1000,Démence\n1,1,990,Démence\n", "utf-8")
    monkeypatch.setattr(sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    assert run(tmp_path / "out", "group", "--measures", tmp_path / "t.csv") == 0
    assert b"-1.00% a year in D\\xe9mence" in terminal.buffer.getvalue()
