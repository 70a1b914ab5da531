"""Results for a head whose skull grows.

The visits are aligned on their skulls as always, which removes growth together with the scanner's scale. Each visit's
scale is then put back. The two can't be told apart, so the interval takes in what scanners are known to drift.
"""

from dataclasses import replace

import numpy as np

from bsiapp.common.uncertainty import UNKNOWN_SCALE_SD

from .results import Change, Deformation, Hemisphere, Result, VisitLabels


def with_scales(result: Result, scales: np.ndarray) -> Result:
    """`scales` (visits,) are what each visit's values must be multiplied by."""
    changes = {name: _scaled(change, scales) for name, change in result.changes.items()}
    return Result(changes, [_scaled_product(product, scales) for product in result.products])


def _scaled(change: Change, scales: np.ndarray) -> Change:
    """The product rule, in the form that is exact for two volumes and antisymmetric for any change."""
    volumes, error = change.volumes_ml, change.uncertainty
    inside = change.change_ml * (scales + scales[:, None]) / 2
    of_skull = (volumes + volumes[:, None]) / 2 * (scales - scales[:, None])
    if error:
        error = replace(error, variance=error.variance + UNKNOWN_SCALE_SD**2 * (1 - np.eye(len(scales))))
    return replace(change, volumes_ml=volumes * scales, change_ml=inside + of_skull, uncertainty=error)


def _scaled_product(product: object, scales: np.ndarray) -> object:
    if isinstance(product, Deformation):
        return replace(product, scales=scales)
    if isinstance(product, Hemisphere):
        return replace(product, thickness=product.thickness * scales[:, None])
    if isinstance(product, VisitLabels):
        return replace(product, intracranial_ml=list(product.intracranial_ml * scales))
    return product
