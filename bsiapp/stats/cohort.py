"""All the group level's tables, from the change table."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from .basic import pitman
from .bias import bias_table, participant_biases
from .effectsize import effect_sizes
from .power import Trial
from .rates import mean_rates, participant_lines, rates_table, trajectories
from .reliability import reliability_table, rescan_pairs, unshared_variance
from .rows import EVERYONE, EXTERNAL, PRODUCT
from .samplesize import Row, rates_by_group, sample_sizes

_COMPARISONS = [
    "statistic",
    "region",
    "group",
    "reference",
    "first",
    "second",
    "n",
    "estimate",
    "ci_low",
    "ci_high",
    "p",
]


@dataclass(frozen=True, eq=False)
class Statistics:
    """The `tables` by the name of their file, and what the figures need beside them."""

    tables: dict[str, pd.DataFrame]
    trajectories: pd.DataFrame


def cohort_statistics(
    changes: pd.DataFrame, control: str | None, trial: Trial, seed: int, transitive: Collection[str] = ()
) -> Statistics:
    """`changes` is the change table with a `group` column, and without the rows to be left out."""
    visits = trajectories(changes)
    lines, biases, rescans = participant_lines(visits), participant_biases(changes), rescan_pairs(changes)
    rates = rates_by_group(lines)
    sizes, ratios = sample_sizes(lines, rates, rescans, control, trial, seed)
    effects, differences = effect_sizes(rates, control, seed)
    comparisons = [*ratios, *differences, *_spreads(biases), *_fractions(rescans)]
    tables = {
        "rates": rates_table(lines),
        "meanrates": mean_rates(lines),
        "bias": bias_table(changes, biases, lines, transitive),
        "reliability": reliability_table(changes, rescans),
        "effectsize": effects,
        "samplesize": sizes,
        "comparisons": pd.DataFrame(comparisons, columns=_COMPARISONS),
    }
    return Statistics(tables, visits)


def _spreads(biases: pd.DataFrame) -> Iterator[Row]:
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


def _fractions(rescans: pd.DataFrame) -> Iterator[Row]:
    """Reuter 2012, equation 7, as a fraction."""
    for region, part in rescans.groupby("region", observed=True):
        methods = {
            m: rows.set_index("participant_id")[["first_ml", "second_ml"]]
            for m, rows in part.groupby("method", observed=True)
        }
        for first, second in combinations(methods, 2):
            shared = methods[first].index.intersection(methods[second].index)
            own, other = (unshared_variance(methods[method].loc[shared].to_numpy()) for method in (first, second))
            if np.isfinite(own) and other > 0:
                row = {"statistic": "sample size fraction", "region": region, "group": EVERYONE, "n": len(shared)}
                yield row | {"first": first, "second": second, "estimate": own / other}
