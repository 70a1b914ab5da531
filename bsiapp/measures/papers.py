"""The papers that methods and reports cite."""

HOLLAND_2011 = (
    "Holland D, Dale AM (2011). Nonlinear registration of longitudinal images and measurement of change in regions "
    "of interest. Medical Image Analysis 15, 489-497."
)
LEUNG_2012 = (
    "Leung KK et al. (2012). Consistent multi-time-point brain atrophy estimation from the boundary shift integral. "
    "NeuroImage 59, 3995-4005."
)
PRADOS_2015 = (
    "Prados F et al. (2015). Measuring brain atrophy with a generalized formulation of the boundary shift integral. "
    "Neurobiology of Aging 36, S81-S90."
)
REUTER_2012 = (
    "Reuter M et al. (2012). Within-subject template estimation for unbiased longitudinal image analysis. "
    "NeuroImage 61, 1402-1418."
)
YUSHKEVICH_2010 = (
    "Yushkevich PA et al. (2010). Bias in estimation of hippocampal atrophy using deformation-based morphometry "
    "arises from asymmetric global normalization. NeuroImage 50, 434-445."
)

LEUNG_2010 = (
    "Leung KK et al. (2010). Robust atrophy rate measurement in Alzheimer's disease using multi-site serial MRI: "
    "tissue-specific intensity normalization and parameter selection. NeuroImage 50, 516-523."
)
PREPROCESSING = (
    LEUNG_2012,
    REUTER_2012,
    "Fisch L et al. (2024). deepbet: Fast brain extraction of T1-weighted MRI using Convolutional Neural Networks. "
    "Computers in Biology and Medicine 179, 108845.",
    "Tustison NJ et al. (2010). N4ITK: Improved N3 bias correction. IEEE Transactions on Medical Imaging 29, "
    "1310-1320.",
    "Fonov V et al. (2011). Unbiased average age-appropriate atlases for pediatric studies. NeuroImage 54, 313-327.",
    "Desikan RS et al. (2006). An automated labeling system for subdividing the human cerebral cortex on MRI scans "
    "into gyral based regions of interest. NeuroImage 31, 968-980.",
    "Markello RD et al. (2021). Standardizing workflows in imaging transcriptomics with the abagen toolbox. eLife 10, "
    "e72129.",
)
