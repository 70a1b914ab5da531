"""Placing the white and pial surfaces on the template, and moving them to a visit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..anatomy.tissue import Levels
from ..imaging.resample import sample
from ..imaging.smoothing import smooth
from .crossings import uncrossed
from .mesh import Mesh, ball_within

_RAY_MM = np.arange(0, 5.01, 0.2, dtype=np.float32)
# From an edge outwards. The side towards the other surface is left out, because that one blurs into it.
_EDGE_MM = np.array([-0.5, 0, 0.5, 1.0, 1.5], np.float32)
_UNDER_MM = np.arange(-2.5, 0, 0.5, dtype=np.float32)
_LOCAL_FITS, _LEVEL_ROUNDS = 4, 60
_VOTE_ROUNDS = 30
_LARGEST_STEP_MM = 0.4
_NORMAL_ROUNDS = 10  # rays along rougher normals cross each other
_FOLLOW_ROUNDS = 16  # of smoothing over the mesh: an SD of about 2 mm


@dataclass(frozen=True, eq=False)
class Cortex:
    """One hemisphere's `white` and `pial` vertices (n, 3) on the template; the two correspond."""

    mesh: Mesh
    white: np.ndarray
    pial: np.ndarray

    @cached_property
    def _nearest(self) -> list[np.ndarray]:
        return [KDTree(other).query(own)[1] for own, other in ((self.white, self.pial), (self.pial, self.white))]

    @cached_property
    def _normals(self) -> np.ndarray:
        return self.mesh.normals(self.white, _NORMAL_ROUNDS)

    def thickness(self, white: np.ndarray, pial: np.ndarray) -> np.ndarray:
        """The mean distance from each surface to the other's nearest vertex (Fischl and Dale 2000), mm.

        Which vertex is nearest is decided on the template, so that it can't jump between visits.
        """
        outward, inward = self._nearest
        return (np.linalg.norm(pial[outward] - white, axis=1) + np.linalg.norm(white[inward] - pial, axis=1)) / 2

    def along_folds(self, labels: np.ndarray) -> np.ndarray:
        """Each vertex's label by a vote over the surface around it, so that no parcel jumps across a sulcus."""
        numbers = np.unique(labels)
        votes = self.mesh.smoothed((labels[:, None] == numbers).astype(np.float32), _VOTE_ROUNDS)
        return numbers[votes.argmax(axis=1)]

    def at_visit(self, template: np.ndarray, image: np.ndarray, field: np.ndarray, levels: Levels) -> list[np.ndarray]:
        """Both surfaces, carried by the `field` to the visit's `image`, and then moved onto its own edges.

        The white edge is faint. Blur and the pial edge move it, but not the field, so it lies midway between the two.
        """
        surfaces = ((self.white, -self._normals), (self.pial, self._normals))
        (carried, slid), (_, pial) = (_follow(self.mesh, *each, template, image, field, levels) for each in surfaces)
        white = (carried + slid) / 2
        return [white, _held_back(self.mesh, pial, white)]


def build_cortex(image: np.ndarray, territory: np.ndarray, filled: np.ndarray, levels: Levels) -> Cortex:
    """The surfaces around the white matter in a hemisphere's `territory`, and around what is to be `filled` in it."""
    level, grey, white_level = (levels.gm + levels.wm) / 2, np.float32(levels.gm), np.float32(levels.wm)
    # Blur dims the thin blades of white matter in the gyri. Sharpening lifts them, and leaves a plain edge in place.
    sharp = 1.8 * smooth(image, 0.6) - 0.8 * smooth(image, 1.4)
    interior = np.where(territory, np.where(filled, white_level, sharp), np.minimum(image, grey))
    solid = ball_within(interior > level, smooth(np.minimum(interior, white_level), 1))
    mesh, white = Mesh.around(solid)
    start, weakest = mesh.smoothed(white, 3), (levels.wm - levels.gm) / 4

    def pial_over(white: np.ndarray) -> np.ndarray:
        normals = mesh.normals(white, _NORMAL_ROUNDS)
        # Where the surface cuts through white matter or bounds a nucleus, there is no cortex.
        beyond = (white + 1.5 * normals).T
        bare = (sample(image, beyond) > level) & (sample(territory, beyond) < 0.5)
        bare |= sample(filled, (white - normals).T) > 0.5
        depth = np.where(bare, 0, _pial_depth(white, normals, image, distance, levels))
        return white + mesh.smoothed(depth, 4)[:, None] * normals

    distance = smooth(ndimage.distance_transform_edt(~solid), 0.5)
    white = _settle(mesh, start, interior, level, weakest, rounds=12)
    for _ in range(_LOCAL_FITS):
        local = _local_level(mesh, white, pial_over(white), interior, image, levels)
        white = _settle(mesh, white, interior, local, weakest, rounds=5)
    white = _untangled(mesh, white, start)
    return Cortex(mesh, white, _held_back(mesh, pial_over(white), white))


def _local_level(
    mesh: Mesh, white: np.ndarray, pial: np.ndarray, interior: np.ndarray, image: np.ndarray, levels: Levels
) -> np.ndarray:
    """Halfway from the grey matter around each vertex to the white matter. Myelin brightens motor and visual cortex."""
    under = _profiles(interior, white, mesh.normals(white, _NORMAL_ROUNDS), _UNDER_MM).max(axis=0)
    halfway = (under + sample(image, (0.65 * white + 0.35 * pial).T)) / 2
    known = np.linalg.norm(pial - white, axis=1) > 1
    total, weight = mesh.smoothed(np.column_stack([halfway * known, known]), _LEVEL_ROUNDS).T
    low, high = np.interp([0.3, 0.9], [0, 1], [levels.gm, levels.wm])
    return np.clip((total + 0.01 * levels.wall) / (weight + 0.01), low, high)


def _untangled(mesh: Mesh, white: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Two sides of a thin blade can settle through each other. They go back towards their `start`."""
    return uncrossed(mesh, white, lambda now, count: (mesh.smoothed(now) if count % 2 else start) * 0.3 + 0.7 * now)


def _held_back(mesh: Mesh, pial: np.ndarray, white: np.ndarray) -> np.ndarray:
    """Folds are smoothed out of `pial`, and banks that pass each other go back towards the `white` surface."""

    def retreat(now: np.ndarray, count: int) -> np.ndarray:
        return now + 0.5 * (mesh.smoothed(now) - now) + min(0.02 * (count + 1), 0.3) * (white - now)

    return uncrossed(mesh, pial, retreat)


def _profiles(
    image: np.ndarray, vertices: np.ndarray, normals: np.ndarray, offsets: np.ndarray, spline: bool = False
) -> np.ndarray:
    """`image` (offsets, n) along each normal."""
    return sample(image, vertices.T[:, None] + offsets[:, None] * normals.T[:, None], spline)


def _settle(
    mesh: Mesh, vertices: np.ndarray, image: np.ndarray, level: float | np.ndarray, weakest: float, rounds: int
) -> np.ndarray:
    """Newton steps along the normals onto the `level`, between steps that even out the mesh."""
    for _ in range(rounds):
        normals, towards = mesh.normals(vertices), mesh.smoothed(vertices) - vertices
        vertices = vertices + towards - 0.7 * normals * np.sum(towards * normals, axis=1, keepdims=True)
        inner, here, outer = _profiles(image, vertices, normals, np.array([-0.5, 0, 0.5], np.float32))
        step = np.clip((here - level) / np.maximum(inner - outer, weakest), -_LARGEST_STEP_MM, _LARGEST_STEP_MM)
        vertices = vertices + mesh.smoothed(step)[:, None] * normals
    return vertices.astype(np.float32)


def _pial_depth(
    white: np.ndarray, normals: np.ndarray, image: np.ndarray, to_white: np.ndarray, levels: Levels
) -> np.ndarray:
    """How far each ray runs until it is halfway from grey to its darkest, or in the middle of a tight sulcus."""
    profile = _profiles(image, white, normals, _RAY_MM)
    distance = _profiles(to_white, white, normals, _RAY_MM)
    floor = np.clip(profile.min(axis=0), levels.csf, 0.87 * levels.gm + 0.13 * levels.csf)
    level, columns = (floor + levels.gm) / 2, np.arange(len(white))
    darkest, farthest = np.minimum.accumulate(profile), np.maximum.accumulate(distance)

    def first(reached: np.ndarray) -> np.ndarray:
        return np.where(reached.any(axis=0), reached.argmax(axis=0), len(_RAY_MM) - 1)

    after = np.maximum(first(profile < level), 1)
    above, below = profile[after - 1, columns], profile[after, columns]
    fluid = _RAY_MM[after - 1] + _RAY_MM[1] * np.clip((above - level) / np.maximum(above - below, 1e-6), 0, 1)
    valley = first(darkest <= darkest[first(profile > darkest + 0.15 * (levels.gm - levels.csf)), columns])
    middle = first(farthest >= farthest[first(distance < farthest - 0.1), columns])
    return np.minimum(fluid, _RAY_MM[np.minimum(valley, middle)])


def _follow(
    mesh: Mesh,
    start: np.ndarray,
    normals: np.ndarray,
    template: np.ndarray,
    image: np.ndarray,
    field: np.ndarray,
    levels: Levels,
) -> tuple[np.ndarray, np.ndarray]:
    """Where the `field` carries each vertex; and where, along its normal, the visit's edge matches the template's."""
    wanted = _profiles(template, start, normals, _EDGE_MM, spline=True)
    slope = (wanted[2:] - wanted[:-2]) / (_EDGE_MM[2] - _EDGE_MM[0])
    strength = mesh.smoothed(np.sum(slope**2, axis=0), _FOLLOW_ROUNDS) + (0.1 * (levels.wm - levels.gm)) ** 2
    moves = np.transpose([sample(component, start.T) for component in field])
    vertices = carried = start + mesh.smoothed(moves, _FOLLOW_ROUNDS)
    for _ in range(3):
        difference = wanted[1:-1] - _profiles(image, vertices, normals, _EDGE_MM[1:-1], spline=True)
        step = mesh.smoothed(np.sum(difference * slope, axis=0), _FOLLOW_ROUNDS) / strength
        vertices = vertices + np.clip(step, -1, 1)[:, None] * normals
    return carried.astype(np.float32), vertices.astype(np.float32)
