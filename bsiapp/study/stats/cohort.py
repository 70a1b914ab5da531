"""All the group level's tables, from the change table."""

from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from . import comparisons
from .bias import bias_regressions, bias_table, participant_biases
from .contrasts import Models, contrasts_table, group_models, log_lines
from .design import design_table
from .effectsize import effect_sizes
from .outliers import outliers_table
from .power import Trial
from .rates import mean_rates, participant_lines, rates_table, trajectories
from .reliability import reliability_table, rescan_pairs
from .rows import UNIT
from .samplesize import rates_by_group, sample_sizes
from .scanners import scanners_table, with_scanners, without_offsets
from .sessions import session_statistics
from .validation import validation_table

_NEEDED = [*UNIT, "session_from", "session_to", "comparison", "interval_years", "volume_from_ml", "change_ml"]
_NEEDED += ["dice", "sd_percent", "ci_low_percent", "ci_high_percent"]
_NEGLIGIBLE = 0.25  # of a mean rate's variance: so much may come from the scanners' offsets, and be ignored


@dataclass(frozen=True, eq=False)
class Statistics:
    """The `tables` by the name of their file, and what else rests on them.

    `visits` are as they were measured. The `trajectories`, and the `lines` through them, are without scanners' offsets.
    """

    tables: dict[str, pd.DataFrame]
    visits: pd.DataFrame
    trajectories: pd.DataFrame
    lines: pd.DataFrame
    models: Models


def cohort_statistics(
    changes: pd.DataFrame,
    control: str | None,
    trial: Trial,
    seed: int,
    transitive: Collection[str] = (),
    covariates: pd.DataFrame | None = None,
    scanners: pd.DataFrame | None = None,
    slopes: pd.DataFrame | None = None,
) -> Statistics:
    """`changes` is the change table with a `group` column, and without the rows to be left out.

    The models also take each participant's `covariates`, and the `scanners` of `with_scanners`. `slopes` are those of
    the recovery test.
    """
    changes = changes[[name for name in changes if name in _NEEDED]]
    measured = with_scanners(trajectories(changes), scanners)
    validation, logs = validation_table(changes, measured, slopes), log_lines(measured)
    models = group_models(measured, logs, covariates)
    visits, shared_error = without_offsets(measured, models)
    logs = log_lines(visits) if len(shared_error) else logs
    lines, biases, rescans = participant_lines(visits), participant_biases(changes), rescan_pairs(changes)
    followed = lines[~lines["short"]]
    rates, means = rates_by_group(followed), mean_rates(lines, shared_error)
    sizes, ratios = sample_sizes(followed, rates, rescans, control, trial, seed)
    effects, differences = effect_sizes(rates, control, seed)
    compared = [*ratios, *differences, *comparisons.bias_spreads(biases), *comparisons.rescan_agreement(rescans)]
    tables = {
        "rates": rates_table(lines, control),
        "meanrates": means,
        "contrasts": contrasts_table(models, sorted(changes["group"].unique()), control),
        "design": design_table(models, control, trial),
        "scanners": scanners_table(models),
        "outliers": outliers_table(followed, logs, models, control, trial),
        "bias": bias_table(changes, biases, lines, transitive),
        "regressions": bias_regressions(biases, lines),
        "reliability": reliability_table(changes, rescans),
        "validation": validation,
        "effectsize": effects,
        "samplesize": sizes,
        "comparisons": pd.DataFrame([*compared, *comparisons.paired_rates(rates)], columns=comparisons.COLUMNS),
    }
    for row in means.itertuples() if len(shared_error) else ():
        if shared_error.get((row.method, row.region, row.group), 0) > _NEGLIGIBLE * row.sd**2 / row.n:
            for table in (sizes, effects):
                _without_intervals(table, row.method, row.region, row.group)
    by_session = session_statistics(changes, control, trial, seed, covariates)
    tables |= by_session if lines.empty else {"sessionchange": by_session["sessionchange"]}
    return Statistics(tables, measured, visits, followed, models)


def _without_intervals(table: pd.DataFrame, method: str, region: str, group: str) -> None:
    """These rest on the participants' rates alone, and would be too narrow."""
    rows = (
        (table["method"] == method) & (table["region"] == region) & table[["group", "reference"]].eq(group).any(axis=1)
    )
    for name in {"ci_low", "ci_high", "p_t", "p_mann_whitney"} & {*table}:
        table[name] = table[name].mask(rows)
    table["note"] = table["note"].mask(rows, "no interval: a scanner's offset is too uncertain; see contrasts.tsv")
