"""The measure that bsiapp recommends."""

from ..method import Method

DECLARED = [
    Method(
        "robust",
        f"{__name__}.measure:measure",
        "bsiapp's robust measure, a symmetric registration of edges that ignores local gain and offset",
        default=True,
        rank=0,
        preference=0,
        harmonised=True,
        seconds_a_scan=6,
    )
]
