"""How far each group's rate lies from the controls' (Holland 2011, equation 6)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from .basic import Row
from .rows import MEASURE
from .samplesize import method_pairs

_DRAWS = 40_000
_COLUMNS = [
    *MEASURE,
    "group",
    "reference",
    "n",
    "n_reference",
    "d",
    "ci_low",
    "ci_high",
    "p_t",
    "p_mann_whitney",
    "note",
]


def posterior(group: np.ndarray, controls: np.ndarray, rng: np.random.Generator, draws: int = _DRAWS) -> np.ndarray:
    """Draws of d, from Student's t for each mean and a chi-square for the group's variance."""
    own, theirs = (v.mean() + stats.sem(v) * rng.standard_t(len(v) - 1, draws) for v in (group, controls))
    return (own - theirs) / (group.std(ddof=1) * np.sqrt((len(group) - 1) / rng.chisquare(len(group) - 1, draws)))


def _enough(group: np.ndarray, controls: np.ndarray) -> bool:
    return min(len(group), len(controls)) > 1 and bool(np.all(group.std(axis=0) > 1e-9))


def _d(group: np.ndarray, controls: np.ndarray) -> float:
    return (group.mean() - controls.mean()) / group.std(ddof=1)


def effect_sizes(
    by_group: Mapping[str, pd.DataFrame], control: str | None, seed: int
) -> tuple[pd.DataFrame, list[Row]]:
    """The table of effect sizes, and the rows that compare methods on the participants they share."""
    rates = dict(by_group)
    controls, rng = rates.pop(control or "", None), np.random.default_rng(seed)
    rows: list[Row] = []
    differences: list[Row] = []
    for group, table in rates.items() if controls is not None else ():
        assert controls is not None
        about = {"group": group, "reference": control}
        for measure in table.columns:
            own, theirs = (each[measure].dropna().to_numpy() for each in (table, controls))
            row = dict(zip(MEASURE, measure, strict=True)) | about | {"n": len(own), "n_reference": len(theirs)}
            rows.append(
                row
                | (
                    _contrast(own, theirs, rng)
                    if _enough(own, theirs)
                    else {"note": "needs two participants in each group"}
                )
            )
        for a, b in method_pairs(table.columns):
            own, theirs = (each.iloc[:, [a, b]].dropna().to_numpy() for each in (table, controls))
            if _enough(own, theirs):
                names = {"region": table.columns[a][1], "first": table.columns[a][0], "second": table.columns[b][0]}
                differences.append(about | names | _difference(own, theirs, rng))
    return pd.DataFrame(rows, columns=_COLUMNS), differences


def _contrast(group: np.ndarray, controls: np.ndarray, rng: np.random.Generator) -> Row:
    low, high = np.quantile(posterior(group, controls, rng), [0.025, 0.975])
    tests = {
        "p_t": stats.ttest_ind(group, controls, equal_var=False),
        "p_mann_whitney": stats.mannwhitneyu(group, controls),
    }
    return {"d": _d(group, controls), "ci_low": low, "ci_high": high, "note": ""} | {
        k: t.pvalue for k, t in tests.items()
    }


def _difference(group: np.ndarray, controls: np.ndarray, rng: np.random.Generator) -> Row:
    """As in the paper, the two methods' posteriors are drawn independently, which is conservative."""
    first, second = (posterior(group[:, n], controls[:, n], rng) for n in (0, 1))
    low, high = np.quantile(first - second, [0.025, 0.975])
    rarer = min(np.sum(first < second), np.sum(first > second))
    estimate = _d(group[:, 0], controls[:, 0]) - _d(group[:, 1], controls[:, 1])
    row = {"statistic": "effect size difference", "n": len(group), "estimate": estimate}
    return row | {"ci_low": low, "ci_high": high, "p": min(2 * (rarer + 1) / (len(first) + 1), 1)}
