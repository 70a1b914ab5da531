"""From a family's name to one of its members."""

from collections.abc import Callable

from ..head import Head
from . import contrast, outside, readout, scanner
from .stages import Confound, Rng, combined

_OF_A_SCANNER = ("tissue", "coil", "voxel", "filter", "gradient")


def _new_scanner(head: Head, rng: Rng) -> Confound:
    return combined([draw_confound(family, head, rng) for family in _OF_A_SCANNER])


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
    "cut": scanner.tight_view,
    "scanner": _new_scanner,
    "sequence": contrast.sequence,
    "bandwidth": readout.bandwidth,
    "readout": readout.readout_axis,
}


def draw_confound(family: str, head: Head, rng: Rng) -> Confound:
    return _DRAW[family](head, rng)
