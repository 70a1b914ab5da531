"""Volumes by segmenting each visit (Reuter 2012)."""

from ...anatomy.labels import SEGMENTED
from ...papers import REUTER_2012
from ..method import Method

DECLARED = [
    Method(
        "seg-cross",
        f"{__name__}.measure:cross_sectional",
        "segmenting each scan alone, with an atlas as the prior of an intensity model",
        regions=SEGMENTED,
        rank=5,
        preference=10,
        dimensions=0,
        seconds_a_scan=12,
        gigabytes_a_scan=0.03,
    ),
    Method(
        "seg-long",
        f"{__name__}.measure:longitudinal",
        "longitudinal segmentation, in which each visit starts from the within-subject template's labels",
        (REUTER_2012,),
        ("In it, the outlines of hippocampi and nuclei followed each visit by the robust measure's registration",),
        regions=SEGMENTED,
        rank=5,
        harmonised=True,
        seconds_a_scan=16,
        gigabytes_a_scan=0.1,
    ),
]
