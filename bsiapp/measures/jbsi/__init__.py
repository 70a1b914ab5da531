"""The joint boundary shift integral."""

from ...anatomy.labels import BSI_REGIONS
from ...papers import FREEBOROUGH_1997
from ..method import Method

DECLARED = [
    Method(
        "jbsi",
        f"{__name__}.measure:measure",
        "bsiapp's joint boundary shift integral, which uses one region and one intensity window for all visits, "
        "after harmonising their bias fields, contrast and sharpness",
        (FREEBOROUGH_1997,),
        regions=BSI_REGIONS,
        default=True,
        rank=2,
        preference=2,
        controlled=True,
        harmonised=True,
        seconds_a_scan=4,
    )
]
