"""The statistics in simulated studies: how often they find what isn't there, and what is."""

import math
import zlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from common import print_markdown, print_table
from threadpoolctl import threadpool_limits

from bsiapp.common.uncertainty import Uncertainty
from bsiapp.study.results.rate import yearly_percent
from bsiapp.study.stats.associations import associations
from bsiapp.study.stats.contrasts import GroupModel
from bsiapp.study.stats.design import effect_in
from bsiapp.study.stats.linearity import BENT, linearity_table
from bsiapp.study.stats.power import Trial
from bsiapp.study.stats.rates import participant_lines
from bsiapp.study.stats.repeated import visit_contrasts
from bsiapp.study.stats.samplesize import rates_by_group, sample_sizes
from bsiapp.study.stats.sites import sites_table
from bsiapp.study.stats.slopes import Courses, fit_slopes
from bsiapp.study.stats.voxelwise import voxel_test
from bsiapp.study.stats.windows import visit_windows

YEARS, MEASURE = np.array([0, 0.5, 1, 2]), ("m", "brain")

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

# The groups' sizes and SDs, and whether there is a covariate.
MAP_CASES = [
    ((8, 8), (1, 1), False),
    ((8, 32), (3, 1), False),
    ((8, 32), (1, 3), False),
    ((20, 60), (2, 1), True),
]

# The SD of each visit, in percent: its known error, and its further scatter.
RATE_CASES = [(0.02, 0.2), (0.05, 0.2), (0.1, 0.2), (0.1, 0.0)]


@dataclass(frozen=True)
class Design:
    """Pairs are of patients and of controls. All is in percent and years."""

    sizes: tuple = (40, 40)
    spreads: tuple = (0.35, 0.35)
    noises: tuple = (0.2, 0.2)
    years: tuple = (0, 1, 2)
    jitter: float = 0.0  # of each later visit, uniformly either way
    dropout: tuple = (0.0, 0.0)  # a year, after the second visit
    heavy: bool = False  # Student's t with 3 degrees of freedom, for rates and noise
    switched: tuple = (0.0, 0.0)  # the share that moves to a scanner which reads 1% more
    poor: float = 0.0  # the share of scans with a further error of 1.5%, which is known
    stated: float = 1.0  # the stated SD of that error over the true one
    covariate: bool = False
    difference: float = 0.0


UNEVEN = {"years": (0, 0.5, 1, 2, 3, 4), "jitter": 0.2, "dropout": (0.25, 0.1)}
PAIR = {"years": (0, 1.5), "jitter": 1.0}
WIDE, NARROW = {"spreads": (1.05, 0.35), "noises": (0.6, 0.2)}, {"spreads": (0.35, 1.05), "noises": (0.2, 0.6)}
NULL = {
    "20 and 60, spread 2:1": Design((20, 60), (0.7, 0.35)),
    "15 and 45, noise 0.7 and 0.15": Design((15, 45), noises=(0.7, 0.15)),
    "40 and 40, new scanner for 75% and 25%": Design(switched=(0.75, 0.25)),
    "8 and 8": Design((8, 8)),
    "8 and 8, 3:1": Design((8, 8), **WIDE),
    "8 and 8, six uneven visits": Design((8, 8), **UNEVEN),
    "8 and 8, two uneven visits": Design((8, 8), **PAIR),
    "8 and 8, heavy tails": Design((8, 8), heavy=True),
    "8 and 32, 3:1": Design((8, 32), **WIDE),
    "8 and 32, 1:3": Design((8, 32), **NARROW),
    "8 and 32, 3:1, six uneven visits": Design((8, 32), **WIDE, **UNEVEN),
    "8 and 32, 3:1, two uneven visits": Design((8, 32), **WIDE, **PAIR),
    "8 and 32, noise 3:1, six uneven visits": Design((8, 32), (0.2, 0.2), (0.9, 0.3), **UNEVEN),
    "8 and 32, 3:1, heavy tails": Design((8, 32), **WIDE, heavy=True),
    "12 and 24, 3:1, covariate, scanner": Design((12, 24), **WIDE, covariate=True, switched=(0.6, 0.3)),
    "20 and 80, 3:1, heavy tails, six uneven visits": Design((20, 80), **WIDE, **UNEVEN, heavy=True),
    "50 and 200, 3:1, two uneven visits": Design((50, 200), **WIDE, **PAIR),
    "200 and 200, heavy tails, six uneven visits": Design((200, 200), **UNEVEN, heavy=True),
    "20 and 20, a tenth of scans poor": Design((20, 20), poor=0.1),
    "20 and 20, poor scans, error understated 3 times": Design((20, 20), poor=0.1, stated=1 / 3),
}
POWER = {
    "8 and 8": Design((8, 8), difference=0.57),
    "8 and 8, six uneven visits": Design((8, 8), **UNEVEN, difference=0.6),
    "8 and 8, two uneven visits, mostly noise": Design((8, 8), (0.1, 0.1), (0.4, 0.4), **PAIR, difference=0.6),
    "20 and 20, two uneven visits": Design((20, 20), **PAIR, difference=0.38),
    "100 and 100": Design((100, 100), difference=0.15),
    "40 and 40, no poor scans": Design(difference=0.24),
    "40 and 40, a tenth of scans poor": Design(poor=0.1, difference=0.24),
}


def simulate(design, rng):
    group = np.repeat([0, 1], design.sizes)
    count, visits = len(group), len(design.years)

    def own(pair):
        return np.array(pair)[group, None]

    def draw(*shape):
        return rng.standard_t(3, shape) / np.sqrt(3) if design.heavy else rng.normal(size=shape)

    years = design.years + design.jitter * rng.uniform(-1, 1, (count, visits)) * (np.arange(visits) > 0)
    seen = (rng.random((count, 1)) < (1 - own(design.dropout)) ** years) | (np.arange(visits) < 2)
    age = rng.normal(size=(count, 1)) + 0.5 * own((1, 0))
    rates = own((design.difference, 0)) - 1 + own(design.spreads) * draw(count, 1) + 0.2 * age * design.covariate
    switch = (rng.random((count, 1)) < own(design.switched)) & (
        np.arange(visits) >= rng.integers(1, visits, (count, 1))
    )
    poor = 1.5 * (rng.random(years.shape) < design.poor)
    values = 8 * rng.normal(size=(count, 1)) + rates * years + switch
    values += own(design.noises) * draw(count, visits) + poor * rng.normal(size=years.shape)
    terms = np.hstack([group[:, None] == [0, 1], *[age] * design.covariate])
    columns = np.dstack([terms[:, None] * years[..., None], *[switch] * any(design.switched)])
    return Courses(seen, years, values, (design.stated * poor) ** 2, columns, group)


def rejections(design, repeats):
    """The percentage of studies with p < 0.05. A design's seed doesn't depend on its difference or its poor scans."""
    rng, found = np.random.default_rng(zlib.crc32(repr(replace(design, difference=0, poor=0)).encode())), []
    with threadpool_limits(1):
        for _ in range(repeats):
            courses = simulate(design, rng)
            fit = fit_slopes(courses)
            p = fit.sandwich.test(np.r_[1, -1, np.zeros(courses.design.shape[2] - 2)])["p"]
            found.append([p < 0.05, not fit.converged])
    return dict(zip(["contrast", "not converged"], 100 * np.mean(found, axis=0), strict=True))


def print_contrasts(arguments):
    """How often the contrast finds a difference that isn't there, and one that is, in simulated studies."""
    arguments.add_argument("--repeats", type=int, default=2000)
    options = arguments.parse_args()
    with ProcessPoolExecutor(options.n_cpus) as pool:
        for designs in (NULL, POWER):
            found = pool.map(partial(rejections, repeats=options.repeats), designs.values())
            print_markdown(pd.DataFrame(found, list(designs)), 1)


@dataclass(frozen=True)
class VisitDesign:
    """Pairs are of the drug's arm and of placebo's. Rates have an SD of 0.4% a year, and visits a noise of 0.25%."""

    sizes: tuple = (40, 40)
    spreads: tuple = (1, 1)  # times those SDs
    dropout: tuple = (0.15, 0.15)  # at each visit but the first two
    selective: bool = False  # those who have lost most are the likeliest to leave
    skewed: bool = False
    sites: int = 6
    step: float = 0.0  # of the drug's arm, after the baseline
    site_rate: float = 0.0  # of the first site


DESIGNS = {
    "40 and 40": VisitDesign(),
    "12 and 12": VisitDesign((12, 12), sites=3),
    "12 and 36, 3:1": VisitDesign((12, 36), (3, 1), (0.25, 0.1)),
    "36 and 12, 3:1": VisitDesign((36, 12), (3, 1), (0.25, 0.1)),
    "50 and 50, 2:1, the worst leave": VisitDesign((50, 50), (2, 1), (0.3, 0.1), selective=True),
    "150 and 150, skewed, 20 sites": VisitDesign((150, 150), skewed=True, sites=20),
    "40 and 40, a step of 0.5% and a site off by 1% a year": VisitDesign(step=-0.5, site_rate=-1),
}


def simulate_visits(design, rng):
    """The visits, and each participant's site and a score that is unrelated to the rate."""
    group = np.repeat([0, 1], design.sizes)
    count, names = len(group), np.array([f"sub-{n}" for n in range(len(group))])
    spread, dropout = (np.array(pair)[group, None] for pair in (design.spreads, design.dropout))
    shares = np.linspace(2, 0.5, design.sites)
    site = rng.choice(design.sites, count, p=shares / shares.sum())
    years = YEARS + rng.normal(0, 0.04, (count, len(YEARS))) * (YEARS > 0)
    own = 2 - rng.gamma(4, 0.5, (count, 1)) if design.skewed else rng.normal(size=(count, 1))
    scatter = 0.4 * own * years + 0.25 * rng.normal(size=years.shape)
    percent = spread * scatter + (design.site_rate * (site == 0)[:, None] - 1) * years
    percent += design.step * np.outer(group == 0, YEARS > 0)
    worse = np.roll(scatter - scatter[:, :1], 1, axis=1) < 0
    leaves = (rng.random(years.shape) < dropout * (2 * worse if design.selective else 1)) & (YEARS > 0.5)
    who, when = np.nonzero(np.cumsum(leaves, axis=1) == 0)
    volumes = rng.normal(1100, 100, (count, 1)) * np.exp(percent / 100)
    visits = pd.DataFrame({"participant_id": names[who], "session_id": [f"ses-{n}" for n in when]})
    visits = visits.assign(group=np.array(["drug", "placebo"])[group[who]], years=years[who, when])
    visits = visits.assign(volume_ml=volumes[who, when], method=MEASURE[0], region=MEASURE[1], scheme="external")
    return visits, pd.DataFrame({"site": site.astype(str), "score": rng.normal(25 - 3 * group, 3)}, names)


def findings(design, rng):
    visits, people = simulate_visits(design, rng)
    windows, models = visit_windows(visits), {MEASURE: GroupModel.of(visits, None)}
    by_visit = visit_contrasts(visits.merge(windows.scans), windows, None, "placebo")
    verdicts = visits.drop_duplicates("participant_id").assign(failed=rng.random(len(people)) < 0.1, warned=False)
    sites = sites_table(verdicts, participant_lines(visits), models, people["site"], None, MEASURE)
    return {
        "difference at the last visit": by_visit.p.iloc[-1] < 0.05,
        "not linear": (linearity_table(models, windows, "placebo").verdict == BENT).any(),
        "association": next(associations(models, {("score", "baseline"): people["score"]})).row["p"] < 0.05,
        "a site is flagged": (sites.qc != "pass").any(),
    }


def percentages(design, repeats):
    rng = np.random.default_rng(zlib.crc32(repr(replace(design, step=0, site_rate=0)).encode()))
    with threadpool_limits(1):
        return 100 * pd.DataFrame(findings(design, rng) for _ in range(repeats)).mean()


def print_analyses(arguments):
    """How often a trial's further analyses find what isn't there, and what is, in simulated studies."""
    arguments.add_argument("--repeats", type=int, default=600)
    repeats = arguments.parse_args().repeats
    print_markdown(pd.DataFrame({name: percentages(each, repeats) for name, each in DESIGNS.items()}).T, 1)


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


def size_coverage(count, shape, repeats, rng):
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


def print_power(arguments):
    """The power of simulated trials of the planned size, and how often a size's interval covers the truth."""
    arguments.add_argument("--repeats", type=int, default=1500)
    repeats, rng = arguments.parse_args().repeats, np.random.default_rng(0)
    cases = {f"{count}, {name}": (count, shape) for count in (5, 10) for name, shape in SHAPES.items()}
    print_markdown(pd.DataFrame({name: size_coverage(*case, repeats, rng) for name, case in cases.items()}).T, 1)
    rng = np.random.default_rng(0)
    print_markdown(pd.DataFrame({name: power(trial, repeats, rng) for name, trial in PLANS.items()}).T, 1)


def false_maps(sizes, sds, repeats, covariate=False, voxels=200):
    rng, member, found = np.random.default_rng(0), np.repeat([True, False], sizes), 0
    with threadpool_limits(1):
        for seed in range(repeats):
            age = rng.normal(size=(len(member), int(covariate))) + 0.5 * member[:, None]
            values = rng.normal(size=(len(member), voxels)) * np.repeat(sds, sizes)[:, None] + age.sum(axis=1)[:, None]
            found += voxel_test(values, np.arange(len(member)), member, age, seed).p.min() < 0.05
    return 100 * found / repeats


def print_maps(arguments):
    """How often a voxel of a group map survives correction, in simulated studies whose groups don't differ."""
    arguments.add_argument("--repeats", type=int, default=2000)
    repeats = arguments.parse_args().repeats
    table = {str(case): false_maps(*case[:2], repeats, case[2]) for case in MAP_CASES}
    print_markdown(pd.DataFrame({"false maps, %": table}), 1)


def rate_coverage(visits, known, further, repeats):
    years, error = np.arange(visits, dtype=float), Uncertainty(2 * (known / 100) ** 2 * (1 - np.eye(visits)))
    noise = np.random.default_rng(visits).normal(0, np.hypot(known, further), (repeats, visits))
    rate, reach = np.transpose([yearly_percent(years, 10 * (100 - years / 2 + each), error) for each in noise])
    return 100 * np.mean(np.abs(rate + 0.5) < reach)


def print_rate(arguments):
    """How often the interval of one person's yearly rate holds the truth, in simulated yearly visits."""
    arguments.add_argument("--repeats", type=int, default=4000)
    repeats = arguments.parse_args().repeats
    table = {n: {f"{k}, {f}": rate_coverage(n, k, f, repeats) for k, f in RATE_CASES} for n in (3, 4, 5, 7, 10)}
    print_markdown(pd.DataFrame(table), 1)


if __name__ == "__main__":
    print_table(print_contrasts, print_analyses, print_power, print_maps, print_rate)
