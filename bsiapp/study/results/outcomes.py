"""The outcomes that follow from what was measured: left and right together, and the volume of lesions."""

from dataclasses import replace

import numpy as np

from bsiapp.common.labels import both_sides
from bsiapp.common.methods import LESION_MASKS, LESIONS, METHODS
from bsiapp.record.model import Comparison, Record, Volumes


def outcomes(record: Record) -> Comparison:
    """Its main comparison, with both kinds. A visit without a mask of its own has no volume of lesions."""
    main, visits = with_both_sides(record.main), record.metrics.get("Visits", {})
    ml = [visits.get(session, {}).get("LesionMl", np.nan) for session in main.sessions]
    return replace(main, volumes=main.volumes + [Volumes(LESION_MASKS, LESIONS, ml)] * int(np.isfinite(ml).sum() > 1))


def with_both_sides(compared: Comparison) -> Comparison:
    """With the sum of each pair of volumes, after the pair. Thicknesses don't add up."""
    own = {(each.method, each.region): each for each in compared.volumes}
    sums = {
        (method, right): [_sum(name, own[method, left], own[method, right])]
        for method in {method for method, _ in own if method in METHODS and METHODS[method].dimensions == 3}
        for name, (left, right) in both_sides({region for each, region in own if each == method}).items()
    }
    return replace(compared, volumes=[each for key in own for each in (own[key], *sums.get(key, ()))])


def _sum(region: str, *sides: Volumes) -> Volumes:
    """The sides' noise is independent, so its variances add. Their other errors have one cause, so those SDs add."""
    ml, visits = np.array([each.ml for each in sides]), range(len(sides[0].ml))
    total = Volumes(sides[0].method, region, ml.sum(axis=0).tolist())
    if any(each.change for each in sides):
        total = replace(total, change=[[sum(each.gained(a, b) for each in sides) for b in visits] for a in visits])
    if not all(each.variance for each in sides):
        return total
    shares = np.nanmean(ml, axis=1) / np.nanmean(ml, axis=1).sum()
    variances = np.array([each.variance for each in sides])
    noise = np.array([each.noise or np.zeros_like(variances[0]) for each in sides])
    variance = np.tensordot(shares**2, noise, 1) + np.tensordot(shares, np.sqrt(np.abs(variances - noise)), 1) ** 2
    return replace(total, variance=variance.tolist(), relative=float(shares @ [each.relative for each in sides]))
