"""Whether a bias grows with the atrophy or with the volume (Leung 2012, figure 2)."""

import numpy as np
import pandas as pd
from scipy import stats

from .basic import fit_lines
from .bias import ROUNDING_ML
from .rows import MEASURE

_KEYS = ["test", *MEASURE, "scheme"]


def bias_regressions(biases: pd.DataFrame, lines: pd.DataFrame) -> pd.DataFrame:
    """Least squares over all participants, of `bias_ml` on the product's `annual_ml` and on `volume_ml`."""
    both = biases.merge(lines[["participant_id", *MEASURE, "slope"]].rename(columns={"slope": "annual_ml"}), "left")
    # An intercept shares its noise with the slope of the same visits, and would always seem to follow it.
    both["annual_ml"] = both["annual_ml"].mask(both["test"].astype(str).str.startswith("intercept"))
    tables = [
        fit_lines(both.dropna(subset=name), _KEYS, name, "bias_ml").assign(predictor=name)
        for name in ("annual_ml", "volume_ml")
    ]
    fits = pd.concat(tables, ignore_index=True).query("count > 2 and x_squares > 0")
    fits = fits.assign(variance=fits["residual_squares"] / (fits["count"] - 2)).query(
        f"variance > {ROUNDING_ML**2 / 100}"
    )
    table = fits[[*_KEYS, "predictor", "count"]].rename(columns={"count": "n"})
    errors = {"slope": 1 / fits["x_squares"], "intercept": 1 / fits["count"] + fits["x_mean"] ** 2 / fits["x_squares"]}
    for name, share in errors.items():
        error, freedom = np.sqrt(fits["variance"] * share), fits["count"] - 2
        reach = stats.t.ppf(0.975, freedom) * error
        table[name], table[f"{name}_ci_low"], table[f"{name}_ci_high"] = (
            fits[name],
            fits[name] - reach,
            fits[name] + reach,
        )
        table[f"p_{name}"] = 2 * stats.t.sf((fits[name] / error).abs(), freedom)
    return table
