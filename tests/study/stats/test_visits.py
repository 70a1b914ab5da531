"""Which scan stands for which visit; and the levels of a trial's further analyses, by simulation."""

from dataclasses import replace

import group_statistics
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bsiapp.study.stats.contrasts import GroupModel
from bsiapp.study.stats.linearity import linearity_table
from bsiapp.study.stats.rates import participant_lines
from bsiapp.study.stats.repeated import visit_contrasts
from bsiapp.study.stats.sites import sites_table
from bsiapp.study.stats.windows import visit_windows

USUAL = {"1": 0, "2": 0.5, "3": 1, "4": 2}


def matched(*others, usual=lambda _: USUAL):
    """The visits of the `others`' scans, among twenty participants with the `usual` ones."""
    people = [*map(usual, range(20)), *others]
    rows = [(n, label, years) for n, own in enumerate(people) for label, years in own.items()]
    scans = visit_windows(pd.DataFrame(rows, columns=["participant_id", "session_id", "years"])).scans
    return scans.visit[scans.participant_id >= 20].fillna("none").tolist()


@pytest.mark.parametrize(
    ("own", "visits"),
    [
        ({"1": 0, "2": 1.05, "3": 1.9}, "baseline 3 4"),  # numbered on after a missed visit
        ({"1": 0, "again": 0.02, "2": 0.45, "extra": 0.6}, "baseline none 2 none"),
        ({"1": 0, "2": np.nan, "4": 5}, "baseline 2 none"),
        ({"2": 0, "3": 0.5}, "none none"),  # no baseline
    ],
)
def test_a_scan_stands_for_the_nearest_visit(own, visits):
    assert matched(own) == visits.split()


def test_two_labels_for_one_time_are_one_visit():
    found = matched({"0": 0, "y1": 1.02}, {"0": 0, "m12": 0.97}, usual=lambda n: {"0": 0, "m12" if n % 3 else "y1": 1})
    assert found == ["baseline", "m12"] * 2


def test_labels_that_mark_no_time_give_way_to_times():
    def dated(n):
        return {f"{n}-{place}": years * (1 + (n - 10) / 200) for place, years in enumerate([0, 0.5, 2])}

    assert matched({"a": 0, "b": 0.6, "c": 1.8}, usual=dated) == ["baseline", "month-6", "month-24"]
    one_label = matched({"1": 0, "2": 1}, {"1": 0, "2": 2}, usual=lambda n: {"1": 0, "2": 1 + n % 2})
    assert one_label[1::2] == ["month-12", "month-24"]


def test_a_study_too_small_for_its_covariance_says_so():
    visits, _ = group_statistics.simulate_visits(
        group_statistics.VisitDesign((2, 3), dropout=(0, 0)), np.random.default_rng(0)
    )
    windows = visit_windows(visits)
    rows = visit_contrasts(visits.merge(windows.scans), windows, None, "placebo")
    assert rows.note.str.contains("too few for an unstructured").all()
    assert rows.p.notna().all()


def test_a_slight_bend_in_a_large_study_leaves_the_line():
    visits, _ = group_statistics.simulate_visits(
        group_statistics.VisitDesign((2000, 2000), step=-0.08), np.random.default_rng(0)
    )
    visits["volume_ml"] *= np.exp((visits.group == "drug") * visits.years * -0.02)
    row = linearity_table({("m", "r"): GroupModel.of(visits, None)}, visit_windows(visits), "placebo").iloc[0]
    assert (row.p < 0.01, row.verdict) == (True, "nearly linear")


@pytest.mark.slow
def test_the_levels_hold_under_dropout_and_unequal_spreads():
    found = group_statistics.percentages(group_statistics.DESIGNS["12 and 36, 3:1"], 200)
    for name, level in zip(found.index, [0.05, 0.01, 0.05, 0.02], strict=True):
        assert 2 * found[name] <= stats.binom.ppf(0.995, 200, level), name


@pytest.mark.parametrize("fault", ["its visits are noisier", "its rates scatter more", "more of its participants fail"])
def test_a_site_stands_out_for_its_own_fault(fault):
    rng = np.random.default_rng(0)
    visits, people = group_statistics.simulate_visits(replace(group_statistics.VisitDesign(), sizes=(80, 80)), rng)
    odd = visits.participant_id.map(people.site) == "1"
    rates = visits.participant_id.map(pd.Series(rng.normal(0, 0.015, len(people)), people.index))
    added = {"noisier": rng.normal(0, 0.007, len(visits)), "more": rates * visits.years}.get(fault.split()[-1], 0)
    visits["volume_ml"] *= 1 + odd * added
    failed = rng.random(len(visits)) < np.where(odd & ("fail" in fault), 0.6, 0.05)
    verdicts = visits.assign(failed=failed, warned=False).drop_duplicates("participant_id")
    models = {group_statistics.MEASURE: GroupModel.of(visits, None)}
    sites = sites_table(verdicts, participant_lines(visits), models, people.site, None, group_statistics.MEASURE)
    flagged = sites[sites.qc == "warn"]
    assert flagged.site.tolist() == ["1"]
    assert fault in flagged.note.item()
