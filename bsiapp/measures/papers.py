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
