"""BCa intervals (Efron 1987) of statistics of means and SDs, for many columns at once.

scipy's takes minutes for thousands of participants. Here one set of draws serves every column, which also pairs them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

DRAWS = 10_000
_BATCH = 500

# The mean and SD of each column: (2, replicates, columns).
Moments = np.ndarray


@dataclass(frozen=True, eq=False)
class Resampled:
    """One group's moments as observed, in each bootstrap draw, and with each participant left out."""

    observed: Moments
    draws: Moments
    left_out: Moments

    @classmethod
    def of(cls, values: np.ndarray, rng: np.random.Generator, draws: int = DRAWS) -> "Resampled":
        """`values` is (participants, columns), with NaN where one is missing."""
        count, known = len(values), ~np.isnan(values)
        centre = np.nansum(values, axis=0) / np.maximum(known.sum(axis=0), 1)
        deviations = np.where(known, values - centre, 0)
        powers = np.hstack([known, deviations, deviations**2])

        def moments(sums: np.ndarray) -> Moments:
            n, first, second = np.split(sums, 3, axis=1)
            with np.errstate(invalid="ignore", divide="ignore"):
                return np.array([centre + first / n, np.sqrt((second - first**2 / n) / (n - 1))])

        sums = []
        for start in range(0, draws, _BATCH):
            chosen = rng.integers(count, size=(min(_BATCH, draws - start), count))
            chosen += count * np.arange(len(chosen))[:, None]
            sums.append(np.bincount(chosen.ravel(), minlength=chosen.size).reshape(chosen.shape) @ powers)
        total = powers.sum(axis=0, keepdims=True)
        return cls(moments(total), moments(np.vstack(sums)), moments(total - powers))


def bca(statistic: Callable[..., np.ndarray], groups: Sequence[Resampled], null: float | None = None) -> np.ndarray:
    """The estimate and 95% interval (3, results) of ``statistic(*moments)``, which returns (replicates, results).

    With a `null` value, a fourth row has the p at which the interval would end there.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        observed = [group.observed for group in groups]
        estimate, draws = statistic(*observed)[0], statistic(*(group.draws for group in groups))
        skew = spread = 0.0
        for n, group in enumerate(groups):
            jackknife = statistic(*observed[:n], group.left_out, *observed[n + 1 :])
            influence = (jackknife.mean(axis=0) - jackknife) * (1 - 1 / len(jackknife))
            skew, spread = skew + np.sum(influence**3, axis=0), spread + np.sum(influence**2, axis=0)
        acceleration, usable = skew / (6 * spread**1.5), np.sum(~np.isnan(draws), axis=0)
        shift = stats.norm.ppf(np.sum(draws < estimate, axis=0) / usable)
        z = shift + stats.norm.ppf([[0.025], [0.975]])
        levels = stats.norm.cdf(shift + z / (1 - acceleration * z))
        tests = []
        if null is not None:
            z = stats.norm.ppf((np.sum(draws < null, axis=0) + 0.5) / (usable + 1)) - shift
            tests.append(2 * stats.norm.sf(np.abs(z / (1 + acceleration * z) - shift)))
    ranks = np.rint(np.nan_to_num(levels) * np.maximum(usable - 1, 0)).astype(int)
    return np.vstack(
        [estimate, np.where(np.isnan(levels), np.nan, np.take_along_axis(np.sort(draws, axis=0), ranks, 0)), *tests]
    )
