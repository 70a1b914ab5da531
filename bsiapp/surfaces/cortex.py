"""Placing the white and pial surfaces on the template, and moving them to a visit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..anatomy.tissue import Levels
from ..imaging.resample import sample
from ..imaging.smoothing import smooth
from .mesh import Mesh
from .topology import ball_within

_RAY_MM = np.arange(0, 5.01, 0.2, dtype=np.float32)
# From an edge outwards. The side towards the other surface is left out, because that one blurs into it.
_EDGE_MM = np.array([-0.5, 0, 0.5, 1.0, 1.5], np.float32)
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

    def at_visit(self, template: np.ndarray, image: np.ndarray, field: np.ndarray, levels: Levels) -> list[np.ndarray]:
        """Both surfaces, carried by the `field` to the visit's `image`, and then moved onto its own edges."""
        surfaces = ((self.white, -self._normals), (self.pial, self._normals))
        return [_follow(self.mesh, each, away, template, image, field, levels) for each, away in surfaces]


def build_cortex(image: np.ndarray, territory: np.ndarray, filled: np.ndarray, levels: Levels) -> Cortex:
    """The surfaces around the white matter in a hemisphere's `territory`, and around what is to be `filled` in it."""
    level, grey, white_level = (levels.gm + levels.wm) / 2, np.float32(levels.gm), np.float32(levels.wm)
    # Blur dims the thin blades of white matter in the gyri. Sharpening lifts them, and leaves a plain edge in place.
    sharp = 1.8 * smooth(image, 0.6) - 0.8 * smooth(image, 1.4)
    interior = np.where(territory, np.where(filled, white_level, sharp), np.minimum(image, grey))
    solid = ball_within(interior > level, smooth(np.minimum(interior, white_level), 1))
    mesh, white = Mesh.around(solid)
    white = _settle(mesh, mesh.smoothed(white, 3), interior, level, weakest=(levels.wm - levels.gm) / 4)
    normals = mesh.normals(white, _NORMAL_ROUNDS)
    # Where the surface cuts through white matter or bounds a nucleus, there is no cortex.
    beyond = (white + 1.5 * normals).T
    bare = ((sample(image, beyond) > level) & (sample(territory, beyond) < 0.5)) | (
        sample(filled, (white - normals).T) > 0.5
    )
    depth = mesh.smoothed(np.where(bare, 0, _pial_depth(white, normals, image, solid, levels)), 4)
    return Cortex(mesh, white, white + depth[:, None] * normals)


def _profiles(
    image: np.ndarray, vertices: np.ndarray, normals: np.ndarray, offsets: np.ndarray, spline: bool = False
) -> np.ndarray:
    """`image` (offsets, n) along each normal."""
    return sample(image, vertices.T[:, None] + offsets[:, None] * normals.T[:, None], spline)


def _settle(mesh: Mesh, vertices: np.ndarray, image: np.ndarray, level: float, weakest: float) -> np.ndarray:
    """Newton steps along the normals onto the `level`, between steps that even out the mesh."""
    for _ in range(20):
        normals, towards = mesh.normals(vertices), mesh.smoothed(vertices) - vertices
        vertices = vertices + towards - 0.7 * normals * np.sum(towards * normals, axis=1, keepdims=True)
        inner, here, outer = _profiles(image, vertices, normals, np.array([-0.5, 0, 0.5], np.float32))
        step = np.clip((here - level) / np.maximum(inner - outer, weakest), -_LARGEST_STEP_MM, _LARGEST_STEP_MM)
        vertices = vertices + mesh.smoothed(step)[:, None] * normals
    return vertices.astype(np.float32)


def _pial_depth(
    white: np.ndarray, normals: np.ndarray, image: np.ndarray, solid: np.ndarray, levels: Levels
) -> np.ndarray:
    """How far each ray runs until it meets CSF, or the darkest line or the middle of a sulcus too tight to show any."""
    profile = _profiles(image, white, normals, _RAY_MM)
    distance = _profiles(smooth(ndimage.distance_transform_edt(~solid), 0.5), white, normals, _RAY_MM)
    level, columns = (levels.csf + levels.gm) / 2, np.arange(len(white))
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
) -> np.ndarray:
    """Slide each vertex along its normal until the visit's profile across the edge matches the template's."""
    wanted = _profiles(template, start, normals, _EDGE_MM, spline=True)
    slope = (wanted[2:] - wanted[:-2]) / (_EDGE_MM[2] - _EDGE_MM[0])
    strength = mesh.smoothed(np.sum(slope**2, axis=0), _FOLLOW_ROUNDS) + (0.1 * (levels.wm - levels.gm)) ** 2
    carried = np.transpose([sample(component, start.T) for component in field])
    vertices = start + mesh.smoothed(carried, _FOLLOW_ROUNDS)
    for _ in range(3):
        difference = wanted[1:-1] - _profiles(image, vertices, normals, _EDGE_MM[1:-1], spline=True)
        step = mesh.smoothed(np.sum(difference * slope, axis=0), _FOLLOW_ROUNDS) / strength
        vertices = vertices + np.clip(step, -1, 1)[:, None] * normals
    return vertices.astype(np.float32)
