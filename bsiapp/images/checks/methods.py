"""The rows that a method is known to get wrong, given what was found of the scans."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

from bsiapp.common.labels import GROUPS
from bsiapp.common.methods import METHODS
from bsiapp.record.model import Observation

from ..measures.results import Result

_A_YEAR = 0.6  # of ageing at 75, in percent of the brain
_HARMLESS_BLUR_MM2 = 0.1  # the BSI reads about 0.4% of the brain for so much


def wrong_rows(
    results: Mapping[str, Result], sessions: Sequence[str], findings: Sequence[Observation]
) -> list[Observation]:
    """`results` has each method's, for these `sessions`."""
    doubts = [each for each in findings if each.level == "warn" and set(each.sessions) <= set(sessions)]
    return [
        failure
        for (method, result), doubt in product(results.items(), doubts)
        for failure in _failures(method, result, sessions, doubt)
    ]


def _failures(method: str, result: Result, sessions: Sequence[str], doubt: Observation) -> Iterator[Observation]:
    if doubt.code == "stripped":
        blind = [region for region in result.changes if region in METHODS[method].blind_when_stripped]
        yield from (Observation("missed-loss", "fail", region=region, method=method) for region in blind)
    elif doubt.code in METHODS[method].misled_by:
        if doubt.code != "sharpness" or doubt.values["size"] > _HARMLESS_BLUR_MM2:
            yield Observation("misled", "fail", {"form": doubt.code}, doubt.sessions, method=method)
    elif doubt.code == "saturation" and METHODS[method].harmonised:
        for region in (region for region in result.changes if region in GROUPS["hippocampus"]):
            yield Observation("misled", "fail", {"form": doubt.code}, doubt.sessions, region, method)
    elif doubt.code == "motion" and (brain := result.changes.get("brain")) and (error := brain.uncertainty):
        # The brain's interval tells how much of the scan the ghosts have spoilt, for every region.
        half_width = error.half_width(2 * error.of_each_visit()[sessions.index(doubt.sessions[0])], 0)
        if half_width > _A_YEAR:
            values = {"form": "brain", "half_width": half_width}
            yield Observation("misled", "fail", values, doubt.sessions, method=method)
