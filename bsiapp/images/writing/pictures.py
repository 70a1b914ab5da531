"""The pictures of a participant's brain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from bsiapp.common.labels import GROUPS, LABELS
from bsiapp.common.volume import Volume, bounding_box

from ..imaging.filters import mean_image
from ..imaging.m_estimators import robust_sd
from ..imaging.morphology import erode
from ..imaging.resample import resample
from ..imaging.smoothing import smooth
from ..measures.analysis import Analysis
from ..measures.results import Deformation, Hemisphere, VisitLabels
from .slices import Viewer

MOST_PICTURES = 16  # of visits, and as many of rejected scans: the page stays under 5 MB
_COLOURS = {
    "brain": "gold",
    "ventricles": "deepskyblue",
    "cortex": "orchid",
    "subcortical": "lime",
    "hippocampus": "red",
    "lobes": "orange",
    "tissue": "aquamarine",
    "labels": "white",
}
_MAP_BLUR_MM = 4.0
_REACHES = (5, 10, 20, 50)  # of a colour bar, in percent
_DIFFERENCE = 0.15  # of white matter is black or white


@dataclass(frozen=True)
class Map:
    """A picture whose colours are opaque at `reach` percent `of` something, and fade under its noise's `floor`."""

    url: str
    reach: int
    of: str
    floor: float


class Pictures:
    """Of the analysis `main`, whose visits have these `sessions`."""

    def __init__(self, main: Analysis, sessions: Sequence[str]) -> None:
        self._main, self._series, self._sessions = main, main.series, list(sessions)
        self._viewer, self._white = Viewer(main.series.inside), main.series.levels.wm
        self.legend: dict[str, str] = {}
        self._masks: dict[str, np.ndarray] = {}
        for region in main.anatomy.regions:
            group = next((group for group, names in GROUPS.items() if region.name in names), "labels")
            colour = self.legend.setdefault(group, _COLOURS[group])
            if colour not in self._masks:
                self._masks[colour] = np.zeros(main.series.grid.shape, np.float32)
            mask = self._masks[colour][region.box]
            # Regions that fill the brain between them would show no border if they were added up.
            mask[:] = np.maximum(mask, erode(region.core)) if group in ("tissue", "labels") else mask + region.template
        self._viewers = [self._viewer]
        if "hippocampus" in self.legend:
            hippocampi = np.argwhere(self._masks[_COLOURS["hippocampus"]] > 0.2)
            voxel = np.quantile(hippocampi, [0.25, 0.5], axis=0)[[0, 1, 1], [0, 1, 2]]
            self._viewers.append(Viewer(main.series.inside, voxel))

    def _image(self, session: str) -> np.ndarray:
        return self._series.corrected[self._sessions.index(session)]

    def visit(self, session: str) -> str:
        return self._viewer.anatomy(self._image(session), self._white)

    def visits(self) -> dict[str, str]:
        shown = np.unique(np.linspace(0, len(self._sessions) - 1, MOST_PICTURES).round().astype(int))
        return {self._sessions[n]: self.visit(self._sessions[n]) for n in shown}

    def difference(self, sessions: Sequence[str]) -> tuple[str, str]:
        """A caption and a picture: of two visits, of one against the template, or else of the first and last."""
        names = list(sessions) or [self._sessions[0], self._sessions[-1]]
        other = names[0] if len(names) == 2 else None
        url = self._differences(names[-1], other, [self._viewer])[0]
        return (
            f"{names[-1]} less {other or 'the median of all visits'}. Grey is no difference; lost tissue is dark.",
            url,
        )

    def _differences(self, session: str, other: str | None, viewers: Sequence[Viewer]) -> list[str]:
        before = self._image(other) if other else self._series.template
        difference = smooth(self._image(session) - before, 0.5)
        return [each.difference(difference, _DIFFERENCE * self._white) for each in viewers]

    def for_review(self, session: str) -> dict[str, list[str]]:
        """The visit, and its difference from the only other visit or else from the template, in each set of slices."""
        others = [name for name in self._sessions if name != session]
        return {
            "aligned": [each.anatomy(self._image(session), self._white) for each in self._viewers],
            "difference": self._differences(session, others[0] if len(others) == 1 else None, self._viewers),
        }

    def shown(self) -> str:
        series = self._series
        viewer = Viewer(series.intracranial)
        return viewer.outlines(series.template * series.coverage, self._white, {"gold": series.inside})

    def focal_change(self) -> dict[str, str]:
        """Two visits through the place, by caption."""
        if not (focal := self._main.mended.focal):
            return {}
        viewer = self._through(focal.changed)
        return {
            f"{self._sessions[n]}, and what was left out.": viewer.outlines(image, self._white, {"red": focal.omitted})
            for n, image in zip(focal.visits, focal.images, strict=True)
        }

    def lesions(self) -> dict[str, str]:
        if (lesions := self._main.mended.lesions) is None:
            return {}
        url = self._through(lesions).outlines(self._series.template, self._white, {"red": lesions})
        return {"The template, with the lesions of all visits filled.": url}

    def _through(self, mask: np.ndarray) -> Viewer:
        return Viewer(self._series.intracranial, np.array(np.unravel_index(smooth(mask, 4).argmax(), mask.shape)))

    def outlines(self) -> list[str]:
        return [each.outlines(self._series.template, self._white, self._masks) for each in self._viewers]

    @property
    def has_own_anatomy(self) -> bool:
        """Whether any method finds its own."""
        return any(result.of(VisitLabels) or result.of(Hemisphere) for result in self._main.results.values())

    def anatomy_of_visits(self) -> Iterator[tuple[str, str]]:
        """The labels and surfaces of the first and last visits."""
        viewer, white = self._viewers[-1], self._white
        numbers = {_COLOURS[group]: [LABELS.get(name, -1) for name in names] for group, names in GROUPS.items()}
        for (method, result), n in product(self._main.results.items(), (0, -1)):
            image, title = self._series.corrected[n], f"{method}, {self._sessions[n]}"
            for found in result.of(VisitLabels) if set(result.changes) != {"brain"} else ():
                masks = {colour: np.isin(found.labels[n], each) for colour, each in numbers.items()}
                yield title, viewer.outlines(image, white, masks)
            if hemispheres := result.of(Hemisphere):
                inner, outer = (np.vstack([each.surfaces[n][kind] for each in hemispheres]) for kind in (0, 1))
                url = viewer.surfaces(image, white, {"red": outer, "blue": inner})
                yield f"{title}: white surface in blue, pial in red", url

    def map(self, method: str) -> Map | None:
        """The whole brain from the first visit to the last, if the method shows it."""
        result, grid = self._main.results[method], self._series.grid
        change = result.changes.get("brain")
        if deformation := next((each for each in result.of(Deformation) if each.site == "brain"), None):
            first, last = (deformation.volumes(n) for n in (0, -1))
            growth = 100 * resample(Volume(last - first, deformation.grid.affine), grid).data
            tissue = mean_image(self._series.tissue) > 0.5
            ventricles = self._masks.get(_COLOURS["ventricles"], np.zeros_like(growth)) > 0.5
            # Each alone: smoothed together, loss and the fluid that replaces it would cancel.
            percent = np.where(ventricles, _smooth_within(growth, ventricles), _smooth_within(growth, tissue))
            most = np.percentile(np.abs(percent[tissue]), 98)
            floor = 2 * robust_sd(percent[tissue] - np.median(percent[tissue]))
            reach, of = next((each for each in _REACHES if each >= most), _REACHES[-1]), "of the local volume"
        elif change and change.shift:
            shift = np.zeros(grid.shape, np.float32)
            shift[change.box] = change.shift(0, len(change.volumes_ml) - 1)
            percent, reach, of = 100 * smooth(shift, _MAP_BLUR_MM / 2), _REACHES[1], "of a voxel"
            floor = 2 * robust_sd(percent[shift != 0] - np.median(percent[shift != 0])) if shift.any() else 0.0
        else:
            return None
        fourth = np.square(np.square(percent))
        faded = percent * fourth / (fourth + np.float32(floor**4 + 1e-12))
        return Map(self._viewer.overlay(self._series.template, self._white, faded, reach), reach, of, floor)


def _smooth_within(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    out = np.zeros(mask.shape, np.float32)
    if mask.any():
        inside = mask[box := bounding_box(mask, 1)]
        out[box] = smooth(values[box] * inside, _MAP_BLUR_MM) / np.maximum(smooth(inside, _MAP_BLUR_MM), 1e-6) * inside
    return out
