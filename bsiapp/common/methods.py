"""Every method, and what it offers. No other code asks for a method by its name."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

from . import papers
from .labels import BSI_REGIONS, GROUPS, LOBES, SEGMENTED, THICKNESS_REGIONS
from .papers import Paper


@dataclass(frozen=True)
class Method:
    """A choice of `--methods`. `function` is the ``module:name`` of its `Measure`, under `bsiapp.images.measures`.

    It measures those of the chosen regions that are among its `regions`, or all if it names none; with `own_regions`
    it measures its own, whatever was chosen, and any lobes that were.
    """

    name: str
    function: str
    title: str  # what a report says that the name stands for
    description: str  # completes "Change was measured by"
    citations: tuple[Paper, ...] = ()
    details: tuple[str, ...] = ()  # further sentences for a paper, without their full stops
    regions: Collection[str] = ()
    own_regions: bool = False
    default: bool = False
    preference: int = 9  # of the methods that ran, the lowest gives a region's row in the summary
    intervals: bool = False  # it gives each change an error, from the participant's own scans
    standard_maps: bool = False  # its deformation is carried to the standard space, for the group's maps
    noisy: bool = False  # so much that its disagreement is no evidence against the others
    transitive: bool = True  # by construction
    follows_pairwise: bool = False  # `--pairwise` has it register each pair, which is not transitive
    controlled: bool = False  # `--bias-tests` also runs it under the asymmetric and trilinear schemes
    harmonised: bool = False  # it starts from robust's fit, which is then made while the regions are found
    blind_when_stripped: Collection[str] = ()  # the regions in which it then misses most of the loss
    misled_by: Collection[str] = ()  # the findings under which it is wrong by more than half a year of ageing
    dimensions: int = 3  # its values grow as this power of the common space's size; 0 if it measures outside that
    seconds_a_scan: float = 2.0
    gigabytes_a_scan: float = 0.0  # that it keeps, in memory or in temporary files
    extra_gigabytes: float = 0.0  # of memory at its peak, over the default methods'

    def regions_among(self, chosen: Sequence[str]) -> list[str]:
        if self.own_regions:
            return [*self.regions, *(name for name in chosen if name in LOBES)]
        return [name for name in chosen if not self.regions or name in self.regions]


_ROBUST_DETAILS = (
    "Each visit's difference from the mean of all was fitted, by one robust least-squares objective, as a smooth "
    "displacement, a swelling of the brain's surface, a bias field, new intensities of CSF and grey matter, and a blur",
    "Every region's volume at each visit was the integral of that visit's Jacobian determinant over the region",
    "As far as the skull was in view, the scanner's remaining distortion was estimated on it and divided out",
    "Each visit has one volume, so changes in millilitres are exactly antisymmetric and transitive",
    "Each change has a 95% CI from the participant's own scans, whose variance adds terms for residual mismatch, "
    "differences of contrast, sharpness and readout, and the scanner's scale, and a standard deviation of 8% of the "
    "change itself",
    "The weights of those terms are fixed in bsiapp, and were chosen on a few heads with mostly simulated rescans",
    "The interval describes the measurement, and not a brain's variation from day to day",
)
_published = partial(
    Method,
    regions=BSI_REGIONS,
    transitive=False,
    controlled=True,
    blind_when_stripped=("brain", *GROUPS["hippocampus"]),
    misled_by=("contrast", "sharpness", "motion"),
)
_DBM_DETAILS = (
    "Deformation-based morphometry read the original voxels through cubic splines, not the resampled scans",
)
_dbm = partial(Method, details=_DBM_DETAILS, follows_pairwise=True, misled_by=("contrast", "motion"))
_DECLARED = [
    Method(
        "robust",
        "robust:measure",
        "bsiapp's recommended method, which measures how far edges moved, and allows for the scanner",
        "bsiapp's robust measure, which models every visit as one anatomy that was deformed and then imaged",
        details=_ROBUST_DETAILS,
        default=True,
        preference=0,
        intervals=True,
        standard_maps=True,
        harmonised=True,
        seconds_a_scan=6,
    ),
    _published(
        "kn-bsi",
        "bsi:kn_bsi",
        "the boundary shift integral, as most trials have used it",
        "the k-means normalised boundary shift integral (KN-BSI), averaged over both directions",
        (papers.FREEBOROUGH_1997, papers.LEUNG_2010B, papers.LEUNG_2012),
        default=True,
    ),
    _published(
        "gbsi",
        "bsi:gbsi",
        "the generalised boundary shift integral",
        "the generalised boundary shift integral (gBSI), averaged over both directions",
        (papers.PRADOS_2015,),
    ),
    _published(
        "pbsi",
        "bsi:pbsi",
        "the probabilistic boundary shift integral",
        "the probabilistic boundary shift integral (pBSI), averaged over both directions",
        (papers.LEDIG_2012, papers.PRADOS_2015),
    ),
    _published(
        "pbsi-gamma",
        "bsi:pbsi_gamma",
        "the weighted probabilistic boundary shift integral",
        "the weighted probabilistic boundary shift integral, averaged over both directions",
        (papers.LEDIG_2012, papers.PRADOS_2015),
    ),
    Method(
        "jbsi",
        "jbsi:measure",
        "bsiapp's own boundary shift integral",
        "bsiapp's joint boundary shift integral, which uses one region and one intensity window for all visits, "
        "after harmonising their bias fields, contrast and sharpness",
        (papers.FREEBOROUGH_1997,),
        regions=BSI_REGIONS,
        misled_by=("motion",),
        preference=2,
        controlled=True,
        harmonised=True,
        seconds_a_scan=4,
    ),
    Method(
        "quarc",
        "quarc:measure",
        "Quarc, a nonlinear registration",
        "bsiapp's implementation of Quarc, a nonlinear registration, after harmonising the visits' bias fields, "
        "contrast and sharpness",
        (papers.HOLLAND_2011,),
        misled_by=("motion",),
        preference=1,
        follows_pairwise=True,
        harmonised=True,
        seconds_a_scan=10,
        gigabytes_a_scan=0.06,
    ),
    _dbm(
        "dbm",
        "dbm:by_syn",
        "deformation-based morphometry, by symmetric normalisation",
        "deformation-based morphometry with bsiapp's implementation of symmetric normalisation, in a halfway space",
        (papers.AVANTS_2008, papers.YUSHKEVICH_2010),
        controlled=True,
        seconds_a_scan=35,
        gigabytes_a_scan=0.06,
    ),
    _dbm(
        "dbm-ffd",
        "dbm:by_ffd",
        "deformation-based morphometry, by B-splines",
        "deformation-based morphometry with B-splines, in a halfway space",
        (papers.YUSHKEVICH_2010,),
        seconds_a_scan=25,
        gigabytes_a_scan=0.06,
    ),
    Method(
        "seg-cross",
        "segmentation:cross_sectional",
        "segmentation of each scan alone",
        "segmenting each scan alone, with an atlas as the prior of an intensity model",
        regions=SEGMENTED,
        preference=10,
        noisy=True,
        dimensions=0,
        seconds_a_scan=12,
        gigabytes_a_scan=0.03,
    ),
    Method(
        "seg-long",
        "segmentation:longitudinal",
        "segmentation of all visits together",
        "longitudinal segmentation, in which each visit starts from the within-subject template's labels",
        (papers.REUTER_2012,),
        ("In it, the outlines of hippocampi and nuclei followed each visit by the robust measure's registration",),
        regions=SEGMENTED,
        harmonised=True,
        seconds_a_scan=16,
        gigabytes_a_scan=0.1,
    ),
    Method(
        "thickness",
        "thickness:measure",
        "the distance between the cortex's white and pial surfaces",
        "the thickness of the cortex in the Desikan-Killiany parcels, between white and pial surfaces that were found "
        "on the template and then moved onto each visit's edges",
        (papers.DESIKAN_2006, papers.REUTER_2012),
        regions=THICKNESS_REGIONS,
        own_regions=True,
        harmonised=True,
        dimensions=1,
        seconds_a_scan=25,
        gigabytes_a_scan=0.06,
        extra_gigabytes=0.25,
    ),
]
METHODS = {method.name: method for method in _DECLARED}  # in the order of the tables
DEFAULT_METHODS = tuple(name for name, method in METHODS.items() if method.default)
(MAPPED,) = (name for name, method in METHODS.items() if method.standard_maps)
LESION_MASKS = "lesion-masks"  # the method of the volume in the user's masks


def preference(method: str) -> int:
    """The lower, the more bsiapp recommends it. Another tool's method comes last."""
    return METHODS[method].preference if method in METHODS else len(METHODS)


def has_intervals(method: str) -> bool:
    return method in METHODS and METHODS[method].intervals
