"""The one bibliography, for the methods texts and the manual."""

import re
import unicodedata
from dataclasses import dataclass


@dataclass(frozen=True)
class Paper:
    """`authors` are like "Holland D, Dale AM". `letter` tells apart the papers of one author and year."""

    authors: str
    year: int
    title: str
    journal: str
    volume: int | None
    pages: str
    letter: str = ""

    @property
    def _surnames(self) -> list[str]:
        return [author.rpartition(" ")[0] for author in self.authors.split(", ")]

    @property
    def key(self) -> str:
        """For BibTeX, such as leung2012."""
        return re.sub("[^a-z]", "", unicodedata.normalize("NFD", self._surnames[0].lower())) + self._date

    @property
    def _date(self) -> str:
        return f"{self.year}{self.letter}"

    @property
    def cited(self) -> str:
        """Such as "Leung et al. 2012"."""
        names = self._surnames
        many = len(names) > 2 or self.authors.endswith("et al.")
        return f"{f'{names[0]} et al.' if many else ' and '.join(names)} {self._date}"

    def __str__(self) -> str:
        place = f"{self.journal} {self.volume}" if self.volume else self.journal
        return f"{self.authors} ({self._date}). {self.title}. {place}, {self.pages}."

    @property
    def bibtex(self) -> str:
        authors = (author.rpartition(" ") for author in self.authors.split(", "))
        names = ("others" if initials == "al." else f"{name}, {'. '.join(initials)}." for name, _, initials in authors)
        fields = {
            "author": " and ".join(names),
            "title": f"{{{self.title}}}",  # the braces keep its capitals
            "journal" if self.volume else "booktitle": self.journal,
            "volume": self.volume,
            "pages": self.pages.replace("-", "--"),
            "year": self.year,
        }
        lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items() if value)
        return f"@{'article' if self.volume else 'inproceedings'}{{{self.key},\n{lines}}}\n"


AVANTS_2008 = Paper(
    "Avants BB, Epstein CL, Grossman M, Gee JC",
    2008,
    "Symmetric diffeomorphic image registration with cross-correlation: evaluating automated labeling of elderly and "
    "neurodegenerative brain",
    "Medical Image Analysis",
    12,
    "26-41",
)
BATTAGLINI_2019 = Paper(
    "Battaglini M, et al.",
    2019,
    "Lifespan normative data on rates of brain volume changes",
    "Neurobiology of Aging",
    81,
    "30-37",
)
BELL_2002 = Paper(
    "Bell RM, McCaffrey DF",
    2002,
    "Bias reduction in standard errors for linear regression with multi-stage samples",
    "Survey Methodology",
    28,
    "169-181",
)
HOLM_1979 = Paper(
    "Holm S",
    1979,
    "A simple sequentially rejective multiple test procedure",
    "Scandinavian Journal of Statistics",
    6,
    "65-70",
)
KACKAR_1984 = Paper(
    "Kackar RN, Harville DA",
    1984,
    "Approximations for standard errors of estimators of fixed and random effects in mixed linear models",
    "Journal of the American Statistical Association",
    79,
    "853-862",
)
BENJAMINI_1995 = Paper(
    "Benjamini Y, Hochberg Y",
    1995,
    "Controlling the false discovery rate: a practical and powerful approach to multiple testing",
    "Journal of the Royal Statistical Society, Series B",
    57,
    "289-300",
)
CARDOSO_2013 = Paper(
    "Cardoso MJ, Leung K, Modat M, Keihaninejad S, Cash D, Barnes J, Fox NC, Ourselin S",
    2013,
    "STEPS: similarity and truth estimation for propagated segmentations and its application to hippocampal "
    "segmentation and brain parcellation",
    "Medical Image Analysis",
    17,
    "671-684",
)
CLARKSON_2009 = Paper(
    "Clarkson MJ, Ourselin S, Nielsen C, Leung KK, Barnes J, Whitwell JL, Gunter JL, Hill DL, Weiner MW, Jack CR, Fox "
    "NC",
    2009,
    "Comparison of phantom and registration scaling corrections using the ADNI cohort",
    "NeuroImage",
    47,
    "1506-1513",
)
DESIKAN_2006 = Paper(
    "Desikan RS, Ségonne F, Fischl B, Quinn BT, Dickerson BC, Blacker D, Buckner RL, Dale AM, Maguire RP, Hyman BT, "
    "Albert MS, Killiany RJ",
    2006,
    "An automated labeling system for subdividing the human cerebral cortex on MRI scans into gyral based regions of "
    "interest",
    "NeuroImage",
    31,
    "968-980",
)
FISCH_2024 = Paper(
    "Fisch L, et al.",
    2024,
    "deepbet: Fast brain extraction of T1-weighted MRI using Convolutional Neural Networks",
    "Computers in Biology and Medicine",
    179,
    "108845",
)
FONOV_2011 = Paper(
    "Fonov V, Evans AC, Botteron K, Almli CR, McKinstry RC, Collins DL",
    2011,
    "Unbiased average age-appropriate atlases for pediatric studies",
    "NeuroImage",
    54,
    "313-327",
)
FREEBOROUGH_1997 = Paper(
    "Freeborough PA, Fox NC",
    1997,
    "The boundary shift integral: an accurate and robust measure of cerebral volume changes from registered repeat MRI",
    "IEEE Transactions on Medical Imaging",
    16,
    "623-629",
)
HARTUNG_2001 = Paper(
    "Hartung J, Knapp G",
    2001,
    "On tests of the overall treatment effect in meta-analysis with normally distributed responses",
    "Statistics in Medicine",
    20,
    "1771-1782",
)
HOBBS_2009 = Paper(
    "Hobbs NZ, Henley SMD, Wild EJ, Leung KK, Frost C, Barker RA, Scahill RI, Barnes J, Tabrizi SJ, Fox NC",
    2009,
    "Automated quantification of caudate atrophy by local registration of serial MRI: evaluation and application in "
    "Huntington's disease",
    "NeuroImage",
    47,
    "1659-1665",
)
HOLLAND_2011 = Paper(
    "Holland D, Dale AM",
    2011,
    "Nonlinear registration of longitudinal images and measurement of change in regions of interest",
    "Medical Image Analysis",
    15,
    "489-497",
)
JOVICICH_2006 = Paper(
    "Jovicich J, Czanner S, Greve D, Haley E, van der Kouwe A, Gollub R, Kennedy D, Schmitt F, Brown G, MacFall J, "
    "Fischl B, Dale A",
    2006,
    "Reliability in multi-site structural MRI studies: effects of gradient non-linearity correction on phantom and "
    "human data",
    "NeuroImage",
    30,
    "436-443",
)
LEDIG_2012 = Paper(
    "Ledig C, Wolz R, Aljabar P, Lötjönen J, Rueckert D",
    2012,
    "PBSI: a symmetric probabilistic extension of the boundary shift integral",
    "MICCAI Workshop on Novel Imaging Biomarkers for Alzheimer's Disease and Related Disorders",
    None,
    "117-124",
)
LEUNG_2010A = Paper(
    "Leung KK, Barnes J, Ridgway GR, Bartlett JW, Clarkson MJ, Macdonald K, Schuff N, Fox NC, Ourselin S",
    2010,
    "Automated cross-sectional and longitudinal hippocampal volume measurement in mild cognitive impairment and "
    "Alzheimer's disease",
    "NeuroImage",
    51,
    "1345-1359",
    "a",
)
LEUNG_2010B = Paper(
    "Leung KK, Clarkson MJ, Bartlett JW, Clegg S, Jack CR, Weiner MW, Fox NC, Ourselin S",
    2010,
    "Robust atrophy rate measurement in Alzheimer's disease using multi-site serial MRI: tissue-specific intensity "
    "normalization and parameter selection",
    "NeuroImage",
    50,
    "516-523",
    "b",
)
LEUNG_2012 = Paper(
    "Leung KK, Ridgway GR, Ourselin S, Fox NC",
    2012,
    "Consistent multi-time-point brain atrophy estimation from the boundary shift integral",
    "NeuroImage",
    59,
    "3995-4005",
)
MACLAREN_2014 = Paper(
    "Maclaren J, Han Z, Vos SB, Fischbein N, Bammer R",
    2014,
    "Reliability of brain volume measurements: a test-retest dataset",
    "Scientific Data",
    1,
    "140037",
)
MARKELLO_2021 = Paper(
    "Markello RD, Arnatkeviciute A, Poline JB, Fulcher BD, Fornito A, Misic B",
    2021,
    "Standardizing workflows in imaging transcriptomics with the abagen toolbox",
    "eLife",
    10,
    "e72129",
)
NAKAMURA_2015 = Paper(
    "Nakamura K, Brown RA, Narayanan S, Collins DL, Arnold DL",
    2015,
    "Diurnal fluctuations in brain volume: statistical analyses of MRI from large populations",
    "NeuroImage",
    118,
    "126-132",
)
OPFER_2018A = Paper(
    "Opfer R, et al.",
    2018,
    "Estimates of age-dependent cutoffs for pathological brain volume loss using SIENA/FSL: a longitudinal brain "
    "volumetry study in healthy adults",
    "Neurobiology of Aging",
    65,
    "1-6",
    "a",
)
OPFER_2018B = Paper(
    "Opfer R, Ostwaldt AC, Walker-Egger C, Manogaran P, Sormani MP, De Stefano N, Schippling S",
    2018,
    "Within-patient fluctuation of brain volume estimates from short-term repeated MRI measurements using SIENA/FSL",
    "Journal of Neurology",
    265,
    "1158-1165",
    "b",
)
PAULE_1982 = Paper(
    "Paule RC, Mandel J",
    1982,
    "Consensus values and weighting factors",
    "Journal of Research of the National Bureau of Standards",
    87,
    "377-385",
)
PRADOS_2015 = Paper(
    "Prados F, Cardoso MJ, Leung KK, Cash DM, Modat M, Fox NC, Wheeler-Kingshott CAM, Ourselin S",
    2015,
    "Measuring brain atrophy with a generalized formulation of the boundary shift integral",
    "Neurobiology of Aging",
    36,
    "S81-S90",
)
REUTER_2012 = Paper(
    "Reuter M, Schmansky NJ, Rosas HD, Fischl B",
    2012,
    "Within-subject template estimation for unbiased longitudinal image analysis",
    "NeuroImage",
    61,
    "1402-1418",
)
SMITH_2002 = Paper(
    "Smith SM, Zhang Y, Jenkinson M, Chen J, Matthews PM, Federico A, De Stefano N",
    2002,
    "Accurate, robust, and automated longitudinal and cross-sectional brain change analysis",
    "NeuroImage",
    17,
    "479-489",
)
STREITBURGER_2012 = Paper(
    "Streitbürger DP, et al.",
    2012,
    "Investigating structural brain changes of dehydration using voxel-based morphometry",
    "PLoS ONE",
    7,
    "e44195",
)
TUSTISON_2010 = Paper(
    "Tustison NJ, Avants BB, Cook PA, Zheng Y, Egan A, Yushkevich PA, Gee JC",
    2010,
    "N4ITK: improved N3 bias correction",
    "IEEE Transactions on Medical Imaging",
    29,
    "1310-1320",
)
YUSHKEVICH_2010 = Paper(
    "Yushkevich PA, Avants BB, Das SR, Pluta J, Altinay M, Craige C",
    2010,
    "Bias in estimation of hippocampal atrophy using deformation-based morphometry arises from asymmetric global "
    "normalization: an illustration in ADNI 3 T MRI data",
    "NeuroImage",
    50,
    "434-445",
)
