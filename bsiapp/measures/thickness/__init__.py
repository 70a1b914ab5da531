"""Cortical thickness (Reuter 2012)."""

from ...anatomy.labels import THICKNESS_REGIONS
from ..method import Method
from ..papers import REUTER_2012

DECLARED = [
    Method(
        "thickness",
        f"{__name__}.measure:measure",
        "the thickness between surfaces that follow each visit from the template (after Reuter et al. 2012)",
        (REUTER_2012,),
        regions=THICKNESS_REGIONS,
        own_regions=True,
        rank=6,
        harmonised=True,
        dimensions=1,
        seconds_a_scan=25,
        gigabytes_a_scan=0.06,
        extra_gigabytes=0.25,
    )
]
