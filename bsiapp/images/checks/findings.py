"""The findings of a measurement: metrics past their limits, doubtful regions, and rows that a method gets wrong."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from bsiapp.common.labels import GROUPS, NAMED, is_fluid, is_folded
from bsiapp.common.methods import METHODS
from bsiapp.record.model import Observation

from ..measures.results import Analysis, Result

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

SMALLEST_ML = 0.5  # a ball 1 cm across. No method's field tells a smaller one from what lies around it

_A_YEAR = 0.6  # of ageing at 75, in percent of the brain
_HARMLESS_BLUR_MM2 = 0.1  # the BSI reads about 0.4% of the brain for so much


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


def region_findings(main: Analysis) -> Iterator[Observation]:
    ours, labels = ([name for name in main.anatomy.absent if (name in NAMED) == named] for named in (True, False))
    if ours:
        yield Observation("absent", "warn", {"regions": ours})
    if labels:
        yield Observation("absent", "note", {"form": "labels", "regions": labels})
    for region in main.anatomy.regions:
        if region.name not in NAMED and region.volumes_ml(main.series.grid.voxel_ml).mean() < SMALLEST_ML:
            yield Observation("small-region", "warn", {"least_ml": SMALLEST_ML}, region=region.name)
        elif region.is_thin_label and not (is_folded(region.name) or is_fluid(region.name)):
            yield Observation("small-region", "note", {"form": "thin"}, region=region.name)


def wrong_rows(
    results: Mapping[str, Result], sessions: Sequence[str], findings: Sequence[Observation]
) -> list[Observation]:
    """`results` has each method's, for these `sessions`."""
    doubts = [each for each in findings if each.level == "warn" and set(each.sessions) <= set(sessions)]
    return [
        failure
        for (method, result), doubt in product(results.items(), doubts)
        for failure in _failures(method, result, sessions, doubt)
    ]


def _failures(method: str, result: Result, sessions: Sequence[str], doubt: Observation) -> Iterator[Observation]:
    if doubt.code == "stripped":
        blind = [region for region in result.changes if region in METHODS[method].blind_when_stripped]
        yield from (Observation("missed-loss", "fail", region=region, method=method) for region in blind)
    elif doubt.code in METHODS[method].misled_by:
        if doubt.code != "sharpness" or doubt.values["size"] > _HARMLESS_BLUR_MM2:
            yield Observation("misled", "fail", {"form": doubt.code}, doubt.sessions, method=method)
    elif doubt.code == "saturation" and METHODS[method].harmonised:
        for region in (region for region in result.changes if region in GROUPS["hippocampus"]):
            yield Observation("misled", "fail", {"form": doubt.code}, doubt.sessions, region, method)
    elif doubt.code == "motion" and (brain := result.changes.get("brain")) and (error := brain.uncertainty):
        # The brain's interval tells how much of the scan the ghosts have spoilt, for every region.
        half_width = error.half_width(2 * error.of_each_visit()[sessions.index(doubt.sessions[0])], 0)
        if half_width > _A_YEAR:
            values = {"form": "brain", "half_width": half_width}
            yield Observation("misled", "fail", values, doubt.sessions, method=method)
