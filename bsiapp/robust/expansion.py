"""Equation 14: the part of a region's own change that the fields' stiffness hides.

A stiff field rounds off the peak of displacement at a small region's border, and so reads too little of a change that
ends there. The rest is still in the residuals. Registering a known expansion of the region shows what it looks like.
"""

from collections.abc import Callable

import numpy as np

from ..imaging.fields import flow_from
from ..imaging.filters import mean_image
from ..imaging.smoothing import smooth
from ..imaging.volume import Box
from .comparison import Comparison
from .displacement import step
from .fit import Fit
from .tuning import Tuning

_PROBE = 0.01  # small enough for volumes to be linear in it
_BORDER_MM = 0.7  # a mask's border is no sharper than its voxels


def hidden_expansion(
    fit: Fit, box: Box, region: np.ndarray, size: Callable[[np.ndarray], float], tuning: Tuning
) -> np.ndarray:
    """The relative change (visits,) that the fields miss, for the mask `region` on a `box` of the fit's remainder.

    `size` gives the region's volume after a displacement (3, *box), as it is read from the visits' fields.
    """
    left = fit.remainder
    template, mask, normals = (
        np.ascontiguousarray(each[..., *box]) for each in (left.template, left.mask, left.normals)
    )
    compared, weights = Comparison(template, [], mask, tuning), mean_image(left.weights[:, *box], fit.typicality)
    probe = np.float32(_PROBE) * flow_from(smooth(region, _BORDER_MM))
    surface, found = compared.residual(compared.effect(normals)), np.zeros_like(probe)
    signal = unexplained = compared.residual(compared.effect(-probe))
    for length in tuning.step_lengths:
        found += step(compared, unexplained, weights, normals, surface, length)
        unexplained = compared.residual(compared.effect(found - probe))
    missed = (size(probe) - size(found)) / size(0 * probe)
    evidence = max(float(np.sum(weights * signal * unexplained, dtype=float)), 0)
    # Where a region has no visible border, the residuals hold only noise, and the fields' reading stands.
    faint = tuning.faint_expansion * _PROBE**2 * np.count_nonzero(region)
    gain = missed * evidence / (evidence**2 + faint**2)
    visits = zip(left.weights[:, *box], left.unexplained[:, *box], strict=True)
    return gain * np.array([np.sum(signal * own * residual, dtype=float) for own, residual in visits])
