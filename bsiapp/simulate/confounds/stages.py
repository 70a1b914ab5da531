"""Where in an acquisition a confound acts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...imaging.volume import Volume

Rng = np.random.Generator


@dataclass(frozen=True)
class Confound:
    """Each stage that it has is applied in this order. `form` says in words what was drawn.

    `tissue` changes the head's image; `origin` moves the points (3, n), mm, at which the head is read; `signal` changes
    the noise-free scan, which may become complex; `reconstruction` changes the final magnitude image.
    """

    form: str
    tissue: Callable[[np.ndarray], np.ndarray] | None = None
    origin: Callable[[np.ndarray], np.ndarray] | None = None
    signal: Callable[[Volume], Volume] | None = None
    reconstruction: Callable[[Volume], Volume] | None = None


def signed(rng: Rng, least: float, most: float) -> float:
    """A strength in this range, with either sign."""
    return float(rng.choice([-1, 1]) * rng.uniform(least, most))
