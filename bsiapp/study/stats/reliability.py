"""Agreement between rescans (Reuter 2012, equations 3, 4 and 7)."""

import numpy as np
import pandas as pd

from .rows import MEASURE, UNIT, main_scheme, rescans, with_everyone

_COLUMNS = [*MEASURE, "group", "n", "spc_mean", "spc_sd", "aspc", "icc", "dice", "note"]


def rescan_pairs(changes: pd.DataFrame) -> pd.DataFrame:
    """Each participant's first pair of rescans, so that the pairs are independent: `first_ml` and `second_ml`."""
    pairs = rescans(main_scheme(changes)).drop_duplicates(UNIT)
    return pairs[[*UNIT, "dice"]].assign(
        first_ml=pairs["volume_from_ml"], second_ml=pairs["volume_from_ml"] + pairs["change_ml"]
    )


def spc(pairs: pd.DataFrame) -> pd.Series:
    """The symmetrised percent change of `rescan_pairs`."""
    return 200 * (pairs["second_ml"] - pairs["first_ml"]) / (pairs["second_ml"] + pairs["first_ml"])


def icc(volumes: np.ndarray) -> float:
    """ICC(2,1) of Shrout and Fleiss 1979 for `volumes` (participants, scans): absolute agreement of one scan."""
    n, k = volumes.shape
    if n < 3 or not volumes.std() > 0:
        return np.nan
    rows, columns = k * volumes.mean(axis=1).var(ddof=1), n * volumes.mean(axis=0).var(ddof=1)
    error = (n * k * volumes.var() - (n - 1) * rows - (k - 1) * columns) / ((n - 1) * (k - 1))
    return float((rows - error) / (rows + (k - 1) * error + k * (columns - error) / n))


def unshared_variance(volumes: np.ndarray) -> float:
    """Diggle's variance times (1 - correlation) for `volumes` (participants, 2), in percent of their mean, squared."""
    if len(volumes) < 3:
        return np.nan
    covariance = np.cov(100 * volumes.T / volumes.mean())
    return float(covariance.trace() / 2 - covariance[0, 1])


def reliability_table(changes: pd.DataFrame, pairs: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for key, part in with_everyone(pairs).groupby([*MEASURE, "group"], observed=True):
        change = spc(part)
        agreement = icc(part[["first_ml", "second_ml"]].to_numpy())
        note = "the ICC needs three participants" if len(part) < 3 else ""
        rows[key] = (
            *key,
            len(part),
            change.mean(),
            change.std(),
            change.abs().mean(),
            agreement,
            part["dice"].mean(),
            note,
        )
    measured = {key[:2] for key in rows}
    for key in changes[MEASURE].drop_duplicates().itertuples(index=False, name=None):
        if key not in measured:
            rows[key] = (
                *key,
                "all",
                0,
                *[np.nan] * 5,
                "needs rescans: back-to-back runs, or visits under 30 days apart",
            )
    return pd.DataFrame(rows.values(), columns=_COLUMNS)
