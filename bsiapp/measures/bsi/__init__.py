"""The published boundary shift integrals (Leung 2010, 2012; Prados 2015)."""

from functools import partial

from ...anatomy.labels import BSI_REGIONS, GROUPS
from ...papers import FREEBOROUGH_1997, LEDIG_2012, LEUNG_2010, LEUNG_2012, PRADOS_2015
from ..method import Method

_published = partial(
    Method,
    regions=BSI_REGIONS,
    rank=1,
    transitive=False,
    controlled=True,
    blind_when_stripped=("brain", *GROUPS["hippocampus"]),
)
DECLARED = [
    _published(
        "kn-bsi",
        f"{__name__}.measure:kn_bsi",
        "the k-means normalised boundary shift integral (KN-BSI), averaged over both directions",
        (FREEBOROUGH_1997, LEUNG_2010, LEUNG_2012),
        default=True,
    ),
    _published(
        "gbsi",
        f"{__name__}.measure:gbsi",
        "the generalised boundary shift integral (gBSI), averaged over both directions",
        (PRADOS_2015,),
        default=True,
    ),
    _published(
        "pbsi",
        f"{__name__}.measure:pbsi",
        "the probabilistic boundary shift integral (pBSI), averaged over both directions",
        (LEDIG_2012, PRADOS_2015),
    ),
    _published(
        "pbsi-gamma",
        f"{__name__}.measure:pbsi_gamma",
        "the weighted probabilistic boundary shift integral, averaged over both directions",
        (LEDIG_2012, PRADOS_2015),
    ),
]
