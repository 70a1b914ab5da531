"""From a family's name to one of its members."""

from collections.abc import Callable

from ..head import Head
from . import contrast, outside, scanner
from .stages import Confound, Rng

_DRAW: dict[str, Callable[[Head, Rng], Confound]] = {
    "curve": contrast.curve,
    "tissue": contrast.tissue,
    "scalp": outside.scalp,
    "fat": outside.fat,
    "motion": scanner.motion,
    "coil": scanner.coil,
    "voxel": scanner.voxel,
    "filter": scanner.vendor_filter,
    "gradient": scanner.gradient_error,
    "flow": outside.flow,
}


def draw_confound(family: str, head: Head, rng: Rng) -> Confound:
    return _DRAW[family](head, rng)
