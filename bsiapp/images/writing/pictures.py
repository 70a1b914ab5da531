"""The pictures of a participant's brain."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain, product
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from bsiapp.bids.session import Session
from bsiapp.common.labels import GROUPS, LABELS
from bsiapp.record.kinds import KINDS
from bsiapp.record.layout import FIGURES
from bsiapp.record.model import Picture, Record

from ..imaging.morphology import erode
from ..imaging.parallel import thread_map
from ..imaging.smoothing import smooth
from ..measures.results import Analysis, Hemisphere, VisitLabels
from ..series.scan import Scan
from .change_maps import change_maps
from .viewer import Viewer, scan_picture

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
_DIFFERENCE = 0.15  # of white matter is black or white


class _Drawn(NamedTuple):
    kind: str
    jpeg: bytes
    session: str = ""
    caption: str = ""
    about: Mapping[str, Any] = MappingProxyType({})


def draw_pictures(
    record: Record, scans: Mapping[Session, Sequence[Scan]], main: Analysis | None
) -> list[tuple[Picture, bytes]]:
    """All that the report and the review can show, whatever the visits' times."""
    measured = record.main.sessions
    doubted = {name for each in record.findings if KINDS[each.code].picture == "scan" for name in each.sessions}

    def as_it_lies(visit: Session) -> Iterator[_Drawn]:
        for path, run in zip(visit.scans, scans[visit], strict=True):
            yield _Drawn("scan", scan_picture(run.image, run.mask), visit.session, path.name)

    tasks = [as_it_lies(visit) for visit in scans if visit.session in doubted or visit.session not in measured]
    if main:
        artist = _Artist(main, measured)
        tasks += [artist.of_all({KINDS[each.code].picture for each in record.findings})]
        tasks += [artist.maps(), *map(artist.of_visit, measured)]
    name, counts, pictures = record.participant, Counter[tuple[str, str]](), []
    for kind, jpeg, session, caption, about in chain.from_iterable(thread_map(list, tasks)):
        counts[kind, session] += 1
        stem = f"{'_'.join(dict.fromkeys((name, session or name)))}_desc-{kind}{counts[kind, session]}"
        pictures.append((Picture(kind, f"{name}/{FIGURES}/{stem}.jpg", session, caption, dict(about)), jpeg))
    return pictures


class _Artist:
    """Of the analysis `main`, whose visits have these `sessions`."""

    def __init__(self, main: Analysis, sessions: Sequence[str]) -> None:
        self._main, self._series, self._sessions = main, main.series, list(sessions)
        self._viewer, self._white = Viewer(main.series.inside), main.series.levels.wm
        self._legend: dict[str, str] = {}
        self._masks: dict[str, np.ndarray] = {}
        for region in main.anatomy.regions:
            group = next((group for group, names in GROUPS.items() if region.name in names), "labels")
            colour = self._legend.setdefault(group, _COLOURS[group])
            if colour not in self._masks:
                self._masks[colour] = np.zeros(main.series.grid.shape, np.float32)
            mask = self._masks[colour][region.box]
            # Regions that fill the brain between them would show no border if they were added up.
            mask[:] = np.maximum(mask, erode(region.core)) if group in ("tissue", "labels") else mask + region.template
        self._viewers = [self._viewer]
        if "hippocampus" in self._legend:
            hippocampi = np.argwhere(self._masks[_COLOURS["hippocampus"]] > 0.2)
            voxel = np.quantile(hippocampi, [0.25, 0.5], axis=0)[[0, 1, 1], [0, 1, 2]]
            self._viewers.append(Viewer(main.series.inside, voxel))

    def _image(self, session: str) -> np.ndarray:
        return self._series.corrected[self._sessions.index(session)]

    def of_visit(self, session: str) -> Iterator[_Drawn]:
        """The visit, and its difference from the only other visit or else from the template, in each set of slices."""
        others = [name for name in self._sessions if name != session]
        yield from (
            _Drawn("aligned", each.anatomy(self._image(session), self._white), session) for each in self._viewers
        )
        differences = self._differences(session, others[0] if len(others) == 1 else None, self._viewers)
        yield from (each._replace(session=session) for each in differences)

    def of_all(self, wanted: Collection[str | None]) -> Iterator[_Drawn]:
        """`wanted` has the kinds of picture that the findings ask for."""
        series, key = self._series, {"key": self._legend}
        yield from self._differences(self._sessions[-1], self._sessions[0], [self._viewer])
        for viewer in self._viewers:
            outlines = viewer.outlines(series.template, self._white, self._masks)
            yield _Drawn("outlines", outlines, "", "The regions that were found.", key)
        if "shown" in wanted:
            shown = Viewer(series.intracranial).outlines(
                series.template * series.coverage, self._white, {"gold": series.inside}
            )
            yield _Drawn("shown", shown, "", "What all visits show, and was measured.")
        if focal := self._main.mended.focal:
            viewer = self._through(focal.changed)
            for n, image in zip(focal.visits, focal.images, strict=True):
                outlines = viewer.outlines(image, self._white, {"red": focal.omitted})
                yield _Drawn("focal", outlines, "", f"{self._sessions[n]}, and what was left out.")
        if (lesions := self._main.mended.lesions) is not None:
            outlines = self._through(lesions).outlines(series.template, self._white, {"red": lesions})
            yield _Drawn("lesions", outlines, "", "The template, with the lesions of all visits filled.")
        yield from self._own_anatomy()

    def _differences(self, session: str, other: str | None, viewers: Sequence[Viewer]) -> Iterator[_Drawn]:
        if len(self._sessions) == 1:
            return iter(())
        before = self._image(other) if other else self._series.template
        difference = smooth(self._image(session) - before, 0.5)
        caption = f"{session} less {other or 'the median of all visits'}. Grey is no difference; lost tissue is dark."
        return (
            _Drawn("difference", each.difference(difference, _DIFFERENCE * self._white), "", caption)
            for each in viewers
        )

    def _through(self, mask: np.ndarray) -> Viewer:
        return Viewer(self._series.intracranial, np.array(np.unravel_index(smooth(mask, 4).argmax(), mask.shape)))

    def _own_anatomy(self) -> Iterator[_Drawn]:
        """The labels and surfaces of the first and last visits, by the methods that find their own."""
        viewer, white = self._viewers[-1], self._white
        numbers = {_COLOURS[group]: [LABELS.get(name, -1) for name in names] for group, names in GROUPS.items()}
        for (method, result), n in product(self._main.results.items(), (0, -1)):
            image, title = self._series.corrected[n], f"{method}, {self._sessions[n]}"
            for found in result.of(VisitLabels) if set(result.changes) != {"brain"} else ():
                masks = {colour: np.isin(found.labels[n], each) for colour, each in numbers.items()}
                yield _Drawn("anatomy", viewer.outlines(image, white, masks), "", title)
            if hemispheres := result.of(Hemisphere):
                inner, outer = (np.vstack([each.surfaces[n][kind] for each in hemispheres]) for kind in (0, 1))
                surfaces = viewer.surfaces(image, white, {"red": outer, "blue": inner})
                yield _Drawn("anatomy", surfaces, "", f"{title}: white surface in blue, pial in red")

    def maps(self) -> Iterator[_Drawn]:
        for method, place, floor, jpeg in change_maps(self._main):
            caption = f"From {self._sessions[0]} to {self._sessions[-1]}, through {place}."
            yield _Drawn("map", jpeg, "", caption, {"method": method, "floor": floor})
