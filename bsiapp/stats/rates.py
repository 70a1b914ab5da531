"""Yearly change: of each participant, and of each group."""

import numpy as np
import pandas as pd

from .basic import fit_lines, summarise
from .mixed import mixed_slope
from .rows import MEASURE, RESCAN_YEARS, UNIT, at_end, longitudinal, main_scheme

KEYS = [*MEASURE, "group"]
_SHORT = 0.2  # of the group's median follow-up


def trajectories(changes: pd.DataFrame) -> pd.DataFrame:
    """`years` since the first visit and `volume_ml`, for each visit with a known time."""
    later = at_end(longitudinal(main_scheme(changes)).dropna(subset="interval_years"), "session_from")
    first = later.drop_duplicates(UNIT)
    return pd.concat(
        [
            first[UNIT].assign(years=0.0, volume_ml=first["volume_from_ml"]),
            later[UNIT].assign(years=later["interval_years"], volume_ml=later["volume_from_ml"] + later["change_ml"]),
        ],
        ignore_index=True,
    )


def participant_lines(visits: pd.DataFrame) -> pd.DataFrame:
    """The line through the `trajectories` that span 30 days, and its slope as a percentage of its first volume.

    Those that are `short` would swamp an unweighted statistic with their noise.
    """
    lines = fit_lines(visits, UNIT, "years", "volume_ml").query(f"span >= {RESCAN_YEARS}")
    first = lines[UNIT].merge(visits.drop_duplicates(UNIT), "left")["volume_ml"].to_numpy()
    # What grows many times over isn't linear, and its line can start below zero.
    bent = lines["intercept"] < first / 2
    lines = lines.assign(first_ml=lines["intercept"].mask(bent, first), bent=bent)
    usual = lines.groupby(KEYS, observed=True)["span"].transform("median")
    return lines.assign(annual_percent=100 * lines["slope"] / lines["first_ml"], short=lines["span"] < _SHORT * usual)


def rates_table(lines: pd.DataFrame) -> pd.DataFrame:
    names = {"count": "n_visits", "span": "span_years", "first_ml": "volume_first_ml", "slope": "annual_ml"}
    notes = ["", "of the measured first volume, since the line starts far below it", "short follow-up"]
    note = pd.Categorical.from_codes(np.select([lines["short"], lines["bent"]], [2, 1]), notes)
    return (
        lines[["participant_id", "group", *MEASURE, *names, "annual_percent"]].rename(columns=names).assign(note=note)
    )


def mean_rates(lines: pd.DataFrame) -> pd.DataFrame:
    """Each group's mean yearly percentage, and the slope of a mixed model of its volumes."""
    parts = lines.groupby(KEYS, observed=True, sort=False)
    fits = np.reshape([mixed_slope(part) if len(part) > 2 else [np.nan] * 4 for _, part in parts], (-1, 4))
    table = summarise(lines.assign(annual_percent=lines["annual_percent"].mask(lines["short"])), KEYS, "annual_percent")
    table[["mixed_ml", "mixed_ci_low_ml", "mixed_ci_high_ml"]] = fits[:, 1:]
    return table.assign(mixed_percent=100 * fits[:, 1] / np.where(fits[:, 0] > 0, fits[:, 0], np.nan)).sort_values(KEYS)
