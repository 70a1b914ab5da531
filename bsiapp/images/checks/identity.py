"""Whether all of a participant's scans show one head, the same way round."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bsiapp.common.volume import Volume

from ..imaging.parallel import thread_map
from ..registration.common_space import same_head_correlation
from ..series.scan import Scan

SAME_HEAD = 0.5
_FLIP = np.diag([-1.0, 1, 1, 1])


@dataclass(frozen=True)
class Identity:
    """`matches` says that a scan is of the participant's head; `mirrored` that it is, but flipped left to right."""

    correlation: float
    matches: bool
    mirrored: bool = False


def identify(scans: Sequence[Scan]) -> list[Identity]:
    """Sort the scans into heads. The participant's is the one with the most scans; in a tie there is none."""
    if len(scans) == 1:
        return [Identity(1.0, True)]
    pyramids = thread_map(lambda scan: scan.coarse, scans)
    # In an order that depends on their content alone.
    remaining = sorted(range(len(scans)), key=lambda n: float(pyramids[n].levels[8].data.sum()))
    heads: list[dict[int, float]] = []
    while remaining:
        first = remaining.pop(0)
        found = thread_map(partial(same_head_correlation, pyramids[first]), [pyramids[n] for n in remaining])
        same = {n: value for n, value in zip(remaining, found, strict=True) if value >= SAME_HEAD}
        heads.append({first: max(same.values(), default=0.0)} | same)
        remaining = [n for n in remaining if n not in same]
    heads.sort(key=len, reverse=True)
    tied = len(heads) > 1 and len(heads[0]) == len(heads[1])
    identities = {n: Identity(value, not tied) for n, value in heads[0].items()}
    reference = pyramids[next(iter(heads[0]))]
    for n in (n for head in heads[1:] for n in head):
        image, mask = (Volume(each.data, _FLIP @ each.affine) for each in (scans[n].image, scans[n].mask))
        mirrored = same_head_correlation(reference, Scan(image, mask).coarse) >= SAME_HEAD
        identities[n] = Identity(same_head_correlation(reference, pyramids[n]), False, mirrored)
        if tied:
            identities |= dict.fromkeys(heads[0], identities[n])
    return [identities[n] for n in range(len(scans))]
