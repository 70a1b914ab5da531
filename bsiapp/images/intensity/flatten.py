"""Making white matter equally bright everywhere. N4 leaves it a few percent uneven, which moves a threshold's edge."""

import numpy as np

from ..imaging.smoothing import smooth

_REACH_MM = 8.0
_ROUNDS = 8
_NEARLY = 0.9


def flatten_white(image: np.ndarray, candidates: np.ndarray, white: float) -> np.ndarray:
    """Divide a 1 mm `image` by the local level of its white matter, which lies among the `candidates`.

    Each round takes the candidates that are nearly as bright as the local level, so the field creeps into dim gyri.
    """
    denoised, level = smooth(image, 0.5), np.full(image.shape, white, np.float32)
    for _ in range(_ROUNDS):
        chosen = candidates & (denoised > _NEARLY * level) & (denoised < level / _NEARLY)
        total, count = smooth(np.stack([denoised * chosen, chosen]), _REACH_MM)
        level = (total + 1e-4 * white) / (count + 1e-4)
    return image * (white / level)
