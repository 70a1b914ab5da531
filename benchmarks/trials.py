"""Simulated trials: the power at the size that `design.tsv` plans, and how often a size's interval holds the truth."""

import math

import numpy as np
import pandas as pd
from common import parser, print_markdown

from bsiapp.study.stats.contrasts import GroupModel
from bsiapp.study.stats.design import effect_in
from bsiapp.study.stats.power import Trial
from bsiapp.study.stats.rates import participant_lines
from bsiapp.study.stats.samplesize import rates_by_group, sample_sizes

TRUTH = {"rate": -2.0, "sd_intercept": 8.0, "sd_slope": 0.7, "correlation": 0.2, "sd_noise": 0.5}
PLANS = {
    "0 1 2": Trial(),
    "0 0.5 1 1.5, 15% dropout": Trial(visits=(0, 0.5, 1, 1.5), dropout=0.15),
    "0 1 2 3, 25% dropout, 2:1": Trial(visits=(0, 1, 2, 3), dropout=0.25, allocation=2),
    "0 1 2, all of the rate": Trial(reduction=1),
    "0 1 2, all of the rate, 20% dropout": Trial(reduction=1, dropout=0.2),
    "0 1 2, 60% of the rate, 20% dropout, 2:1": Trial(reduction=0.6, dropout=0.2, allocation=2),
}
SHAPES = {"normal": lambda rng, size: rng.normal(size=size), "skewed": lambda rng, size: 2 - rng.gamma(4, 0.5, size)}


def visits_of(group, years, volumes):
    """`volumes` is (participants, visits), with NaN after a dropout."""
    who, when = np.nonzero(~np.isnan(volumes))
    columns = {"participant_id": [f"{group}{n}" for n in who], "years": np.array(years)[when], "group": group}
    return pd.DataFrame(columns).assign(volume_ml=volumes[who, when], method="m", region="r", scheme="external")


def arm(rng, group, count, rate, trial):
    level, own = rng.normal(size=(2, count, 1))
    slope = rate + TRUTH["sd_slope"] * (TRUTH["correlation"] * level + math.sqrt(1 - TRUTH["correlation"] ** 2) * own)
    years = np.array(trial.visits)
    percent = TRUTH["sd_intercept"] * level + slope * years + rng.normal(0, TRUTH["sd_noise"], (count, len(years)))
    stayed = rng.random((count, 1)) < (1 - trial.dropout) ** years
    return visits_of(group, years, np.where(stayed, 1000 * np.exp(percent / 100), np.nan))


def power(trial, repeats, rng):
    sizes, found = trial.arms(*effect_in(TRUTH, trial)), 0
    arms = list(zip(["placebo", "drug"], sizes, [TRUTH["rate"], (1 - trial.reduction) * TRUTH["rate"]], strict=True))
    for _ in range(repeats):
        visits = pd.concat([arm(rng, *each, trial) for each in arms], ignore_index=True)
        found += GroupModel.of(visits, None).contrast("drug", "placebo").get("p", 1) < 0.05
    return {"controls": sizes[0], "power, %": 100 * found / repeats}


def coverage(count, shape, repeats, rng):
    """Of the pilots that get an interval. Each region is one, with rates of -1.34 (SD 0.69) and -0.53 (0.4)."""
    parts = []
    for group, mean, sd in (("patient", -1.34, 0.69), ("control", -0.53, 0.4)):
        rates = mean + sd * shape(rng, (repeats, count))
        volumes = (np.column_stack([np.full(count, 100), 100 + each]) for each in rates)
        parts += [visits_of(group, [0, 1], each).assign(region=n) for n, each in enumerate(volumes)]
    lines = participant_lines(pd.concat(parts, ignore_index=True))
    sizes = sample_sizes(lines, rates_by_group(lines), lines[:0], "control", Trial(), 0)[0]
    sizes = sizes.query("group == 'patient'").dropna(subset="ci_low")
    true = np.where(sizes.reference == "none", *(Trial().per_arm(rate / 0.69) for rate in (1.34, 0.81)))
    holds = (sizes.ci_low <= true) & (sizes.ci_high.astype(float).fillna(np.inf) >= true)
    return 100 * holds.astype(float).groupby(sizes.reference).mean().rename(
        {"none": "alone", "control": "over controls"}
    )


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--repeats", type=int, default=1500)
    repeats, rng = arguments.parse_args().repeats, np.random.default_rng(0)
    cases = {f"{count}, {name}": (count, shape) for count in (5, 10) for name, shape in SHAPES.items()}
    print_markdown(pd.DataFrame({name: coverage(*case, repeats, rng) for name, case in cases.items()}).T, 1)
    rng = np.random.default_rng(0)
    print_markdown(pd.DataFrame({name: power(trial, repeats, rng) for name, trial in PLANS.items()}).T, 1)


if __name__ == "__main__":
    main()
