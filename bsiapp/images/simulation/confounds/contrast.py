"""Changes of contrast. Strengths are fractions of white matter's intensity."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from ...imaging.morphology import dilate
from ...imaging.smoothing import smooth
from ..head import Head
from .outside import fat_signal, outside_share
from .stages import Confound, Rng, signed

# Round figures for white matter, grey matter, CSF, fat and muscle: T1 by the field's strength, and protons.
_T1_MS = {1.5: (650, 1150, 4200, 290, 1050), 3.0: (830, 1350, 4200, 380, 1400)}
_DENSITY = np.array([0.7, 0.82, 1.0, 0.9, 0.75])
_USUAL = (2300.0, 900.0, 9.0)  # the repetition, inversion and flip that a head is taken to have had, at 3 T
_PULSES, _PULSE_MS = 176, 7.0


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
    """CSF and grey matter move, each in proportion to its share of a voxel."""
    moves = signed(rng, 0.01, 0.04), signed(rng, 0.03, 0.08)
    return Confound("CSF {:+.1%}, grey {:+.1%}".format(*moves), lambda image: image + _of_tissues(head, image, *moves))


def sequence(head: Head, rng: Rng) -> Confound:
    """An MPRAGE with other timing, and perhaps at 1.5 T. Each tissue moves as its signal does, in the scalp too."""
    timing, tesla = (rng.uniform(1900, 2600), rng.uniform(950, 1200), rng.uniform(7, 12)), rng.choice([1.5, 3.0])
    before, after = (
        _DENSITY * mprage_signal(np.array(_T1_MS[field]), *each) for field, each in ((3.0, _USUAL), (tesla, timing))
    )
    before, after = before / before[0], after / after[0]
    (_, grey, fluid, _, _), (*_, of_fat, of_muscle) = after - before, (after / before - 1).astype("f4")
    muscle = rng.uniform(0.45, 0.7) * head.levels.wm

    def changed(image: np.ndarray) -> np.ndarray:
        fat = fat_signal(head, image, muscle)
        outside = of_fat * fat + of_muscle * (outside_share(head) * image - fat)
        return np.abs(image + outside + _of_tissues(head, image, fluid, grey))

    form = "TR {:.0f}, TI {:.0f}, {:.0f}°".format(*timing) + f", {tesla:g} T: CSF {fluid:+.1%}, grey {grey:+.1%}"
    return Confound(form, changed)


def mprage_signal(t1: np.ndarray, repetition: float, inversion: float, flip_degrees: float) -> np.ndarray:
    """The steady signal of a unit of protons with each `t1`, at the middle of the echo train. All is in ms."""

    def recovered(along: np.ndarray, ms: float) -> np.ndarray:
        return 1 + (along - 1) * np.exp(-ms / t1)

    flip, wait, along = np.radians(flip_degrees), inversion - _PULSES // 2 * _PULSE_MS, np.ones(len(t1))
    for _ in range(30):
        along = recovered(-along, wait)
        for pulse in range(_PULSES):
            if pulse == _PULSES // 2:
                signal = along * np.sin(flip)
            along = recovered(along * np.cos(flip), _PULSE_MS)
        along = recovered(along, repetition - wait - _PULSES * _PULSE_MS)
    return signal


def _of_tissues(head: Head, image: np.ndarray, of_fluid: float, of_grey: float) -> np.ndarray:
    """What these moves add. Where white matter meets CSF, voxels as bright as grey matter hold none."""
    levels, denoised = head.levels, smooth(image, 0.5)
    fluid = np.interp(denoised, [levels.csf, levels.gm], [1, 0])
    grey = np.interp(denoised, [levels.csf, levels.gm, levels.wm], [0, 1, 0])
    white, dark = denoised > levels.wm - (levels.wm - levels.gm) / 3, denoised < (levels.csf + levels.gm) / 2
    walls = dilate(head.regions.get("ventricles", np.zeros_like(dark)), 2)
    bare = np.minimum(2 * smooth(walls & dilate(white, 2) & dilate(dark, 2), 0.7), 1)
    fluid += bare * (np.interp(denoised, [levels.csf, levels.wm], [1, 0]) - fluid)
    inside = smooth(dilate(head.intracranial), 0.7)
    return (inside * levels.wm * (of_fluid * fluid + of_grey * grey * (1 - bare))).astype("f4")
