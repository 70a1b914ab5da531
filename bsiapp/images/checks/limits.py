"""The limits that the metrics of the images must keep."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from bsiapp.record.model import Observation

# A pair's metric gives a finding above the first size, which noise and atrophy stay far below. Up to the second, the
# interval holds it.
_PAIR_LIMITS = {
    "ScalePercent": ("scale", 2.0, 2.0),
    "BlurMm2": ("sharpness", 0.06, 0.6),
    "ContrastPercent": ("contrast", 1.5, 8.0),
    "NoisePercent": ("noise", 30.0, 150.0),
    "MaskPercent": ("mask", 5.0, 5.0),
    "ResidualPercent": ("mismatch", 6.0, 6.0),
}
# No scanner is so far out, and a template is a third larger than most heads. What the alignment misses of a change
# of size stays in the masks.
_RESCALED_PERCENT = {"ScalePercent": 5.0, "MaskPercent": 15.0}
LEAST_COVERAGE = 0.995
_TISSUE_SHARE = (0.55, 0.97)
_ATLAS_FIT = {"fail": 0.5, "warn": 0.7}
_FEW_FOLDS = 100  # a tenth of a millilitre


def stripped_visits(metrics: Mapping[str, Any]) -> list[str]:
    return [session for session, visit in metrics["Visits"].items() if visit["Stripped"]]


def image_findings(metrics: Mapping[str, Any], regions: Sequence[str]) -> Iterator[Observation]:
    yield from _coverage_findings(metrics)
    yield from _mending_findings(metrics)
    yield from atlas_findings(metrics["AtlasCorrelation"], regions)
    for method, count in metrics["FoldedCells"].items():
        if count:
            yield Observation("folds", "warn", {"cells": count}, method=method, held=count <= _FEW_FOLDS)
    for session, visit in metrics["Visits"].items():
        if not _TISSUE_SHARE[0] < visit["TissueShare"] < _TISSUE_SHARE[1]:
            yield Observation("tissue-share", "warn", {"share": visit["TissueShare"]}, (session,))
    for name, limit in _RESCALED_PERCENT.items():
        size, between = max((pair[name], pair["Sessions"]) for pair in metrics["Pairs"])
        if size > limit:  # every visit's volumes are in the mean of all their scales
            yield Observation(_PAIR_LIMITS[name][0], "fail", {"form": "rescaled", "size": size, "between": between})
    for pair, (name, (code, limit, most_held)) in product(metrics["Pairs"], _PAIR_LIMITS.items()):
        if pair[name] > limit:
            yield Observation(code, "warn", {"size": pair[name]}, tuple(pair["Sessions"]), held=pair[name] <= most_held)


def atlas_findings(fit: float | None, regions: Sequence[str]) -> Iterator[Observation]:
    if level := next((level for level, least in _ATLAS_FIT.items() if fit is not None and fit < least), None):
        values = {"correlation": fit}
        yield from (Observation("atlas", level, values, region=region) for region in regions if region != "brain")


def _mending_findings(metrics: Mapping[str, Any]) -> Iterator[Observation]:
    if "LesionMl" in metrics:
        own = {name: each["LesionMl"] for name, each in metrics["Visits"].items() if "LesionMl" in each}
        yield Observation("lesions", "note", {"ml": metrics["LesionMl"], "at_visits": own})
    if focal := metrics.get("FocalChange"):
        values = {"ml": focal["Ml"], "between": focal["Sessions"], "omitted_ml": focal["OmittedMl"]}
        yield Observation("focal-change", "warn", values)


def _coverage_findings(metrics: Mapping[str, Any]) -> Iterator[Observation]:
    shown = {"surface_share": metrics["SurfaceShare"]}
    if stripped := stripped_visits(metrics):
        yield Observation("stripped", "warn", shown | {"visits": stripped})
    elif metrics["Coverage"] < LEAST_COVERAGE:
        yield from (Observation("cut", "warn", shown, region=name) for name in metrics["CutRegions"])
        if not metrics["CutRegions"]:
            yield Observation("cut", "note", shown)
