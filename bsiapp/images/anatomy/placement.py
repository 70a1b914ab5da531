"""Whether a label image, placed by its header, lies where it should."""

import numpy as np

from bsiapp.common.labels import is_cortex
from bsiapp.common.volume import Volume

from ..imaging.morphology import dilate

_LEAST_INSIDE = 0.9


def misplacement(original: Volume, placed: Volume, intracranial: np.ndarray) -> str | None:
    """Why the non-zero voxels of `original`, resampled as `placed`, can't be part of this brain; None if they can."""
    # Sums, because interpolation keeps those, and takes much of a thin sheet below any threshold.
    whole = np.minimum(original.data, 1).sum(dtype=float) * original.grid.voxel_ml
    within = np.minimum(placed.data, 1).sum(dtype=float, where=dilate(intracranial, 3)) * placed.grid.voxel_ml
    return f"only {within / whole:.0%} of it lies in the brain" if within < _LEAST_INSIDE * whole else None


def wrong_tissue(name: str, mask: np.ndarray, tissue: np.ndarray) -> str | None:
    """Why `mask` can't be the region `name`, given the probability of `tissue` on its voxels; None if it can."""
    share = float(np.sum(mask * tissue) / max(np.sum(mask), 1e-6))
    # Much of a thin parcel is partial volume, and only its side of the brain's surface can be checked.
    wrong = share > 0.5 if name == "ventricles" else share < (0.2 if is_cortex(name) else 0.7)
    return f"{share:.0%} of its {name} is brain tissue" if wrong else None
