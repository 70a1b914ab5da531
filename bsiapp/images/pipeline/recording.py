"""The methods' results, as the record holds them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from bsiapp.record.layout import THICKNESS, VOLUMES
from bsiapp.record.model import Volumes

from ..measures.results import Change, Hemisphere, Result, VisitLabels


def recorded(results: Mapping[str, Result]) -> list[Volumes]:
    return [_recorded(method, *each) for method, result in results.items() for each in result.changes.items()]


def _recorded(method: str, region: str, change: Change) -> Volumes:
    ml, error = np.asarray(change.volumes_ml, float), change.uncertainty
    return Volumes(
        method,
        region,
        ml.tolist(),
        None if np.array_equal(change.change_ml, ml[None] - ml[:, None]) else change.change_ml.tolist(),
        None if change.dice is None else change.dice.tolist(),
        error.variance.tolist() if error else None,
        float(error.relative) if error else 0.0,
        error.noise.tolist() if error and error.noise is not None else None,
    )


def further_tables(sessions: Sequence[str], results: Mapping[str, Result]) -> dict[str, list[list[Any]]]:
    """The volumes of the methods that segment each visit, and each parcel's thickness and area."""
    tables = defaultdict(list)
    for method, result in results.items():
        for labels in result.of(VisitLabels):
            volumes = {name: each.volumes_ml for name, each in result.changes.items()}
            for (n, session), (name, ml) in product(
                enumerate(sessions), [*volumes.items(), ("intracranial", labels.intracranial_ml)]
            ):
                tables[VOLUMES].append([session, method, name, float(ml[n])])
        for name, (area, means) in (each for side in result.of(Hemisphere) for each in side.by_parcel().items()):
            tables[THICKNESS] += [[session, name, float(mm), area] for session, mm in zip(sessions, means, strict=True)]
    return dict(tables)
