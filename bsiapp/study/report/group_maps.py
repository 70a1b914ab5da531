"""The group's maps, as slices of the reference brain."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from matplotlib.figure import Figure
from nibabel.affines import apply_affine
from scipy import ndimage

from bsiapp.common.reference import reference_brain
from bsiapp.common.volume import Volume

_SURVIVES = -np.log10(0.05)
_background = cache(reference_brain)  # every map shows it


@dataclass(frozen=True, eq=False)
class GroupMap:
    """The `images`, by statistic, of a `group` alone or against a `reference`; from `count` participants."""

    group: str
    reference: str | None
    count: int
    images: dict[str, Volume]

    @property
    def _values(self) -> Volume:
        return self.images["difference" if self.reference else "mean"]

    @property
    def _strongest_loss(self) -> np.ndarray:
        data = self.images["t" if self.reference else "mean"].data
        return np.array(np.unravel_index(data.argmin(), data.shape))

    @property
    def caption(self) -> str:
        place = ", ".join(f"{mm:.0f}" for mm in apply_affine(self._values.affine, self._strongest_loss))
        if not self.reference:
            return f"{self.group}: the mean of {self.count}, through its fastest loss, at {place} mm."
        surviving = np.count_nonzero(self.images["logp"].data > _SURVIVES) * self._values.grid.voxel_ml
        found = f"The outlined {surviving:.3g} ml survive" if surviving else "Nothing survives"
        return (
            f"{self.group} less {self.reference}, from {self.count} participants, through the clearest further loss, "
            f"at {place} mm. {found} correction for all voxels."
        )

    def picture(self) -> Figure:
        values, voxel, brain = self._values, self._strongest_loss, _background()
        anatomy = ndimage.affine_transform(
            brain.data, np.linalg.inv(brain.affine) @ values.affine, output_shape=values.data.shape, order=1
        )
        reach = max(
            np.percentile(np.abs(values.data[values.data != 0]), 99.5) if values.data.any() else 0,
            abs(values.data[*voxel]),
            0.1,
        )
        figure = Figure((9.5, 3.1), layout="constrained")
        for axis, panel in enumerate(figure.subplots(1, 3)):
            background, shown = (np.take(each, voxel[axis], axis).T for each in (anatomy, values.data))
            panel.imshow(
                np.where(background > 0, background, 1), "gray", vmin=0, vmax=1, origin="lower", interpolation="bicubic"
            )
            strength = np.clip(2 * np.abs(shown) / reach, 0, 1)
            colours = panel.imshow(
                shown, "RdBu_r", vmin=-reach, vmax=reach, origin="lower", alpha=strength, interpolation="bilinear"
            )
            if (
                self.reference
                and (surviving := np.take(self.images["logp"].data, voxel[axis], axis).T > _SURVIVES).any()
            ):
                panel.contour(surviving, [0.5], colors="gold", linewidths=1)
            panel.axis("off")
        figure.colorbar(colours, ax=figure.axes, shrink=0.8, label="% a year")
        return figure
