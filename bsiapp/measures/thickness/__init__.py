"""Cortical thickness (Reuter 2012)."""

from ...anatomy.labels import THICKNESS_REGIONS
from ...papers import DESIKAN_2006, REUTER_2012
from ..method import Method

DECLARED = [
    Method(
        "thickness",
        f"{__name__}.measure:measure",
        "the thickness of the cortex in the Desikan-Killiany parcels, between white and pial surfaces that were found "
        "on the template and then moved onto each visit's edges",
        (DESIKAN_2006, REUTER_2012),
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
