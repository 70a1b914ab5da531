"""How often the contrast finds a difference that isn't there, and one that is, in simulated studies of many kinds."""

import zlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from common import parser, print_markdown
from threadpoolctl import threadpool_limits

from bsiapp.study.stats.slopes import Courses, fit_slopes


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


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--repeats", type=int, default=2000)
    options = arguments.parse_args()
    with ProcessPoolExecutor(options.n_cpus) as pool:
        for designs in (NULL, POWER):
            found = pool.map(partial(rejections, repeats=options.repeats), designs.values())
            print_markdown(pd.DataFrame(found, list(designs)), 1)


if __name__ == "__main__":
    main()
