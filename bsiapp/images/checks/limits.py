"""The limits that the metrics of the images must keep."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bsiapp.record.findings import Finding

# A pair's metric gives a finding above the first size, which noise and atrophy stay far below. Up to the second, the
# interval holds it.
_PAIR_LIMITS = {
    "ScalePercent": ("scale", 2.0, 2.0, "The scanner's scale differs by {:.1f}% in volume."),
    "BlurMm2": ("sharpness", 0.06, 0.6, "One scan is more blurred, by {:.2f} mm²: another protocol, or movement."),
    "ContrastPercent": ("contrast", 1.5, 8.0, "The contrast differs by {:.1f}% of white matter: another protocol."),
    "NoisePercent": ("noise", 30.0, 150.0, "The noise differs by {:.0f}%."),
    "MaskPercent": ("mask", 5.0, 5.0, "The intracranial masks differ by {:.0f}% in volume."),
    "ResidualPercent": ("mismatch", 6.0, 6.0, "After registration the scans still differ by {:.0f}% of white matter."),
}
_LEAST_COVERAGE = 0.995
_TISSUE_SHARE = (0.55, 0.97)
_ATLAS_FIT = {"fail": 0.5, "warn": 0.7}
_FEW_FOLDS = 100  # a tenth of a millilitre


def stripped_visits(metrics: Mapping[str, Any]) -> list[str]:
    return [session for session, visit in metrics["Visits"].items() if visit["Stripped"]]


def head_sizes(metrics: Mapping[str, Any]) -> dict[str, list[float]]:
    """Each visit's intracranial and brain volume, if the scans show the whole skull."""
    whole = metrics["Coverage"] >= _LEAST_COVERAGE and not stripped_visits(metrics)
    return {session: [visit["HeadMl"], visit["BrainMl"]] for session, visit in metrics["Visits"].items() if whole}


def image_findings(metrics: Mapping[str, Any], regions: Sequence[str]) -> Iterator[Finding]:
    yield from _coverage_findings(metrics)
    yield from _mending_findings(metrics)
    fit = metrics["AtlasCorrelation"]
    if level := next((level for level, least in _ATLAS_FIT.items() if fit is not None and fit < least), None):
        reason = f"The atlas fits badly, with a correlation of {fit:.2f}."
        yield from (Finding("atlas", level, reason, region=region) for region in regions if region != "brain")
    for method, count in metrics["FoldedCells"].items():
        if count:
            reason = f"The deformation folds in {count} cells."
            yield Finding("folds", "warn", reason, method=method, held=count <= _FEW_FOLDS)
    for session, visit in metrics["Visits"].items():
        if not _TISSUE_SHARE[0] < visit["TissueShare"] < _TISSUE_SHARE[1]:
            reason = f"Tissue fills {visit['TissueShare']:.0%} of the intracranial mask."
            yield Finding("tissue-share", "warn", reason, (session,))
    for pair in metrics["Pairs"]:
        sessions = tuple(pair["Sessions"])
        for name, (code, limit, most_held, reason) in _PAIR_LIMITS.items():
            if pair[name] > limit:
                yield Finding(code, "warn", reason.format(pair[name]), sessions, held=pair[name] <= most_held)


def _mending_findings(metrics: Mapping[str, Any]) -> Iterator[Finding]:
    if "LesionMl" in metrics:
        own = (f"{each['LesionMl']:.1f} ml at {name}" for name, each in metrics["Visits"].items() if "LesionMl" in each)
        yield Finding("lesions", "note", f"{metrics['LesionMl']:.1f} ml were filled at all visits: {', '.join(own)}.")
    if focal := metrics.get("FocalChange"):
        reason = (
            f"{focal['Ml']:.1f} ml differ between {' and '.join(focal['Sessions'])} in a way that atrophy doesn't. "
            f"With a margin, {focal['OmittedMl']:.1f} ml were left out at all visits."
        )
        yield Finding("focal-change", "warn", reason)


def _coverage_findings(metrics: Mapping[str, Any]) -> Iterator[Finding]:
    shown = (
        f"Only what all visits show was measured: {metrics['SurfaceShare']:.0%} of its border is the brain's surface."
    )
    if stripped := stripped_visits(metrics):
        cause = f"Stripped of all but the brain: {', '.join(stripped)}. With no skull, the scanner's scale is unknown."
        yield Finding("stripped", "warn", f"{cause} {shown}")
    elif metrics["Coverage"] < _LEAST_COVERAGE:
        reason = f"A scan cuts the brain. {shown}"
        yield from (Finding("cut", "warn", reason, region=name) for name in metrics["CutRegions"])
        if not metrics["CutRegions"]:
            yield Finding("cut", "note", reason)
