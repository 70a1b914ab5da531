"""The formulas of sample size."""

from dataclasses import dataclass
from typing import Any

from scipy import stats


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

    def per_arm(self, effect: Any) -> Any:
        """Prados 2015 and Yushkevich 2010, equation 7, unrounded. `effect` is the treatable rate over its SD."""
        return 2 * ((stats.norm.isf(self.alpha / 2) + stats.norm.ppf(self.power)) / (self.reduction * effect)) ** 2

    def diggle(self, rate: float, unshared_variance: float, time_squares: float) -> float:
        """Reuter 2012, equation 6, unrounded; `time_squares` is the number of visits times their times' variance."""
        return self.per_arm(rate) * unshared_variance / time_squares
