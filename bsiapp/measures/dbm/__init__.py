"""Deformation-based morphometry (Yushkevich 2010)."""

from functools import partial

from ..method import Method
from ..papers import YUSHKEVICH_2010

_dbm = partial(Method, citations=(YUSHKEVICH_2010,), rank=4, follows_pairwise=True)
DECLARED = [
    _dbm(
        "dbm",
        f"{__name__}.measure:by_syn",
        "deformation-based morphometry with symmetric normalisation (Yushkevich et al. 2010)",
        controlled=True,
        seconds_a_scan=35,
        gigabytes_a_scan=0.06,
    ),
    _dbm(
        "dbm-ffd",
        f"{__name__}.measure:by_ffd",
        "deformation-based morphometry with B-splines (Yushkevich et al. 2010)",
        seconds_a_scan=25,
        gigabytes_a_scan=0.06,
    ),
]
