"""How often the interval of one person's yearly rate holds the truth, in simulated yearly visits."""

import numpy as np
import pandas as pd
from common import parser, print_markdown

from bsiapp.common.uncertainty import Uncertainty
from bsiapp.study.results.rate import yearly_percent

# The SD of each visit, in percent: its known error, and its further scatter.
CASES = [(0.02, 0.2), (0.05, 0.2), (0.1, 0.2), (0.1, 0.0)]


def coverage(visits, known, further, repeats):
    years, error = np.arange(visits, dtype=float), Uncertainty(2 * (known / 100) ** 2 * (1 - np.eye(visits)))
    noise = np.random.default_rng(visits).normal(0, np.hypot(known, further), (repeats, visits))
    rate, reach = np.transpose([yearly_percent(years, 10 * (100 - years / 2 + each), error) for each in noise])
    return 100 * np.mean(np.abs(rate + 0.5) < reach)


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--repeats", type=int, default=4000)
    repeats = arguments.parse_args().repeats
    table = {n: {f"{k}, {f}": coverage(n, k, f, repeats) for k, f in CASES} for n in (3, 4, 5, 7, 10)}
    print_markdown(pd.DataFrame(table), 1)


if __name__ == "__main__":
    main()
