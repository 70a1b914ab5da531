"""The values of the model that were chosen by hand. `benchmarks/ablation.py` halves and doubles each."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Intensities are fractions of white matter's, gradients are per mm, and a window's size is a Gaussian's SD."""

    # Equation 2. All visits get this much blur: the finest detail is noise and ringing, which differ between protocols.
    common_blur_mm: float = 0.65

    # Equation 4. The window in which the bias field is linear.
    bias_window_mm: float = 6.0
    # The fit sees the images smoothed once more, or unequal noise would pass for unequal blur.
    appearance_blur_mm: float = 0.7
    # At this gradient a voxel's weight has fallen to a quarter.
    flat_gradient: float = 0.03
    # The penalty on a curve's third differences.
    curve_stiffness: float = 1e-4
    # The least SD against which outliers are judged: in the first fit, which a new contrast must pass, and later.
    first_outlier_sd: float = 0.04
    later_outlier_sd: float = 0.004

    # Equation 5. At this local SD a voxel no longer counts as pure tissue.
    pure_sd: float = 0.03
    # A change of pure CSF and grey matter that shows a new contrast. Rescans stay well under it.
    clear_contrast: float = 0.015
    # The same for the levelled images. Their methods have no local gain, so even a rescan's slight curve matters.
    levelled_contrast: float = 0.005

    # Equation 6. The finest of the filters' three scales; each of the others doubles it.
    filter_scale_mm: float = 1.0
    # The side of the cubes that get a gain and an offset of their own in this fit.
    filter_patch_mm: float = 12.0
    # At this gradient a voxel has half its weight.
    filter_gradient: float = 0.1
    # A curve of this height has half its effect on the fit. A lower one is noise.
    faint_curve: float = 0.0075
    # The ridge that holds back a variation of the curve where the images say little of it.
    curve_ridge: float = 0.001
    # Artefacts are fitted before so many of the first steps.
    artefact_fits: int = 2

    # Equation 7. The window of the local gain and offset, and the local SD below which no gain is fitted.
    local_window_mm: float = 6.0
    local_flat_sd: float = 0.02

    # Equation 8. A window of this size, with so many times the usual mismatch, has half its weight.
    outlier_window_mm: float = 3.0
    outlier_ratio: float = 6.0
    # On an edge, mismatch is judged against what this displacement would give.
    expected_shift_mm: float = 0.5
    # The usual mismatch is taken to be at least this, or in very clean scans a focal change would be an outlier.
    least_mismatch: float = 0.02

    # Equation 9. The penalty on a step's gradient.
    stiffness: float = 0.015
    # Long steps speed up what converges slowly. The plain last one mends what they overshoot.
    step_lengths: tuple[float, ...] = (1.0, 2.0, 2.5, 1.0)

    # Equation 10. How far the surface's shift reaches from the surface, and the window in which it is constant.
    surface_blur_mm: float = 2.0
    surface_window_mm: float = 6.0
    # The weight of the whole brain's shift in each window, as a share of the usual window's evidence.
    surface_prior: float = 0.1

    # Equation 12. Voxels within about this distance of the border count less, in a region without a probe.
    border_mm: float = 1.0

    # Equation 14. With this much evidence for each of its voxels, half of a region's hidden change is restored.
    faint_expansion: float = 2e-4


TUNING = Tuning()
