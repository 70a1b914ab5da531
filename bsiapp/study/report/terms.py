"""The words for the tables' columns, and the meaning of each term that a clinician may not know."""

import re
from typing import Any

import pandas as pd

from bsiapp.common.labels import region_words
from bsiapp.common.methods import LESION_MASKS, METHODS

_WORDS = {
    "participant_id": "participant",
    "n": "participants",
    "n_reference": "in the reference",
    "n_visits": "visits",
    "sd": "SD",
    "se": "standard error",
    "q": "p, adjusted (FDR)",
    "difference": "difference, % {span}",
    "rate": "treatable rate, % a year",
    "annual_ml": "yearly change, ml",
    "annual_percent": "% a year",
    "mixed_ml": "mixed model, ml a year",
    "mixed_percent": "mixed model, % a year",
    "mean_percent": "mean, %",
    "n_per_arm": "per arm",
    "n_treated": "treated",
    "n_total": "in all",
    "n_diggle": "per arm, by Diggle",
    "sd_slope": "SD of rates, % a year",
    "sd_noise": "SD of noise, %",
    "session_from": "from",
    "session_to": "until",
    "p_difference": "p of the difference",
    "p_between_groups": "p between groups",
    "p_slope": "p of the slope",
    "p_intercept": "p of the intercept",
    "early_p": "p before",
    "late_p": "p after",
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
    "qc": "quality control",
    "control_percentile": "percentile among controls",
    "interval_years": "years",
    "volume_ml": "volume, ml",
    "normalised_ml": "corrected for head size, ml",
    "intracranial_ml": "intracranial volume, ml",
    "change_ml": "change, ml",
    "change_percent": "change, %",
    "ScalePercent": "scanner's scale, %",
    "NoisePercent": "noise, %",
    "BlurMm2": "blur, mm²",
    "ContrastPercent": "contrast, %",
    "IntracranialMl": "intracranial volume, ml",
    "TissueShare": "share that is tissue",
    "Stripped": "skull-stripped",
    "Coverage": "share in view",
    "LesionMl": "lesions, ml",
    "ResidualPercent": "mismatch, %",
    "MaskPercent": "intracranial volume, %",
}
_MEANINGS = {name: method.title for name, method in METHODS.items()} | {
    LESION_MASKS: "the volume of the study's own masks of lesions",
    "day-to-day variation": "what hydration, the time of day and the error of measurement can do without any atrophy",
    "warn": "the result is used, but may be biased",
    "fail": "the result should not be used",
    "unchecked": "another tool's result, whose scans bsiapp never saw",
    "FDR": "the false discovery rate, over a method's regions",
    "Holm": "adjusted for the number of results of that kind",
    "by Prados": "the formula of papers on atrophy, which is a little too small",
    "by Diggle": "a lower bound, from the noise alone",
    "treatable rate": "the group's rate, less that of any reference",
    "effect size": "the difference of the mean rates, over the group's SD",
    "percentile among controls": "low means that few of the study's controls shrink as fast; it needs five controls",
    "offset, %": "how much larger the scanner reads than its reference",
    "scanner's scale": "the change of volume that the scanner's drift made, which was removed",
    "mismatch, %": "the difference left after alignment, as a share of white matter's brightness",
    "blur, mm²": "the variance of the blur by which the scans differ",
    "contrast, %": "the difference of the tissues' brightness, as a share of white matter's",
    "RMS": "root mean square, the typical size of an error of either sign",
    "ASPC": "the absolute symmetrised percent change between rescans; lower is better",
    "darkening": "a simulated loss in which nothing moves, but the border with CSF gets darker",
    "sym-sinc": "the normal way of resampling, with all scans moved to their middle",
    "sym-linear": "the same with trilinear interpolation, which is worse on purpose",
    "asym-sinc": "only the second scan is resampled, which is worse on purpose",
    "asym-linear": "only the second scan is resampled, and trilinearly, which is worse on purpose",
    "inverse-consistency": "measuring backwards must undo measuring forwards",
    "transitivity": "two steps must add up to the whole",
    "back-to-back": "a rescan must show no change",
    "intercept": "the line through the follow-ups must give no change at no time",
    "intercept-backward": "the same as the intercept, looking back from the last visit",
    "by construction": "the method can't fail this test",
}


def cell(value: Any) -> str:
    if pd.isna(value):
        return "\N{EN DASH}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value + 0.0:.3g}"
    return str(value)


def in_words(table: pd.DataFrame, span: str = "a year") -> pd.DataFrame:
    """Without its empty columns, and with each interval in one. A difference is in percent over the `span`."""
    for low in [name for name in table if "ci_low" in name]:
        pairs = table[[low, high := low.replace("ci_low", "ci_high")]].itertuples(index=False)
        joined = [None if pd.isna(each[0]) else " to ".join(map(cell, each)) for each in pairs]
        table = table.assign(**{low: joined}).drop(columns=high)
    if "region" in table:
        table = table.assign(region=table["region"].astype(str).map(region_words))
    filled = table.loc[:, (table.notna() & (table.astype(str) != "")).any()] if len(table) else table
    return filled.rename(
        columns=lambda name: (
            "95% CI" if "ci_low" in name else _WORDS.get(name, "").format(span=span) or name.replace("_", " ")
        )
    )


def meanings(markup: str) -> dict[str, str]:
    """Of the terms in a part of a page."""
    text = re.sub("<[^>]*>", " ", markup).replace("&#39;", "'")
    used = [term for term in _MEANINGS if term in text and re.search(rf"(?<![\w-]){re.escape(term)}(?![\w-])", text)]
    return {term: _MEANINGS[term] for term in used}
