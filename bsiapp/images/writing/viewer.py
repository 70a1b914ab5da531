"""Slices of brains, as JPEG. All are cut to the inside of the skull, so that none shows a face."""

import io
from collections.abc import Mapping

import matplotlib
import numpy as np
from PIL import Image

from bsiapp.common.volume import Volume, bounding_box

from ..imaging.filters import shrink
from ..imaging.morphology import dilate

_ZOOM = 2
_SHOWN_MM = 2


class Viewer:
    """Sagittal, coronal and axial slices through one voxel, side by side, with the left on the left."""

    def __init__(self, intracranial: np.ndarray, voxel: np.ndarray | None = None) -> None:
        self._box = bounding_box(intracranial, _SHOWN_MM + 2)
        middle = [(part.start + part.stop) // 2 for part in self._box]
        self._start, self._shape = np.array([part.start for part in self._box]), np.array(intracranial[self._box].shape)
        chosen = np.add(middle, [-12, 0, 12]) if voxel is None else voxel
        self._voxel = np.clip(chosen - self._start, 0, self._shape - 1).astype(int)
        self._visible = self._strip(dilate(intracranial, _SHOWN_MM)) > 0.5

    def _strip(self, data: np.ndarray) -> np.ndarray:
        crop = data[self._box]
        planes = [np.take(crop, index, axis).T[::-1] for axis, index in enumerate(self._voxel)]
        spare = [max(map(len, planes)) - len(plane) for plane in planes]
        strip = np.hstack([np.pad(p, ((n // 2, n - n // 2), (0, 0))) for p, n in zip(planes, spare, strict=True)])
        picture = Image.fromarray(strip.astype(np.float32))
        return np.asarray(picture.resize((picture.width * _ZOOM, picture.height * _ZOOM), Image.Resampling.BILINEAR))

    def _grey(self, image: np.ndarray, white: float) -> np.ndarray:
        return np.repeat(np.clip(self._strip(image) / (1.2 * white), 0, 1)[..., None], 3, axis=-1)

    def _jpeg(self, colours: np.ndarray) -> bytes:
        buffer = io.BytesIO()
        Image.fromarray((255 * colours * self._visible[..., None]).astype(np.uint8)).save(
            buffer, "jpeg", quality=82, subsampling=0
        )
        return buffer.getvalue()

    def anatomy(self, image: np.ndarray, white: float) -> bytes:
        return self._jpeg(self._grey(image, white))

    def difference(self, difference: np.ndarray, reach: float) -> bytes:
        """Mid-grey is no difference, and black is `reach` darker."""
        return self._jpeg(np.clip(0.5 + self._strip(difference) / (2 * reach), 0, 1)[..., None] * np.ones(3))

    def overlay(self, image: np.ndarray, white: float, values: np.ndarray, reach: float) -> bytes:
        """Negative `values` in blue and positive in red, opaque at `reach`."""
        strength = np.clip(self._strip(values) / reach, -1, 1)[..., None]
        colour = np.where(strength < 0, [0.0, 0.45, 1.0], [1.0, 0.2, 0.0])
        return self._jpeg(0.85 * self._grey(image, white) * (1 - np.abs(strength)) + colour * np.abs(strength))

    def outlines(self, image: np.ndarray, white: float, masks: Mapping[str, np.ndarray]) -> bytes:
        """The border of each mask, in the matplotlib colour that is its key."""
        colours = self._grey(image, white)
        for colour, mask in masks.items():
            inside = self._strip(mask) > 0.5
            colours[(inside != np.roll(inside, 1, 0)) | (inside != np.roll(inside, 1, 1))] = matplotlib.colors.to_rgb(
                colour
            )
        return self._jpeg(colours)

    def surfaces(self, image: np.ndarray, white: float, vertices: Mapping[str, np.ndarray]) -> bytes:
        """The `vertices` (n, 3), in voxels, that lie in the slices, in the matplotlib colour that is their key."""
        colours, left = self._grey(image, white), 0
        for axis, (across, up) in enumerate([(1, 2), (0, 2), (0, 1)]):
            bottom = (max(self._shape[1:]) - self._shape[up]) // 2 + self._shape[up]
            for colour, points in vertices.items():
                near = (points - self._start)[
                    np.abs(points[:, axis] - self._start[axis] - self._voxel[axis]) < 0.5
                ] + 0.5
                pixels = (_ZOOM * np.array([bottom - near[:, up], left + near[:, across]])).astype(int)
                colours[*np.clip(pixels.T, 0, np.array(colours.shape[:2]) - 1).T] = matplotlib.colors.to_rgb(colour)
            left += self._shape[across]
        return self._jpeg(colours)


def scan_picture(image: Volume, mask: Volume) -> bytes:
    """A scan in its own space, on 1 mm voxels."""
    inside = shrink(mask, 1.0).data > 0.5
    return Viewer(inside).anatomy(shrink(image, 1.0).data, float(np.percentile(image.data[mask.data], 85)))
