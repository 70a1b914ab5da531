"""Volumes by segmenting each visit (Reuter 2012)."""

from ...anatomy.labels import SEGMENTED
from ..method import Method
from ..papers import REUTER_2012

DECLARED = [
    Method(
        "seg-cross",
        f"{__name__}.measure:cross_sectional",
        "segmenting each scan alone",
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
        "longitudinal segmentation from the within-subject template (after Reuter et al. 2012)",
        (REUTER_2012,),
        regions=SEGMENTED,
        rank=5,
        harmonised=True,
        seconds_a_scan=16,
        gigabytes_a_scan=0.1,
    ),
]
