"""Changes of contrast. Strengths are fractions of white matter's intensity."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from ...imaging.morphology import dilate
from ...imaging.smoothing import smooth
from ..head import Head
from .stages import Confound, Rng, signed


def curve(head: Head, rng: Rng) -> Confound:
    """One monotone map of every voxel's intensity, after tissues have mixed in it."""
    levels = head.levels
    csf, grey = levels.csf / levels.wm, levels.gm / levels.wm
    before, form = np.linspace(0, 4, 1001), rng.choice(["power", "S", "line", "spline"])
    if form == "power":
        power = np.exp(signed(rng, 0.1, 0.3))
        after, about = before**power, f"{power:.2f}"
    elif form == "S":
        height, middle = signed(rng, 0.03, 0.06), rng.uniform(0.4, 0.8)
        after = before + height * (np.tanh((before - middle) / 0.25) + np.tanh(middle / 0.25))
        about = f"{height:+.1%} at {middle:.2f}"
    else:
        moves = signed(rng, 0.01, 0.04), signed(rng, 0.03, 0.08)
        knots = [0, csf, grey, 1, 4], [0, csf + moves[0], grey + moves[1], 1, 4]
        after = np.interp(before, *knots) if form == "line" else PchipInterpolator(*knots)(before)
        about = "CSF {:+.1%}, grey {:+.1%}".format(*moves)
    return Confound(
        f"{form}, {about}", lambda image: np.interp(image, before * levels.wm, after * levels.wm).astype("f4")
    )


def tissue(head: Head, rng: Rng) -> Confound:
    """What another inversion time does. Where white matter meets CSF, voxels as bright as grey matter hold none."""
    levels, moves = head.levels, (signed(rng, 0.01, 0.04), signed(rng, 0.03, 0.08))
    inside = smooth(dilate(head.intracranial), 0.7)

    def changed(image: np.ndarray) -> np.ndarray:
        denoised = smooth(image, 0.5)
        fluid = np.interp(denoised, [levels.csf, levels.gm], [1, 0])
        grey = np.interp(denoised, [levels.csf, levels.gm, levels.wm], [0, 1, 0])
        white, dark = denoised > levels.wm - (levels.wm - levels.gm) / 3, denoised < (levels.csf + levels.gm) / 2
        walls = dilate(head.regions.get("ventricles", np.zeros_like(dark)), 2)
        bare = np.minimum(2 * smooth(walls & dilate(white, 2) & dilate(dark, 2), 0.7), 1)
        fluid += bare * (np.interp(denoised, [levels.csf, levels.wm], [1, 0]) - fluid)
        return image + (inside * levels.wm * (moves[0] * fluid + moves[1] * grey * (1 - bare))).astype("f4")

    return Confound("CSF {:+.1%}, grey {:+.1%}".format(*moves), changed)
