"""Quarc (Holland 2011)."""

from ..method import Method
from ..papers import HOLLAND_2011

DECLARED = [
    Method(
        "quarc",
        f"{__name__}.measure:measure",
        "nonlinear registration of the harmonised images by Quarc (Holland and Dale 2011)",
        (HOLLAND_2011,),
        default=True,
        rank=3,
        preference=1,
        follows_pairwise=True,
        harmonised=True,
        seconds_a_scan=10,
        gigabytes_a_scan=0.06,
    )
]
