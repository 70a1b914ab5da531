"""Methods and schemes against each other, on the participants that they share."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from .basic import Row, pitman
from .reliability import spc, unshared_variance
from .rows import EVERYONE, EXTERNAL, PRODUCT
from .samplesize import method_pairs

COLUMNS = ["statistic", "region", "group", "reference", "first", "second", "n", "estimate", "ci_low", "ci_high", "p"]


def paired_rates(by_group: Mapping[str, pd.DataFrame]) -> Iterator[Row]:
    """Prados 2015: a paired t test of two methods' yearly percentages. Yushkevich 2010: their correlation."""
    for group, rates in by_group.items():
        for a, b in method_pairs(rates.columns):
            first, second = rates.iloc[:, [a, b]].dropna().to_numpy().T
            about = {"region": rates.columns[a][1], "group": group, "n": len(first)}
            about |= {"first": rates.columns[a][0], "second": rates.columns[b][0]}
            if len(first) > 1 and np.std(first - second) > 1e-9:
                yield about | _tested("rate difference", np.mean(first - second), stats.ttest_rel(first, second))
            if len(first) > 3 and min(first.std(), second.std()) > 1e-9:
                test = stats.pearsonr(first, second)
                yield about | _tested("rate correlation", test.statistic, test)


def _tested(statistic: str, estimate: float, test: "stats.TtestResult") -> Row:
    low, high = test.confidence_interval()
    return {"statistic": statistic, "estimate": estimate, "ci_low": low, "ci_high": high, "p": test.pvalue}


def bias_spreads(biases: pd.DataFrame) -> Iterator[Row]:
    """Pitman's test of each bias's SD: between the methods, and between each control scheme and the product's."""
    for (test, region), part in biases[biases["test"] != "inverse-consistency"].groupby(
        ["test", "region"], observed=True
    ):
        wide = part.pivot(index="participant_id", columns=["method", "scheme"], values="bias_ml")
        for first, second in combinations(wide.columns, 2):
            main = [scheme in (PRODUCT, EXTERNAL) for _, scheme in (first, second)]
            both = wide[[first, second]].dropna().to_numpy()
            if (all(main) or (any(main) and first[0] == second[0])) and len(both) > 2 and both.std(axis=0).min() > 1e-4:
                names = [
                    method if plain else f"{method} {scheme}"
                    for (method, scheme), plain in zip((first, second), main, strict=True)
                ]
                row = {"statistic": f"SD ratio, {test}", "region": region, "group": EVERYONE, "n": len(both)}
                yield row | dict(
                    zip(
                        ["first", "second", "estimate", "ci_low", "ci_high", "p"],
                        [*names, *pitman(*both.T)],
                        strict=True,
                    )
                )


def rescan_agreement(rescans: pd.DataFrame) -> Iterator[Row]:
    """Reuter 2012: equation 7 as a fraction, and Wilcoxon's signed rank test of two methods' ASPC."""
    for region, part in rescans.groupby("region", observed=True):
        methods = {m: rows.set_index("participant_id") for m, rows in part.groupby("method", observed=True)}
        for first, second in combinations(methods, 2):
            shared = methods[first].index.intersection(methods[second].index)
            both = [methods[method].loc[shared] for method in (first, second)]
            about = {"region": region, "group": EVERYONE, "n": len(shared), "first": first, "second": second}
            own, other = (unshared_variance(each[["first_ml", "second_ml"]].to_numpy()) for each in both)
            if np.isfinite(own) and other > 0:
                yield about | {"statistic": "sample size fraction", "estimate": own / other}
            excess = spc(both[0]).abs() - spc(both[1]).abs()
            if len(excess) > 2 and excess.any():
                yield about | {
                    "statistic": "ASPC difference",
                    "estimate": excess.mean(),
                    "p": stats.wilcoxon(excess).pvalue,
                }
