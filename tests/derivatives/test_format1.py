"""Format 1 stays readable. `format1/` holds the tables and JSON that b029241 wrote for a simulated study."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import make_dataset, read_changes, run, simulated_changes, t1w
from toy import toy_scan

from bsiapp.bids.tsv import table_text
from bsiapp.study.results.changes import COLUMNS

OLD = Path(__file__).with_name("format1")
KEYS = ["participant_id", "session_from", "session_to", "method", "region"]
GROUPS = "participant_id\tgroup\nsub-01\tcontrol\nsub-02\tcontrol\nsub-03\tpatient\nsub-04\tpatient\n"


@pytest.fixture
def folders(tmp_path):
    return make_dataset(tmp_path / "raw", {"participants.tsv": GROUPS}), shutil.copytree(OLD, tmp_path / "out")


def group_table(out, name):
    return pd.read_csv(out / f"group/{name}.tsv", sep="\t")


def changed_files(out):
    old = (path.relative_to(OLD) for path in OLD.glob("sub-*/**/*.*"))
    return [path for path in old if (out / path).read_bytes() != (OLD / path).read_bytes()]


@pytest.mark.parametrize("newcomers", [0, 3])
@pytest.mark.usefixtures("blank_figures")
def test_the_group_level_reads_every_cell(folders, newcomers):
    raw, out = folders
    for name, rows in simulated_changes(np.random.default_rng(0), 3).groupby("participant_id") if newcomers else ():
        (out / name).mkdir()
        (out / name / f"{name}_desc-atrophy_change.tsv").write_text(table_text(rows.reindex(columns=list(COLUMNS))))
    assert run(raw, out, "group") == 0
    old = pd.concat([read_changes(OLD, f"0{n}") for n in range(1, 5)], ignore_index=True)
    pooled = group_table(out, "change")
    pd.testing.assert_frame_equal(pooled.merge(old[KEYS])[list(old)], old)
    assert list(pooled)[: len(old.columns) + 1] == [*old, "group"]
    assert group_table(out, "rates").participant_id.nunique() == 4 + newcomers
    patients = old.query("participant_id in ('sub-03', 'sub-04') and method == 'jbsi' and region == 'brain'")
    rate = group_table(out, "meanrates").query("group == 'patient' and method == 'jbsi' and region == 'brain'")
    assert rate["mean"].item() == pytest.approx(patients.annual_percent.mean(), abs=1e-4)
    assert not changed_files(out)


def test_a_rerun_that_fails_keeps_the_old_table(folders):
    raw, out = folders
    make_dataset(raw, {t1w("01", n): b"truncated" for n in (1, 2)})
    assert run(raw, out, "participant") == 1
    table = Path("sub-01/sub-01_desc-atrophy_change.tsv")
    (out / table).with_suffix(".outdated").rename(out / table)
    assert not changed_files(out)


@pytest.mark.slow
def test_a_rerun_loses_no_file_row_column_or_key(folders, toy):
    raw, out = folders
    make_dataset(raw, {t1w("01", n): toy_scan(n) for n in (1, 2)})
    (out / "sub-01/notes.txt").write_text("the user's own")
    options = ["--methods", "kn-bsi", "jbsi", "seg-long", "--regions", "brain", "ventricles"]
    assert run(raw, out, "participant", *options) == 0
    assert {path.parts[0] for path in changed_files(out)} == {"sub-01"}
    assert (out / "sub-01/notes.txt").exists()
    old, new = read_changes(OLD, "01"), read_changes(out, "01")
    assert list(new)[: len(old.columns)] == list(old)
    pd.testing.assert_frame_equal(new[KEYS], old[KEYS])
    for path in OLD.glob("sub-01/*.json"):
        before, after = (json.loads(each.read_text()) for each in (path, out / path.relative_to(OLD)))
        assert before.keys() <= after.keys()
        assert all((out / name).exists() for name in before.get("Files", []))
    assert run(raw, out, "group") == 0
    assert group_table(out, "change").participant_id.nunique() == 4
