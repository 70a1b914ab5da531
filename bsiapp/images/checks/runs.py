"""What is wrong with single scans."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import apply_affine

from bsiapp.bids.protocol import named_agent
from bsiapp.bids.sidecars import Sidecar
from bsiapp.common.volume import Volume, bounding_box
from bsiapp.record.model import Observation

from ..anatomy.tissue import tissue_levels
from ..imaging.filters import shrink
from ..imaging.morphology import erode
from ..imaging.parallel import thread_map
from ..imaging.resample import resample
from ..imaging.smoothing import smooth
from ..intensity.movement import MOVED, movement
from ..series.scan import Scan
from .slices import EVEN, Gap, extreme_gaps

_CLIPPED = {"fail": 0.05, "warn": 0.01}
_COPIED_GAP, _SKIPPED_GAP = 0.1, 1.4  # whole stacks stay between 0.9 and 1.2
_PLANES = ("sagittal", "coronal", "axial")
_ENHANCED_ML, _SUSPECT_ML = 3.0, 0.7  # plain scans stay under 0.5

_BRIGHT = 1.3  # of the white matter nearby
_COARSE_MM, _NEARBY_MM = 2.0, 12.0


@dataclass(frozen=True, eq=False)
class Run:
    """One scan and its measures. `least_bright_ml` is the least `bright_ml` among the participant's scans."""

    path: Path
    scan: Scan
    sidecar: Sidecar
    movement: float
    bright_ml: float
    least_bright_ml: float
    gaps: tuple[Gap, Gap] = (EVEN, EVEN)

    @property
    def agent(self) -> dict[str, Any]:
        """The evidence that it had a contrast agent, if there is any."""
        if named := named_agent(self.path, self.sidecar):
            return {"form": "named", "entry": named}
        least = self.least_bright_ml
        shows = self.bright_ml > _ENHANCED_ML and (least > _ENHANCED_ML or self.bright_ml > 2 * least)
        return {"form": "bright", "ml": self.bright_ml} if shows else {}

    @property
    def metrics(self) -> dict[str, float]:
        measures = {"Movement": self.movement, "BrightMl": self.bright_ml, "ClippedPercent": 100 * self.scan.clipped}
        measures |= {"LeastSliceGap": self.gaps[0].ratio, "GreatestSliceGap": self.gaps[1].ratio}
        return {name: round(value, 4) for name, value in measures.items()}

    def _place(self, gap: Gap) -> dict[str, Any]:
        middle = np.where(np.arange(3) == gap.axis, gap.after, np.array(self.scan.image.data.shape) / 2)
        mm = apply_affine(self.scan.image.affine, middle)[gap.axis]
        return {"plane": _PLANES[gap.axis], "axis": "xyz"[gap.axis], "mm": round(float(mm))}

    def findings(self, session: str) -> Iterator[Observation]:
        """The gravest kinds first."""
        (least, greatest), clipped = self.gaps, float(self.scan.clipped)

        def found(code: str, level: str, **values: Any) -> Observation:
            return Observation(code, level, {"scan": self.path.name} | values, (session,))

        if least.ratio < _COPIED_GAP:
            yield found("slices", "fail", form="doubled", **self._place(least))
        elif greatest.ratio > _SKIPPED_GAP:
            yield found("slices", "fail", form="jump", **self._place(greatest))
        if level := _level(clipped, _CLIPPED):
            yield found("saturation", level, share=clipped)
        if not self.agent and self.bright_ml > _SUSPECT_ML + 2 * self.least_bright_ml:
            yield found("contrast-agent", "warn", form="suspected", ml=self.bright_ml)
        if self.movement > MOVED:
            yield found("motion", "warn", step=self.movement)
        if self.scan.wrapped:
            yield found("overflow", "note", voxels=int(self.scan.wrapped))


def _level(value: float, limits: Mapping[str, float]) -> str | None:
    return next((level for level, most in limits.items() if value > most), None)


def examine_runs(scans: Mapping[Path, Scan], sidecars: Mapping[Path, Sidecar]) -> dict[Path, Run]:
    """All `scans` of a participant."""
    moved = movement(thread_map(lambda scan: scan.steps, scans.values()))
    bright = thread_map(lambda scan: bright_ml(scan.image, scan.mask), scans.values())
    gaps = thread_map(lambda scan: extreme_gaps(scan.image, scan.mask), scans.values())
    return {
        path: Run(path, scan, sidecars[path], step, ml, min(bright), gap)
        for (path, scan), step, ml, gap in zip(scans.items(), moved, bright, gaps, strict=True)
    }


def bright_ml(image: Volume, mask: Volume) -> float:
    """The volume inside `mask` that is far brighter than white matter. Without an agent, only arteries are."""
    box = bounding_box(mask.data, 2)
    image, mask = (Volume(each.crop(box).data, each.crop(box).affine) for each in (image, mask))
    coarse = shrink(image, _COARSE_MM)
    inside = resample(mask, coarse.grid).data > 0.5
    levels = tissue_levels(coarse.data, inside)
    white = erode((coarse.data > levels.wall) & inside)
    total, weight = smooth(np.stack([coarse.data * white, white]), _NEARBY_MM / _COARSE_MM)
    nearby = resample(coarse.with_data((total + 1e-3 * levels.wm) / (weight + 1e-3)), image.grid, outside=None).data
    bright = smooth(image.data, 0.5 / image.grid.spacing) > _BRIGHT * nearby
    return np.count_nonzero(bright & mask.data) * image.grid.voxel_ml
