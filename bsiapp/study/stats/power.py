"""The formulas of sample size. An `effect` is the treatable rate over the SD of the participants' measured rates."""

import math
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np
import scipy
from scipy import special

_SMALL = 15  # in an arm. Beyond it, the allowance for Student's t is as good as the exact power
_QUANTILES = (np.arange(16) + 0.5) / 16


@dataclass(frozen=True)
class Trial:
    """A two-arm trial that is to find a `reduction` of the rate with this `power`, at the two-sided level `alpha`.

    Its `visits` are in years, from 0. Each year it loses the share `dropout` of those still in it. It treats
    `allocation` participants for each control.
    """

    power: float = 0.8
    alpha: float = 0.05
    reduction: float = 0.25
    visits: tuple[float, ...] = (0.0, 1.0, 2.0)
    dropout: float = 0.0
    allocation: float = 1.0

    def prados(self, effect: Any) -> Any:
        """Prados 2015 and Yushkevich 2010, equation 7, unrounded. It takes the SD as known, and so asks for too few."""
        return 2 * ((special.ndtri(self.power) - special.ndtri(self.alpha / 2)) / (self.reduction * effect)) ** 2

    def diggle(self, rate: float, unshared_variance: float, time_squares: float) -> float:
        """Reuter 2012, equation 6, unrounded; `time_squares` is the number of visits times their times' variance."""
        return self.prados(rate) * unshared_variance / time_squares

    def controls(self, effect: float, returning: float = 1.0) -> float:
        """Unrounded, with Guenther's (1981) allowance for Student's t, and one for chance in the `returning`."""
        ratio = 1 / self.allocation
        student = special.ndtri(self.alpha / 2) ** 2 / 2 * (1 + ratio**3) / (1 + ratio) ** 2
        return float(self.prados(effect) / 2 * (1 + ratio) + (student + max(ratio, 1) * (1 - returning)) / returning)

    def arms(self, effect: float, returning: float = 1.0) -> tuple[int, int]:
        """The controls and the treated with which Welch's test reaches the power."""
        needed, smaller = min(self.controls(effect, returning), 1e15), min(self.allocation, 1)
        if needed * smaller * returning > _SMALL:
            return math.ceil(needed), math.ceil(needed * self.allocation)
        sizes = (
            (math.ceil(n / smaller - 1e-9), math.ceil(n * self.allocation / smaller - 1e-9))
            for n in count(max(int(needed * smaller), 2))
        )
        return next(each for each in sizes if self._power(effect, returning, *each) >= self.power - 1e-6)

    def per_arm(self, effect: float) -> int:
        """With equal arms, and nobody lost."""
        return replace(self, allocation=1).arms(effect)[0]

    def _power(self, effect: float, returning: float, *arms: int) -> float:
        """Of Welch's test: noncentral t's, given how many return, and how the scatter falls between the arms."""
        chances = np.outer(*(scipy.stats.binom.pmf(np.arange(2, n + 1), n, returning) for n in arms))
        likely = chances > 1e-3 * chances.max()
        m, n = (each[:, None] + 2 for each in np.nonzero(likely))
        share = special.betaincinv((m - 1) / 2, (n - 1) / 2, _QUANTILES)
        a, b, variance = share / (m - 1) / m, (1 - share) / (n - 1) / n, 1 / m + 1 / n
        critical = -special.stdtrit((a + b) ** 2 / (a**2 / (m - 1) + b**2 / (n - 1)), self.alpha / 2)
        shift = min(abs(self.reduction * effect), 100) / np.sqrt(returning * variance)
        missed = special.nctdtr(m + n - 2, shift, critical * np.sqrt((m + n - 2) * (a + b) / variance))
        return float(1 - chances[likely] @ np.nan_to_num(missed).mean(axis=1) / chances[likely].sum()) * chances.sum()
