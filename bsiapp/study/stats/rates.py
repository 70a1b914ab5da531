"""Yearly change: of each participant, and of each group."""

import numpy as np
import pandas as pd

from .basic import fit_lines, summarise
from .mixed import mixed_slope
from .rows import MEASURE, RESCAN_YEARS, UNIT, at_end, longitudinal, main_scheme
from .sandwich import t_test

KEYS = [*MEASURE, "group"]
FEWEST_CONTROLS = 5
_SHORT = 0.2  # of the group's median follow-up


def trajectories(changes: pd.DataFrame) -> pd.DataFrame:
    """`session_id`, `years` since the first visit, `volume_ml` and any `variance`, for each visit with a known time."""
    pairs = longitudinal(main_scheme(changes)).dropna(subset="interval_years")
    later = at_end(pairs, "session_from")
    first = later.drop_duplicates(UNIT)
    volumes = later["volume_from_ml"] + later["change_ml"]
    parts = [
        first[UNIT].assign(session_id=first["session_from"], years=0.0, volume_ml=first["volume_from_ml"]),
        later[UNIT].assign(session_id=later["session_to"], years=later["interval_years"], volume_ml=volumes),
    ]
    visits = pd.concat(parts, ignore_index=True)
    known = pairs.dropna(subset="sd_percent") if "sd_percent" in pairs else pairs[:0]
    return visits.merge(_visit_variances(known), "left") if len(known) else visits


def undated_visits(changes: pd.DataFrame, dated: pd.DataFrame) -> pd.DataFrame:
    """The visits that the `dated` trajectories lack, for want of a time."""
    if not changes["interval_years"].isna().any():
        return dated[:0]
    every, keys = trajectories(changes.assign(interval_years=0.0)).assign(years=np.nan), [*UNIT, "session_id"]
    return every[~pd.MultiIndex.from_frame(every[keys]).isin(pd.MultiIndex.from_frame(dated[keys]))]


def _visit_variances(pairs: pd.DataFrame) -> pd.DataFrame:
    """The `variance` of each visit, percent squared, such that those of two add up nearest to their pair's."""
    ends = [
        pairs[UNIT].assign(session_id=pairs[end], variance=pairs["sd_percent"] ** 2)
        for end in ("session_from", "session_to")
    ]
    sums = pd.concat(ends).groupby([*UNIT, "session_id"], observed=True)["variance"].sum()
    by_unit = sums.groupby(UNIT, observed=True)
    count, total = by_unit.transform("size"), by_unit.transform("sum")
    shared = (sums - total / (2 * (count - 1))) / (count - 2)
    return shared.where(count > 2, sums / 2).clip(lower=0).reset_index()


def participant_lines(visits: pd.DataFrame) -> pd.DataFrame:
    """The line through the `trajectories` that span 30 days, and its slope as a percentage of its first volume.

    Those that are `short` would swamp an unweighted statistic with their noise.
    """
    lines = fit_lines(visits, UNIT, "years", "volume_ml").query(f"span >= {RESCAN_YEARS}")
    first = lines[UNIT].merge(visits.drop_duplicates(UNIT), "left")["volume_ml"].to_numpy()
    # What grows many times over isn't linear, and its line can start below zero.
    bent = lines["intercept"] < first / 2
    lines = lines.assign(first_ml=lines["intercept"].mask(bent, first), bent=bent)[first > 0]
    usual = lines.groupby(KEYS, observed=True)["span"].transform("median")
    return lines.assign(annual_percent=100 * lines["slope"] / lines["first_ml"], short=lines["span"] < _SHORT * usual)


def rates_table(lines: pd.DataFrame, control: str | None = None) -> pd.DataFrame:
    names = {"count": "n_visits", "span": "span_years", "first_ml": "volume_first_ml", "slope": "annual_ml"}
    notes = ["", "of the measured first volume, since the line starts far below it", "short follow-up"]
    note = pd.Categorical.from_codes(np.select([lines["short"], lines["bent"]], [2, 1]), notes)
    table = lines[["participant_id", "group", *MEASURE, *names, "annual_percent"]].rename(columns=names)
    return table.assign(note=note, control_percentile=_among_controls(lines, control))


def _among_controls(lines: pd.DataFrame, control: str | None) -> np.ndarray:
    """The percentage of the other controls whose rate is lower. It is never 0 or 100, which few controls can't show."""
    rates, found = lines["annual_percent"].to_numpy(), np.full(len(lines), np.nan)
    followed = ~lines["short"].to_numpy()
    is_control = (lines["group"] == control).to_numpy() & followed
    for rows in lines.groupby(MEASURE, observed=True).indices.values():
        if len(theirs := np.sort(rates[rows[is_control[rows]]])) >= FEWEST_CONTROLS:
            rows = rows[followed[rows]]
            below = sum(np.searchsorted(theirs, rates[rows], side) for side in ("left", "right")) / 2
            found[rows] = 100 * (below + 0.5 - is_control[rows] / 2) / (len(theirs) + 1 - is_control[rows])
    return found


def mean_rates(lines: pd.DataFrame, further: pd.Series | None = None) -> pd.DataFrame:
    """Each group's mean yearly percentage, and the slope of a mixed model of its volumes.

    `further` is a variance that all of a group's rates share, by `KEYS`.
    """
    parts = lines.groupby(KEYS, observed=True, sort=False)
    fits = np.reshape([mixed_slope(part) if len(part) > 2 else [np.nan] * 4 for _, part in parts], (-1, 4))
    table = summarise(lines.assign(annual_percent=lines["annual_percent"].mask(lines["short"])), KEYS, "annual_percent")
    table[["mixed_ml", "mixed_ci_low_ml", "mixed_ci_high_ml"]] = fits[:, 1:]
    table["mixed_percent"] = 100 * fits[:, 1] / np.where(fits[:, 0] > 0, fits[:, 0], np.nan)
    cases = [table["n"] < 2, np.isnan(fits[:, 1]), np.isnan(fits[:, 2])]
    notes = ["an interval needs two participants", "the mixed model needs three", "the mixed model didn't converge"]
    table["note"] = np.select(cases, notes, "")
    if further is not None and len(further):
        added = further.reindex(pd.MultiIndex.from_frame(table[KEYS].astype(str))).fillna(0).to_numpy()
        wider = t_test(table["mean"], np.sqrt(table["sd"] ** 2 / table["n"] + added), table["n"] - 1)
        reach = np.hypot(fits[:, 3] - fits[:, 1], 1.96 * np.sqrt(added) * fits[:, 0] / 100)
        table = table.assign(**{name: wider[name] for name in ("ci_low", "ci_high", "p")})
        table = table.assign(mixed_ci_low_ml=fits[:, 1] - reach, mixed_ci_high_ml=fits[:, 1] + reach)
    return table.sort_values(KEYS)
