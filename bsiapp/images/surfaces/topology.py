"""Making a solid into a topological ball, so that its surface is a sphere."""

import heapq
from itertools import product

import numpy as np
from scipy import ndimage

from ..imaging.morphology import largest_component
from ..imaging.parallel import inline, kernel

# The 27 voxels of a neighbourhood are the bits of a number.
_OFFSETS = np.array(list(product((-1, 0, 1), repeat=3)))
_STEPS = np.abs(_OFFSETS[:, None] - _OFFSETS[None])
_BITS = 1 << np.arange(27)
_BY_FACE, _BY_ANY = (_STEPS.sum(axis=2) == 1) @ _BITS, (_STEPS.max(axis=2) == 1) @ _BITS
_FACES, _ALL = int(_BY_FACE[13]), int(_BY_ANY[13])
_NO_CORNERS = int(np.isin(_STEPS[13].sum(axis=1), (1, 2)) @ _BITS)


def ball_within(solid: np.ndarray, priority: np.ndarray) -> np.ndarray:
    """The 6-connected part of `solid` that has no handle or cavity.

    It grows from the deepest voxel, highest `priority` first, and takes only voxels that leave its topology as it is
    (Bertrand's simple points). So each handle is cut where its priority is lowest.
    """
    allowed = np.pad(ndimage.binary_fill_holes(largest_component(solid)), 1)
    seed = int(np.argmax(ndimage.distance_transform_cdt(allowed)))
    strides = _OFFSETS @ (np.array(allowed.strides) // allowed.itemsize)
    grown = _grow(allowed.ravel(), np.pad(priority.astype(np.float64), 1).ravel(), seed, strides)
    return grown.reshape(allowed.shape)[1:-1, 1:-1, 1:-1]


@inline
def _is_one_piece(voxels: int, touching: int, neighbours: np.ndarray) -> bool:
    """Whether exactly one piece of `voxels` reaches into `touching`."""
    starts = voxels & touching
    piece, last = starts & -starts, 0
    while piece != last:
        fresh, last = piece & ~last, piece
        for bit in range(27):
            if fresh >> bit & 1:
                piece |= neighbours[bit] & voxels
    return starts != 0 and starts & ~piece == 0


@kernel
def _grow(allowed: np.ndarray, priority: np.ndarray, seed: int, strides: np.ndarray) -> np.ndarray:
    inside, queued = np.zeros(allowed.size, np.bool_), np.zeros(allowed.size, np.bool_)
    queue = [(0.0, seed)]
    while queue:
        voxel = heapq.heappop(queue)[1]
        queued[voxel], around = False, 0
        for bit in range(27):
            around |= int(inside[voxel + strides[bit]]) << bit
        if voxel == seed or (
            _is_one_piece(around & _NO_CORNERS, _FACES, _BY_FACE) and _is_one_piece(~around & _ALL, _ALL, _BY_ANY)
        ):
            inside[voxel] = True
            for neighbour in voxel + strides:
                if allowed[neighbour] and not inside[neighbour] and not queued[neighbour]:
                    queued[neighbour] = True
                    heapq.heappush(queue, (-priority[neighbour], neighbour))
    return inside
