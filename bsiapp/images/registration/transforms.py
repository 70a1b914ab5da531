"""Log-Euclidean arithmetic on affine transforms (4, 4).

A *pose* takes the common space's millimetres to a scan's.
"""

from collections.abc import Sequence

import numpy as np
from nibabel.affines import from_matvec
from scipy.linalg import expm, logm


def log(transform: np.ndarray) -> np.ndarray:
    # With translations in metres the matrix is near the identity, where logm needs few square roots.
    units = np.array([1e3, 1e3, 1e3, 1.0])
    to_metres = units[None] / units[:, None]
    return np.real(logm(transform * to_metres)) / to_metres


def translation(offset: np.ndarray) -> np.ndarray:
    return from_matvec(np.eye(3), np.asarray(offset, float))


def generators(dof: int) -> np.ndarray:
    """A basis (dof, 4, 4) of the logarithms: 3 translations, 3 rotations, then 3 scales and 3 shears."""
    basis = np.zeros((12, 4, 4))
    for axis in range(3):
        first, second = (axis + 1) % 3, (axis + 2) % 3
        basis[axis, axis, 3] = 1
        basis[3 + axis, second, first], basis[3 + axis, first, second] = 1, -1
        basis[6 + axis, axis, axis] = 1
        basis[9 + axis, second, first] = basis[9 + axis, first, second] = 1
    return basis[:dof]


def from_parameters(parameters: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The transform with these 6 or 12 coefficients of `generators` (mm, radians, ratios), about `centre`."""
    about_origin = expm(np.tensordot(parameters, generators(len(parameters)), 1))
    return translation(centre) @ about_origin @ translation(-centre)


def log_euclidean_mean(transforms: Sequence[np.ndarray]) -> np.ndarray:
    """``expm(mean(logm(T)))``: Leung 2012, equation 9."""
    return expm(np.mean([log(transform) for transform in transforms], axis=0))


def centred(poses: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The same alignment in the mean of the scans' spaces, where the poses' logarithms sum to zero.

    For two scans this is the halfway space.
    """
    moved = list(poses)
    for _ in range(50):
        mean = log_euclidean_mean(moved)
        moved = [pose @ np.linalg.inv(mean) for pose in moved]
        if np.allclose(mean, np.eye(4), rtol=0, atol=1e-10):
            break
    return moved
