"""Left and right together, and the volume of lesions."""

import numpy as np
import pytest

from bsiapp.common.settings import Settings
from bsiapp.record.model import MAIN, Comparison, Inputs, Observation, Record, Volumes
from bsiapp.study.results.view import Results
from bsiapp.study.tables.visit import Time, Visit


def results(volumes, *findings, metrics=None):
    sessions = [f"ses-{n}" for n in range(len(volumes[0].ml))]
    compared = [Comparison(*MAIN, sessions, volumes)]
    record = Record("sub-1", "0", Settings(), Inputs({}), {}, compared, list(findings), metrics or {})
    return Results.of(record, [Visit(name, (), Time(365.25 * n, "")) for n, name in enumerate(sessions)])


def side(name, ml, own=0.0, shared=0.0):
    apart = 1 - np.eye(2)
    return Volumes(
        "robust", name, ml, variance=((own**2 + shared**2) * apart).tolist(), noise=(own**2 * apart).tolist()
    )


@pytest.mark.parametrize(("own", "shared"), [(0.004, 0), (0, 0.004), (0.003, 0.002)])
def test_the_sum_has_the_error_that_its_sides_give_it(own, shared):
    sides = [side("hippocampus-L", [2, 1.98], own, shared), side("hippocampus-R", [4, 3.9], own, shared)]
    row = results(sides).table.set_index("region").loc["hippocampus"]
    noise, common = np.random.default_rng(0).normal(size=(2, 100_000, 2))
    drawn = (own * noise + shared * common[:, :1]) @ [2, 4] / 6
    assert [row.change_percent, row.sd_percent] == pytest.approx([-2, 100 * drawn.std()], rel=0.01)


def test_the_sum_fails_with_either_side():
    sides = [side("hippocampus-L", [2, 2], 0.01), side("hippocampus-R", [4, 4], 0.01)]
    found = results(sides, Observation("missed-loss", "fail", region="hippocampus-L"))
    assert found.table.qc.tolist() == found.summary.qc.tolist() == ["fail", "pass", "fail"]


def test_thicknesses_are_not_summed():
    assert len(results([Volumes("thickness", f"cortex-{each}", [2.5, 2.4]) for each in "LR"]).table) == 2


@pytest.mark.parametrize(("ml", "rate"), [([2, np.nan, 8], 150), ([0, 1, 2], np.nan)])
def test_lesions_may_multiply_or_appear_or_lack_a_mask(ml, rate):
    visits = {f"ses-{n}": {"LesionMl": each} for n, each in enumerate(ml) if each >= 0}
    row = results([Volumes("kn-bsi", "brain", [1000] * 3)], metrics={"Visits": visits}).summary.iloc[1]
    assert (row.qc, row.annual_percent) == ("pass", pytest.approx(rate, nan_ok=True))
