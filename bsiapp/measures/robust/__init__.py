"""The measure that bsiapp recommends."""

from ..method import Method

_DETAILS = (
    "Each visit's bias field, contrast and sharpness were estimated where the image is locally flat, since a moving "
    "edge has least effect there, and were equalised across the visits",
    "Each visit was then registered nonlinearly to the mean of all, in four rounds, by a least-squares match that "
    "ignores local gain and offset, allows for ringing and filtering, and gives outlying places less weight",
    "A region's volume at each visit came from that visit's deformation, with further terms for sulci narrower than a "
    "voxel and for change in deep structures that a smooth deformation misses",
    "As far as the skull was in view, the scanner's remaining distortion was estimated on it and divided out",
    "Each visit has one volume, so changes in millilitres are exactly antisymmetric and transitive",
    "Each change has a 95% interval from the participant's own scans, whose variance adds terms for residual mismatch, "
    "artefacts, differences of contrast and sharpness, and the scanner's scale, and a standard deviation of 8% of the "
    "change itself",
    "The weights of those terms are fixed in bsiapp, and were chosen on a few heads with mostly simulated rescans",
    "The interval describes the measurement, and not a brain's variation from day to day",
)
DECLARED = [
    Method(
        "robust",
        f"{__name__}.measure:measure",
        "bsiapp's robust measure, which models every visit as one anatomy that was deformed and then imaged",
        details=_DETAILS,
        default=True,
        rank=0,
        preference=0,
        harmonised=True,
        seconds_a_scan=6,
    )
]
