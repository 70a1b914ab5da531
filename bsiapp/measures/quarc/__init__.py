"""Quarc (Holland 2011)."""

from ...papers import HOLLAND_2011
from ..method import Method

DECLARED = [
    Method(
        "quarc",
        f"{__name__}.measure:measure",
        "bsiapp's implementation of Quarc, a nonlinear registration, after harmonising the visits' bias fields, "
        "contrast and sharpness",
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
