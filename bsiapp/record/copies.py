"""One scan that is filed twice: under two visits, or two people. Nothing tells which place is right, so both fail."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import PurePosixPath
from typing import NamedTuple

from .model import Observation, Record

_NO_RESIDUAL_PERCENT = 0.02  # two acquisitions differ by their noise at least
_MOST_NAMED = 5


class Place(NamedTuple):
    """Where a scan is filed, with the checksum that its file had."""

    participant: str
    session: str
    path: str
    sha256: str | None

    @property
    def name(self) -> str:
        return PurePosixPath(self.path).name


def marks_of(record: Record) -> Iterator[tuple[str, Place]]:
    """Places that share a mark hold one scan: by its bytes, its voxels, or what registration left between them."""
    places = defaultdict(list)
    for session, sources in record.inputs.scans.items():
        for source in (each for each in sources if each.name in record.runs[session]):
            places[session].append(place := Place(record.participant, session, source.path, source.sha256))
            yield from ((mark, place) for mark in (source.sha256, record.runs[session][source.name]) if mark)
    for pair in record.metrics.get("Pairs", ()):
        if pair["ResidualPercent"] < _NO_RESIDUAL_PERCENT:
            mark = " ".join([record.participant, *pair["Sessions"]])
            yield from ((mark, place) for session in pair["Sessions"] for place in places[session])


def copy_findings(
    marks: Iterable[tuple[str, Place]], counts: Callable[[Place], bool] = lambda _: True
) -> dict[str, list[Observation]]:
    """By participant. Only a place that still `counts` is a copy, or has one."""
    sharing: dict[str, set[Place]] = defaultdict(set)
    twins: dict[Place, set[Place]] = defaultdict(set)
    for mark, place in marks:
        sharing[mark].add(place)
    for places in (each for each in sharing.values() if len(each) > 1):
        counted = sorted(filter(counts, places), key=lambda each: each.path)
        for place in counted:
            twins[place] |= {*islice((other for other in counted if other[:2] != place[:2]), _MOST_NAMED)}
    findings = defaultdict(list)
    for place in sorted((place for place in twins if twins[place]), key=lambda each: each.path):
        values = {"scan": place.name, "others": sorted(each.name for each in twins[place])}
        findings[place.participant].append(Observation("copy", "fail", values, (place.session,)))
    return dict(findings)
