"""Equation 14: the part of a region's own change that the fields' stiffness hides.

A stiff field rounds off the peak of displacement at a small region's border, and so reads too little of a change that
ends there. The rest is still in the residuals. Registering a known expansion of the region shows what it looks like.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bsiapp.common.volume import Box

from ..imaging.fields import flow_from
from ..imaging.filters import blur_derivatives
from ..imaging.smoothing import smooth
from .comparison import Comparison
from .contrast import table_rows
from .displacement import step
from .fit import Remainder
from .tuning import Tuning

_PROBE = 0.01  # small enough for volumes to be linear in it
_BORDER_MM = 0.7  # a mask's border is no sharper than its voxels


class Hidden(NamedTuple):
    """The relative change (visits,) that is `restored`, and the share of a true change that stays `unread`."""

    restored: np.ndarray
    unread: float = 0.0


def hidden_expansion(
    left: Remainder, box: Box, region: np.ndarray, size: Callable[[np.ndarray], float], tuning: Tuning
) -> Hidden:
    """What the fields miss, for the mask `region` on a `box` of what they have `left`.

    `size` gives the region's volume after a displacement (3, *box), as it is read from the visits' fields.
    """
    template, mask, normals = map(np.ascontiguousarray, (left.template[box], left.mask[box], left.normals[:, *box]))
    compared = Comparison(template, [], mask, tuning)
    probe = np.float32(_PROBE) * flow_from(smooth(region, _BORDER_MM))
    # A border with a little more blur, or brighter grey matter, than the rest of the brain looks as if it had moved.
    differences = [compared.effect(-probe), *blur_derivatives(template), left.grey[table_rows(template)]]
    fields, remains = zip(*(_registered(compared, normals, each) for each in differences), strict=True)
    patterns = np.array([compared.residual(each).ravel() for each in differences], float)
    normal = (patterns * mask.ravel()) @ np.reshape(remains, patterns.shape).T
    # The probe's pattern, less what would make it answer to those.
    mixture = np.r_[1, -np.linalg.lstsq(normal[1:, 1:].T, normal[0, 1:])[0]]
    pattern, evidence = (mixture @ patterns).reshape(mask.shape), max(mixture @ normal[:, 0], 0)
    put_in, read = (size(each) / size(0 * probe) - 1 for each in (probe, fields[0]))
    # Where a region has no visible border, the residuals hold only noise, and the fields' reading stands.
    faint = tuning.faint_expansion * _PROBE**2 * np.count_nonzero(region)
    found = np.array([np.sum(pattern * each[box]) for each in left.weighted])
    gain = evidence / (evidence**2 + faint**2)
    # A border that has lost weight as an outlier is held by the stiffness more, as the root of that weight.
    telling = np.maximum(pattern * remains[0], 0)
    counted = np.sum(left.usual_weights[box] * telling) / max(np.sum(mask * telling), 1e-30)
    whole = read / put_in + (1 - read / put_in) * gain * evidence
    return Hidden((put_in - read) * gain * found, 1 - whole * np.sqrt(counted))


def _registered(compared: Comparison, normals: np.ndarray, difference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The field that the registration would make of a small `difference`, and the residual that it would leave."""
    surface, field = compared.residual(compared.effect(normals)), np.zeros_like(normals)
    residual = compared.residual(difference)
    for length in compared.tuning.step_lengths:
        field += step(compared, residual, compared.mask, normals, surface, length)
        residual = compared.residual(difference + compared.effect(field))
    return field, residual
