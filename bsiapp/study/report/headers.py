"""The columns of the group level's tables, in words."""

import pandas as pd

_WORDS = {
    "participant_id": "participant",
    "n": "participants",
    "n_reference": "in the reference",
    "ci_low": "95% from",
    "ci_high": "to",
    "sd": "SD",
    "se": "standard error",
    "q": "false discovery rate",
    "difference": "difference, % {span}",
    "rate": "treatable rate, % a year",
    "annual_ml": "yearly change, ml",
    "annual_percent": "% a year",
    "mixed_ml": "mixed model, ml a year",
    "mixed_ci_low_ml": "mixed, 95% from",
    "mixed_ci_high_ml": "mixed, to",
    "mixed_percent": "mixed model, % a year",
    "mean_percent": "mean, %",
    "ci_low_percent": "95% from, %",
    "ci_high_percent": "to, %",
    "n_per_arm": "per arm",
    "n_treated": "treated",
    "n_total": "in all",
    "n_diggle": "per arm, by Diggle",
    "sd_slope": "SD of rates, % a year",
    "sd_noise": "SD of noise, %",
    "session_from": "from",
    "session_to": "until",
    "p_difference": "p of the difference",
    "df": "degrees of freedom",
    "offset_percent": "offset, %",
    "d": "effect size",
    "p_t": "p, Welch",
    "p_mann_whitney": "p, Mann-Whitney",
    "spc_mean": "mean change, %",
    "spc_sd": "SD of change, %",
    "aspc": "absolute change, %",
    "icc": "intraclass correlation",
    "dice": "Dice overlap",
    "p_holm": "p, adjusted (Holm)",
    "n_prados": "per arm, by Prados",
    "adjusted_mean": "adjusted mean of the group",
    "adjusted_reference": "and of the reference",
    "session_id": "visit",
    "dropout_shift": "dropouts' further change, % {span}",
    "n_participants": "participants measured",
    "n_failed": "with a failure",
    "n_warned": "with a warning",
    "deviation": "less the expected, % {span}",
    "noise": "noise of a visit, %",
    "early": "before that visit, % a year",
    "late": "after it, % a year",
    "qc": "verdict",
}


def in_words(table: pd.DataFrame, span: str = "a year") -> pd.DataFrame:
    """Without the columns that are empty. A difference is in percent over the `span`."""
    filled = table.loc[:, (table.notna() & (table.astype(str) != "")).any()] if len(table) else table
    return filled.rename(
        columns=lambda name: (
            _WORDS.get(name, "").format(span=span)
            or name.replace("_ci_low", ", 95% from").replace("_ci_high", ", to").replace("_", " ")
        )
    )
