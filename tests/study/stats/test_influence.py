"""Only a few are left out in turn. That must find what leaving out everyone, and every visit, finds."""

import numpy as np
import pandas as pd
import pytest

from bsiapp.study.stats.contrasts import GroupModel
from bsiapp.study.stats.influence import contrasts_without, decisive


def messy(seed, people=(7, 11)):
    """Unequal groups, spreads and follow-up, and in every other study one volume that is 3% off."""
    rng, rows = np.random.default_rng(seed), []
    for group, count in enumerate(people):
        for n in range(count):
            rate = rng.normal(-0.5 - 0.6 * group, 0.3 + 0.4 * group)
            for k, year in enumerate(np.cumsum([0, *rng.uniform(0.5, 1.5, rng.integers(1, 4))])):
                volume = 1000 * np.exp((rate * year + rng.normal(0, 0.2)) / 100)
                rows.append((f"sub-{group}x{n}", "ab"[group], f"ses-{k}", year, volume))
    visits = pd.DataFrame(rows, columns=["participant_id", "group", "session_id", "years", "volume_ml"])
    visits.loc[rng.integers(len(visits)), "volume_ml"] *= 1 + 0.03 * (seed % 2)
    return visits.assign(method="m", region="brain", scheme="external")


def both_ways(visits):
    model = GroupModel.of(visits, None)
    whole = model.rate("b", "a")
    parts = {(name, None): own.index for name, own in visits.groupby("participant_id")}
    parts |= {(row.participant_id, row.session_id): [row.Index] for row in visits.itertuples()}
    every = {key: GroupModel.of(visits.drop(rows), None).rate("b", "a") for key, rows in parts.items()}
    moving = {
        key: each
        for key, each in every.items()
        if abs(each["estimate"] - whole["estimate"]) > whole["se"] / 2 or (each["p"] < 0.05) != (whole["p"] < 0.05)
    }
    return decisive(whole, contrasts_without(model, "b", "a")), moving


@pytest.mark.parametrize("seed", range(6))
def test_it_names_one_of_those_that_move_the_result(seed):
    found, moving = both_ways(messy(seed))
    assert bool(found) == bool(moving)
    if found:
        assert found.result == pytest.approx(moving[found.participant, found.session], abs=1e-3)


def test_nobody_decides_a_large_study():
    model = GroupModel.of(messy(0, (150, 150)), None)
    assert decisive(model.rate("b", "a"), contrasts_without(model, "b", "a")) is None
