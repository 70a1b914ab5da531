"""The values of the model that were chosen by hand."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Equation 1. How far the brain's swelling reaches on either side of its surface.
    swelling_mm: float = 1.3
    # Equation 2. A border is a bare wall from this ratio of CSF times white matter to grey matter squared.
    wall_ratio: float = 0.3

    # Equation 3. Images are compared after this blur: finer detail is noise and ringing, which protocols don't share.
    blur_mm: float = 0.9
    # A field's reach is about the distance over which it averages the evidence of ordinary tissue.
    shift_reach_mm: float = 0.55
    swelling_reach_mm: float = 5.0
    gain_reach_mm: float = 2.0
    tissue_reach_mm: float = 2.5
    sharpness_reach_mm: float = 10.0
    # A change of pure CSF and grey matter, as a share of white matter's intensity, that shows a new contrast.
    clear_contrast: float = 0.015

    # Equation 4. A cell with so many times the usual mismatch has half its weight.
    outlier_ratio: float = 4.0
    # What a movement of the cell's own would explain is no mismatch, where it has so much of the usual evidence.
    own_evidence: float = 0.3
    # This share of the movement found in a cell is mismatch to expect.
    movement_slack: float = 0.2


TUNING = Tuning()
