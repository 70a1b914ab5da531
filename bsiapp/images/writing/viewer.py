"""Slices of brains, as JPEG. All are cut to the inside of the skull, so that none shows a face."""

import io
from collections.abc import Mapping
from itertools import pairwise

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from bsiapp.common.volume import SLICE_SIDES, Volume, bounding_box

from ..imaging.filters import shrink
from ..imaging.morphology import dilate

_ZOOM = 2
_SHOWN_MM = 2
_FONT = f"{matplotlib.get_data_path()}/fonts/ttf/DejaVuSans.ttf"
_BAR_PX = (400, 14)


class Viewer:
    """Sagittal, coronal and axial slices through one voxel, side by side, with their sides marked."""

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

    def _picture(self, colours: np.ndarray) -> Image.Image:
        picture = Image.fromarray((255 * colours * self._visible[..., None]).astype(np.uint8))
        pen, font, edges = (
            ImageDraw.Draw(picture),
            ImageFont.truetype(_FONT, 15),
            np.cumsum([0, *self._shape[[1, 0, 0]]]),
        )
        for (first, second), (left, right) in zip(SLICE_SIDES, pairwise(_ZOOM * edges), strict=True):
            pen.text((left + 12, 4), first, "white", font, "la")
            pen.text((right - 12, 4), second, "white", font, "ra")
        return picture

    def _jpeg(self, colours: np.ndarray) -> bytes:
        return _encoded(self._picture(colours))

    def anatomy(self, image: np.ndarray, white: float) -> bytes:
        return self._jpeg(self._grey(image, white))

    def difference(self, difference: np.ndarray, reach: float) -> bytes:
        """Mid-grey is no difference, and black is `reach` darker."""
        return self._jpeg(np.clip(0.5 + self._strip(difference) / (2 * reach), 0, 1)[..., None] * np.ones(3))

    def overlay(self, image: np.ndarray, white: float, percent: np.ndarray, reach: float, label: str) -> bytes:
        """From blue at -`reach` to red at `reach`, over a colour bar. White matter has the bar's own colours."""
        scale = matplotlib.colormaps["RdBu_r"]
        shade = 0.4 + 0.6 * np.clip(1.2 * self._grey(image, white), 0, 1)
        slices = self._picture(scale(0.5 + self._strip(percent) / (2 * reach))[..., :3] * shade)
        whole = Image.new("RGB", (max(slices.width, _BAR_PX[0] + 60), slices.height + 64))
        whole.paste(slices)
        left, top = (whole.width - _BAR_PX[0]) // 2, slices.height + 4
        bar = scale(np.linspace(0, 1, _BAR_PX[0])[None], bytes=True)
        whole.paste(Image.fromarray(bar).resize(_BAR_PX), (left, top))
        pen, font = ImageDraw.Draw(whole), ImageFont.truetype(_FONT, 14)
        for share in np.linspace(0, 1, 5):
            x = left + share * (_BAR_PX[0] - 1)
            pen.line([(x, top + _BAR_PX[1]), (x, top + _BAR_PX[1] + 3)], "white")
            tick = {0: "≤ ", 1: "≥ "}.get(share, "") + f"{(2 * share - 1) * reach:+g}".replace("+0", "0")
            pen.text((x, top + _BAR_PX[1] + 4), tick, "white", font, "ma")
        pen.text((whole.width / 2, whole.height - 4), label, "white", font, "md")
        return _encoded(whole)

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


def _encoded(picture: Image.Image) -> bytes:
    picture.save(buffer := io.BytesIO(), "jpeg", quality=82, subsampling=0)
    return buffer.getvalue()


def scan_picture(image: Volume, mask: Volume) -> bytes:
    """A scan in its own space, on 1 mm voxels."""
    inside = shrink(mask, 1.0).data > 0.5
    return Viewer(inside).anatomy(shrink(image, 1.0).data, float(np.percentile(image.data[mask.data], 85)))
