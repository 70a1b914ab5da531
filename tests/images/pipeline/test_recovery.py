"""`--recovery-test` on a toy head. test_known.py and test_rescans.py hold its slopes to other evidence."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import cube, make_dataset, make_series, read_changes, read_slopes, run, t1w, toy_head
from toy import toy_preparation, toy_scan

from bsiapp.images.pipeline import recovery

OPTIONS = ["--methods", "kn-bsi", "--regions", "brain", "--outputs", "minimal"]
TABLE = "sub-01/sub-01_desc-recovery_slopes.tsv"


def test_any_usual_visit_is_drawn_whatever_the_order_and_the_odd_one_never():
    grid = cube(32, 4)
    images = [toy_head(grid, noise=noise, seed=seed)[0].data for seed, noise in enumerate([0.02, 0.08, 0.02, 0.02])]
    mask = toy_head(grid)[1].data
    series, backwards = (make_series(grid, each, mask, correct=False) for each in (images, images[::-1]))
    pairs = [recovery.draw_pair(series, range(4), np.random.default_rng(seed)) for seed in range(20)]
    assert {changed for changed, _ in pairs} == {0, 2, 3}
    assert all(other not in (changed, 1) for changed, other in pairs)
    again = [recovery.draw_pair(backwards, [3, 2, 1, 0], np.random.default_rng(seed)) for seed in range(20)]
    assert pairs == [(3 - changed, 3 - other) for changed, other in again]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A pair, and the same with its names swapped. In one dataset, they would fail as copies."""
    root, orders = tmp_path_factory.mktemp("recovery"), {"01": "ab", "02": "ba"}
    for name, order in orders.items():
        make_dataset(root / f"raw-{name}", {t1w(name, each): toy_scan(n) for n, each in enumerate(order)})
    with toy_preparation():
        measure(root, "01", root / "out", "--recovery-test")
        measure(root, "02", root / "swapped", "--recovery-test")
        yield root


def measure(study, name, output, *options):
    assert run(study / f"raw-{name}", output, "participant", *OPTIONS, *options) == 0


@pytest.mark.slow
def test_the_slopes_follow_the_seed_and_not_the_order(study, tmp_path):
    slopes = read_slopes(study / "out", "01")
    assert list(slopes) == ["method", "region", "model", "true_percent", "measured_percent", "slope"]
    assert slopes.model.tolist() == ["deformation", "darkening"]
    np.testing.assert_allclose(slopes.slope, slopes.measured_percent / slopes.true_percent, atol=1e-5)
    pd.testing.assert_frame_equal(slopes, read_slopes(study / "swapped", "02"), atol=1e-3)
    changed = [json.loads(path.read_text())["ChangedSession"] for path in study.glob("*/*/*_slopes.json")]
    assert sorted(changed) == ["ses-a", "ses-b"]
    measure(study, "01", tmp_path, "--recovery-test", "--seed", "1")
    assert (read_slopes(tmp_path, "01").measured_percent != slopes.measured_percent).all()


@pytest.mark.slow
def test_the_main_results_stay_also_if_the_test_fails(study, tmp_path, monkeypatch, capsys):
    def tables(output):
        return [(output / f"sub-01/sub-01_desc-atrophy_{name}.tsv").read_bytes() for name in ("change", "summary")]

    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(recovery, "implant", fail)
    measure(study, "01", tmp_path, "--recovery-test")
    assert tables(tmp_path) == tables(study / "out")
    assert not (tmp_path / TABLE).exists()
    assert "The recovery test failed: memory ran out" in capsys.readouterr().err
    assert "The recovery test failed" in (tmp_path / "sub-01.html").read_text()
    measure(study, "01", tmp_path / "untested")
    assert tables(tmp_path / "untested") == tables(study / "out")


@pytest.mark.slow
def test_new_times_keep_the_slopes_and_the_group_level_reads_them(study, tmp_path):
    before = (study / "out" / TABLE).read_bytes()
    (tmp_path / "visits.tsv").write_text("participant_id\tsession_id\tdays\n01\ta\t0\n01\tb\t3\n")
    measure(study, "01", study / "out", "--recovery-test", "--visits", tmp_path / "visits.tsv")
    assert read_changes(study / "out", "01").interval_years.notna().all()
    assert (study / "out" / TABLE).read_bytes() == before
    slope = read_slopes(study / "out", "01").slope[0]
    assert f"<td>deformation</td><td>{slope:.2f}</td>" in (study / "out/sub-01.html").read_text()
    assert run(study / "raw-01", study / "out", "group") == 0
    row = pd.read_csv(study / "out/group/validation.tsv", sep="\t").iloc[0]
    assert (row.n_recovery, row.slope) == (1, pytest.approx(slope, abs=1e-3))
