"""Changes outside the brain: scalp, fat, and the arteries under it."""

import numpy as np
from scipy import ndimage

from bsiapp.common.labels import GROUPS

from ...anatomy.tissue import soft_step
from ...imaging.fields import gradient, warp_exactly
from ...imaging.smoothing import smooth
from ..head import Head
from .stages import Confound, Rng, signed


def scalp(head: Head, rng: Rng) -> Confound:
    """Soft tissue moves along the skull's normal, from a random depth on, and more so in the neck."""
    mm, start, neck = signed(rng, 0.5, 2), rng.uniform(5, 8), rng.uniform(1, 2.5)
    distance, height = head.distance, head.image.grid.coordinates()[2]
    low = np.clip((np.quantile(height[head.intracranial], 0.2) - height) / 30, 0, 1)
    normals = gradient(smooth(distance, 3))
    field = (-mm * np.clip((distance - start) / 4, 0, 1) * (1 + (neck - 1) * low) * normals).astype("f4")
    return Confound(f"{mm:+.1f} mm beyond {start:.1f} mm", lambda image: warp_exactly(image, field))


def outside_share(head: Head) -> np.ndarray:
    return np.clip((head.distance - 1) / 2, 0, 1)


def fat_signal(head: Head, image: np.ndarray, muscle: float) -> np.ndarray:
    """Fat is what is brighter than `muscle` outside the intracranial space: marrow too."""
    return outside_share(head) * image * soft_step(smooth(image, 0.6), 0.5 * muscle, 2 * muscle)


def fat(head: Head, rng: Rng) -> Confound:
    outside, muscle = outside_share(head), rng.uniform(0.45, 0.7) * head.levels.wm
    form, kept, shift = rng.choice(["clipped", "dimmed", "shifted"]), rng.uniform(0.15, 0.5), np.zeros(3)
    shift[rng.integers(3)] = signed(rng, 0.7, 2)

    def changed(image: np.ndarray) -> np.ndarray:
        if form == "clipped":
            return image - outside * np.float32(1 - kept) * np.maximum(image - np.float32(muscle), 0)
        signal = fat_signal(head, image, muscle)
        return image - signal + (kept * signal if form == "dimmed" else ndimage.shift(signal, shift, order=1))

    return Confound(
        f"shifted by {shift.round(1).tolist()} mm" if form == "shifted" else f"{form} to {kept:.0%}", changed
    )


def flow(head: Head, rng: Rng) -> Confound:
    """Pulsing blood in front of and below each hippocampus is smeared along the phase-encoded axis."""
    axis, strength = int(rng.integers(2)), rng.uniform(0.04, 0.1)
    points, ghosts = head.image.grid.coordinates(), np.zeros(head.intracranial.shape, np.float32)
    for name in GROUPS["hippocampus"]:
        artery = points[:, head.regions[name]].mean(axis=1) + np.array([0, 8, -4]) + rng.normal(0, 3, 3)
        offsets = points - artery.astype("f4")[:, None, None, None]
        ghosts += np.exp(-0.5 * ((offsets[1 - axis] / 5) ** 2 + (offsets[2] / 7) ** 2 + (offsets[axis] / 50) ** 2))
    ripple = smooth(rng.standard_normal(ghosts.shape, np.float32), np.where(np.arange(3) == axis, 1.0, 2.0))
    ghosts *= ripple * np.float32(strength * head.levels.wm / ripple.std())
    return Confound(f"{strength:.0%} along axis {axis}", lambda image: image + ghosts)
