"""The joint boundary shift integral."""

from ...anatomy.labels import BSI_REGIONS
from ..method import Method

DECLARED = [
    Method(
        "jbsi",
        f"{__name__}.measure:measure",
        "bsiapp's joint boundary shift integral, after harmonising bias, contrast and sharpness",
        regions=BSI_REGIONS,
        default=True,
        rank=2,
        preference=2,
        controlled=True,
        harmonised=True,
        seconds_a_scan=4,
    )
]
