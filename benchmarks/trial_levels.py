"""How often a trial's further analyses find what isn't there, and what is, in simulated studies."""

import zlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from common import parser, print_markdown
from threadpoolctl import threadpool_limits

from bsiapp.study.stats.associations import associations
from bsiapp.study.stats.contrasts import GroupModel
from bsiapp.study.stats.linearity import BENT, linearity_table
from bsiapp.study.stats.rates import participant_lines
from bsiapp.study.stats.repeated import visit_contrasts
from bsiapp.study.stats.sites import sites_table
from bsiapp.study.stats.windows import visit_windows

YEARS, MEASURE = np.array([0, 0.5, 1, 2]), ("m", "brain")


@dataclass(frozen=True)
class Design:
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
    "40 and 40": Design(),
    "12 and 12": Design((12, 12), sites=3),
    "12 and 36, 3:1": Design((12, 36), (3, 1), (0.25, 0.1)),
    "36 and 12, 3:1": Design((36, 12), (3, 1), (0.25, 0.1)),
    "50 and 50, 2:1, the worst leave": Design((50, 50), (2, 1), (0.3, 0.1), selective=True),
    "150 and 150, skewed, 20 sites": Design((150, 150), skewed=True, sites=20),
    "40 and 40, a step of 0.5% and a site off by 1% a year": Design(step=-0.5, site_rate=-1),
}


def simulate(design, rng):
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
    visits, people = simulate(design, rng)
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


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--repeats", type=int, default=600)
    repeats = arguments.parse_args().repeats
    print_markdown(pd.DataFrame({name: percentages(each, repeats) for name, each in DESIGNS.items()}).T, 1)


if __name__ == "__main__":
    main()
