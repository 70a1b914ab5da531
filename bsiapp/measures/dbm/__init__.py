"""Deformation-based morphometry (Yushkevich 2010)."""

from functools import partial

from ...papers import AVANTS_2008, YUSHKEVICH_2010
from ..method import Method

_DETAILS = ("Deformation-based morphometry read the original voxels through cubic splines, not the resampled scans",)
_dbm = partial(Method, details=_DETAILS, rank=4, follows_pairwise=True)
DECLARED = [
    _dbm(
        "dbm",
        f"{__name__}.measure:by_syn",
        "deformation-based morphometry with bsiapp's implementation of symmetric normalisation, in a halfway space",
        (AVANTS_2008, YUSHKEVICH_2010),
        controlled=True,
        seconds_a_scan=35,
        gigabytes_a_scan=0.06,
    ),
    _dbm(
        "dbm-ffd",
        f"{__name__}.measure:by_ffd",
        "deformation-based morphometry with B-splines, in a halfway space",
        (YUSHKEVICH_2010,),
        seconds_a_scan=25,
        gigabytes_a_scan=0.06,
    ),
]
