"""What the images say about each visit, and about each pair of visits."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import ndimage

from ..imaging.filters import HALF, mean_image
from ..imaging.morphology import dilate, erode
from ..imaging.parallel import thread_map
from ..imaging.regression import robust_sd
from ..imaging.resample import covered, resample
from ..imaging.smoothing import smooth
from ..measures.results import Analysis, Deformation
from ..robust.fit import fit_of
from ..series.regions import Anatomy
from ..series.scan import Scan

Metrics = dict[str, Any]


def image_metrics(analysis: Analysis, scans: Sequence[Sequence[Scan]], sessions: Sequence[str]) -> Metrics:
    series, poses = analysis.series, analysis.alignment.poses
    white = erode(smooth(series.template, 1) > (series.levels.gm + series.levels.wm) / 2, 2) & series.inside
    white = white if white.any() else series.inside
    fit, inside = fit_of(series), np.count_nonzero(series.inside)
    template = fit.objective.template
    curves = [100 * template.curve(each.contrast, np.linspace(template.levels.csf, 1, 50)) for each in fit.visits]
    sparse = thread_map(lambda image: smooth(image, 1)[HALF][series.inside[HALF]] / series.levels.wm, series.corrected)

    def of_visit(n: int) -> Metrics:
        scan, pose = scans[n][0], poses[n][0]
        seen = covered(scan.image.grid, series.grid, pose, margin=1.0) & series.intracranial
        return {
            "ScalePercent": 100 * (pose.volume_ratio - 1),
            # The Laplacian of white noise has 42 times its variance.
            "NoisePercent": 100 * robust_sd(ndimage.laplace(series.aligned[n])[white]) / np.sqrt(42) / series.levels.wm,
            "BlurMm2": fit.objective.blurs(fit.visits[n]),
            "ContrastPercent": float(np.copysign(_rms(curves[n]), curves[n].mean())),
            "IntracranialMl": resample(scan.mask, series.grid, pose).data[series.coverage].sum(dtype=float)
            * series.grid.voxel_ml,
            "TissueShare": np.count_nonzero(series.tissue[n] > 0.5) / inside,
            "Stripped": any(run.stripped for run in scans[n]),
            "Coverage": np.count_nonzero(seen) / np.count_nonzero(series.intracranial),
        } | _lesion_ml(scans[n])

    visits = dict(zip(sessions, thread_map(of_visit, range(len(sessions))), strict=True))
    pairs = [
        {"Sessions": [sessions[a], sessions[b]], "ResidualPercent": 100 * robust_sd(sparse[a] - sparse[b])}
        | {"ContrastPercent": _rms(curves[a] - curves[b])}
        | _differences(visits[sessions[a]], visits[sessions[b]])
        for a, b in combinations(range(len(sessions)), 2)
    ]
    priors, deformed = (
        analysis.anatomy.priors,
        {name: r.of(Deformation) for name, r in analysis.results.items() if r.of(Deformation)},
    )
    focal, lesions = analysis.mended.focal, analysis.mended.lesions
    unseen = ~series.coverage & ~dilate(focal.omitted, 3) if focal else ~series.coverage
    metrics = {
        "Coverage": np.count_nonzero(series.intracranial & ~unseen) / np.count_nonzero(series.intracranial),
        "SurfaceShare": 1 - _border_share(mean_image(series.tissue) > 0.5, dilate(~series.coverage)),
        "CutRegions": cut_regions(analysis.anatomy, unseen),
        "AtlasCorrelation": priors.correlation if priors else None,
        "FoldedCells": {name: sum(each.folds for each in sites) for name, sites in deformed.items()},
        "Dof": analysis.alignment.dof,
        "Visits": visits,
        "Pairs": pairs,
    }
    if lesions is not None:
        metrics["LesionMl"] = np.count_nonzero(lesions) * series.grid.voxel_ml
    if focal:
        metrics["FocalChange"] = {
            "Sessions": [sessions[n] for n in focal.visits],
            "Ml": np.count_nonzero(focal.changed) * series.grid.voxel_ml,
            "OmittedMl": np.count_nonzero(focal.omitted & series.intracranial) * series.grid.voxel_ml,
        }
    return _plain(metrics)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _lesion_ml(runs: Sequence[Scan]) -> Metrics:
    sizes = [np.count_nonzero(run.lesions) * run.image.grid.voxel_ml for run in runs if run.lesions is not None]
    return {"LesionMl": np.mean(sizes)} if sizes else {}


def _border_share(mask: np.ndarray, part: np.ndarray) -> float:
    border = mask & ~erode(mask)
    return float(part[border].mean()) if border.any() else 1.0


def cut_regions(anatomy: Anatomy, unseen: np.ndarray) -> list[str]:
    """The regions that reach to what is `unseen` over more than a hundredth of their border."""
    near = dilate(unseen)
    return [each.name for each in anatomy.regions if _border_share(each.template > 0.5, near[each.box]) > 0.01]


def _differences(first: Metrics, second: Metrics) -> Metrics:
    def excess(name: str) -> float:
        low, high = sorted([first[name], second[name]])
        return 100 * (high / max(low, 1e-3) - 1) if high > 1e-3 else 0.0

    sizes = {name: np.abs(second[name] - first[name]).max() for name in ("ScalePercent", "BlurMm2")}
    return sizes | {"NoisePercent": excess("NoisePercent"), "MaskPercent": excess("IntracranialMl")}


def _plain(value: Any) -> Any:
    """Rounded, and of the types that JSON has."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | np.ndarray):
        return [_plain(each) for each in value]
    return round(float(value), 4) if isinstance(value, float | np.floating) else value
