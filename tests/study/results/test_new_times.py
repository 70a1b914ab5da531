"""A child with placeholder dates and a damaged visit, measured once and then given its times."""

import json
import re

import nibabel
import numpy as np
import pandas as pd
import pytest
from helpers import change, make_dataset, read_changes, read_summary, run, t1w
from toy import toy_scan

from bsiapp.images.measures.results import Change, Result, with_scales
from bsiapp.images.pipeline import run as participant_run
from bsiapp.record.layout import yearly_map_file

GROWTH = 1.03


def test_a_visits_scale_multiplies_its_volume():
    scaled = with_scales(Result({"brain": Change.between(np.array([1000, 990.0]))}), np.array([0.9, 1.1]))
    assert scaled.changes["brain"].change_ml == pytest.approx(np.array([[0, 189], [-189, 0]]))


@pytest.mark.slow
def test_growth_a_lost_visit_and_new_times_without_image_work(tmp_path, toy, monkeypatch):
    dates = "session_id\tacq_time\n" + "".join(f"ses-{n}\t1925-01-01T1{9 - 'abc'.index(n)}:00\n" for n in "abc")
    files = {t1w("01", "a"): toy_scan(1, GROWTH), t1w("01", "b"): toy_scan(2), t1w("01", "c"): b"truncated"}
    files |= {"sub-01/sub-01_sessions.tsv": dates, "participants.tsv": "participant_id\tage\nsub-01\t7\n"}
    raw, out = make_dataset(tmp_path / "raw", files), tmp_path / "out"
    arguments = [raw, out, "participant", "--methods", "robust", "kn-bsi", "--regions", "brain"]

    def codes():
        return {
            each["code"] for each in json.loads((out / "sub-01/sub-01_desc-qc_metrics.json").read_text())["Findings"]
        }

    def pictures():
        return set(re.findall(r'src="(data:image/jpeg[^"]+)', (out / "sub-01.html").read_text()))

    assert run(*arguments) == 0
    assert {"growth", "unreadable", "unknown-order", "unused-times"} <= codes()
    assert change(read_changes(out, "01"), "a", "c", "robust", column="qc") == "fail"
    assert change(read_changes(out, "01"), "a", "b", "robust", column="qc") == "fail"
    assert np.isnan(read_summary(out, "01").change_percent["brain"])
    assert "--session-order a b c" in read_summary(out, "01").reason["brain"]
    assert not (out / yearly_map_file("sub-01")).exists()
    drawn = pictures()

    (tmp_path / "visits.csv").write_text("participant_id,session_id,months\n1,b,0\n1,a,24\n1,c,36\n")
    assert run(raw, out, "group", "--visits", tmp_path / "visits.csv") == 0
    of_group = pd.read_csv(out / "group/change.tsv", sep="\t").drop(columns="group")
    mean = nibabel.load(next(out.glob("group/*stat-mean_statmap.nii.gz"))).get_fdata()
    assert np.median(mean[mean != 0]) == pytest.approx(1.5, abs=0.3)

    monkeypatch.setattr(participant_run, "run_participant", None)
    assert run(*arguments, "--visits", tmp_path / "visits.csv") == 0
    table, brain = read_changes(out, "01"), read_summary(out, "01").loc["brain"]
    pd.testing.assert_frame_equal(table, of_group)
    for method in ("robust", "kn-bsi"):
        assert change(table, "b", "a", method, column="change_percent") == pytest.approx(3, abs=0.3)
    assert brain.annual_percent == pytest.approx(brain.change_percent / 2, abs=1e-5)
    assert brain.ci_high_percent - brain.change_percent > 1.96 * 0.41
    assert not codes() & {"unknown-order", "undated", "implausible", "scale"}
    assert np.nanmedian(nibabel.load(out / yearly_map_file("sub-01")).get_fdata()) == pytest.approx(1.5, abs=0.3)
    assert "The brain grew by 1." in (out / "sub-01.html").read_text()
    assert drawn
    assert pictures() == drawn

    (tmp_path / "visits.csv").write_text("participant_id,session_id,months\n")
    assert run(*arguments, "--visits", tmp_path / "visits.csv") == 0
    assert change(read_changes(out, "01"), "a", "b", "robust") < 0
    assert not (out / yearly_map_file("sub-01")).exists()
