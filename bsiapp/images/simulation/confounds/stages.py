"""Where in an acquisition a confound acts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from bsiapp.common.volume import Volume

Rng = np.random.Generator
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Confound:
    """Each stage that it has is applied in this order. `form` says in words what was drawn.

    `tissue` changes the head's image; `origin` moves the points (3, n), mm, at which the head is read; `signal` changes
    the noise-free scan, which may become complex; `reconstruction` changes the final magnitude image.
    `margins_mm` (2, 3) is how far the field of view reaches beyond the intracranial space, at each axis's two ends.
    """

    form: str
    tissue: Callable[[np.ndarray], np.ndarray] | None = None
    origin: Callable[[np.ndarray], np.ndarray] | None = None
    signal: Callable[[Volume], Volume] | None = None
    reconstruction: Callable[[Volume], Volume] | None = None
    margins_mm: np.ndarray | None = None


def through(stages: Sequence[Callable[[_Item], _Item] | None], item: _Item) -> _Item:
    for stage in filter(None, stages):
        item = stage(item)
    return item


def combined(confounds: Sequence[Confound]) -> Confound:
    """All of them in one scan. At each stage they act in the given order, and the tightest field of view holds."""
    margins = [each.margins_mm for each in confounds if each.margins_mm is not None]
    return Confound(
        "; ".join(each.form for each in confounds),
        partial(through, [each.tissue for each in confounds]),
        partial(through, [each.origin for each in confounds]),
        partial(through, [each.signal for each in confounds]),
        partial(through, [each.reconstruction for each in confounds]),
        np.min(margins, axis=0) if margins else None,
    )


def signed(rng: Rng, least: float, most: float) -> float:
    """A strength in this range, with either sign."""
    return float(rng.choice([-1, 1]) * rng.uniform(least, most))
