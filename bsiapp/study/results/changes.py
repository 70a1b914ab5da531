"""The change table. Order and times meet the measurements here, and nowhere else."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bsiapp.common.labels import LESIONS, both_sides
from bsiapp.common.methods import LESION_MASKS, METHODS
from bsiapp.common.uncertainty import Z95
from bsiapp.record.model import MAIN, Comparison, Record, Volumes

from ..stats.rows import SHORTEST_RATE_DAYS
from ..tables.session_labels import DAYS_PER_YEAR
from ..tables.visit import Visit

# A query for the rows that measure atrophy, as opposed to the checks on bias.
MEASURED_CHANGE = "comparison == '{}' and scheme == '{}'".format(*MAIN)

COLUMNS: dict[str, dict[str, Any]] = {
    "participant_id": {"Description": "The participant"},
    "session_from": {"Description": "The earlier visit"},
    "session_to": {"Description": "The later visit"},
    "comparison": {
        "Description": "What was compared",
        "Levels": {
            "longitudinal": "Two visits, earlier to later",
            "reversed": "A second run with the visits in reverse order, later to earlier",
            "rescan": "Two runs of one session, in a random order",
        },
    },
    "scheme": {
        "Description": "How the scans were brought together",
        "Levels": {
            "sym-sinc": "All resampled to their mean space by windowed sinc",
            "sym-linear": "A control: the same, by trilinear interpolation",
            "asym-sinc": "A control: the second resampled onto the first by windowed sinc",
            "asym-linear": "A control: the same, by trilinear interpolation",
        },
    },
    "method": {"Description": "The measure of change"},
    "region": {"Description": "The region measured; brain is tissue without CSF; one without -L or -R is both sides"},
    "interval_years": {"Description": "Days between the visits over 365.25", "Units": "year"},
    "volume_from_ml": {"Description": "The region's volume at the earlier visit", "Units": "mL"},
    "change_ml": {"Description": "Change in volume; negative is shrinkage", "Units": "mL"},
    "change_percent": {"Description": "Change as a percentage of the earlier volume", "Units": "%"},
    "spc": {
        "Description": "Change as a percentage of the mean volume: the earlier one plus half the change",
        "Units": "%",
    },
    "annual_percent": {
        "Description": "change_percent a year; n/a for an interval that is unknown or under 30 days",
        "Units": "%/year",
    },
    "qc": {
        "Description": "Quality control; the reasons are in the participant's desc-qc_metrics.json",
        "Levels": {"pass": "No finding", "warn": "Inspect before use", "fail": "Do not use"},
    },
    "dice": {"Description": "The overlap of the two visits' labels, for the segmentation methods", "Units": "1"},
    "ci_low_percent": {"Description": "The lower end of the 95% interval of change_percent, for robust", "Units": "%"},
    "ci_high_percent": {"Description": "The upper end of that interval", "Units": "%"},
    "sd_percent": {
        "Description": "The SD that change_percent would have had nothing changed, for robust",
        "Units": "%",
    },
    "volume_to_ml": {
        "Description": "The region's volume at the later visit; for a BSI, not exactly the earlier one plus the change",
        "Units": "mL",
    },
}
NUMBERS = [name for name, about in COLUMNS.items() if "Units" in about]
_KEYS = ("session_from", "session_to", "comparison", "scheme", "method", "region")

Columns = dict[str, np.ndarray]  # a table, at a small part of a DataFrame's cost
_Row = tuple[Any, ...]  # the keys; and the two volumes, the change, the overlap, the variance and the relative SD


def change_columns(record: Record, visits: Sequence[Visit]) -> Columns:
    """All but `qc`. The `visits` are the record's sessions in the order of time."""
    order = [visit.session for visit in visits]
    rows = [*_main_rows(record, order)]
    rows += [row for each in record.comparisons if (each.kind, each.scheme) != MAIN for row in _test_rows(each, order)]
    cells = np.array(rows, object).reshape(len(rows), len(_KEYS) + 6).T
    before, after, gained, dice, variance, relative = cells[len(_KEYS) :].astype(float)
    when = {visit.session: visit.time.days if visit.time else math.nan for visit in visits}
    days = np.array([0.0 if first == second else when[second] - when[first] for first, second, *_ in rows])
    percent, sd = _percent(gained, before), 100 * np.sqrt(variance)
    reach = Z95 * np.hypot(sd, relative * percent)
    return dict(zip(_KEYS, cells, strict=False)) | {
        "participant_id": np.full(len(rows), record.participant, object),
        "interval_years": days / DAYS_PER_YEAR,
        "volume_from_ml": before,
        "change_ml": gained,
        "change_percent": percent,
        "spc": _percent(gained, before + gained / 2),
        "annual_percent": percent * DAYS_PER_YEAR / np.where(np.abs(days) >= SHORTEST_RATE_DAYS, days, np.nan),
        "dice": dice,
        "ci_low_percent": percent - reach,
        "ci_high_percent": percent + reach,
        "sd_percent": sd,
        "volume_to_ml": after,
    }


def change_table(parts: Sequence[Columns]) -> pd.DataFrame:
    empty = {name: np.empty(0, float if name in NUMBERS else object) for name in COLUMNS}
    return pd.DataFrame({name: np.concatenate([each[name] for each in [empty, *parts]]) for name in COLUMNS})


def _main_rows(record: Record, order: Sequence[str]) -> Iterator[_Row]:
    """A pair with a visit that was not measured has rows without numbers."""
    main, settings = outcomes(record), record.settings
    asked = [(method, region) for method in settings.methods for region in settings.regions_of(method)]
    keys = dict.fromkeys([*asked, *((each.method, each.region) for each in main.volumes)])
    for pair in combinations(order, 2):
        if {*pair} <= {*main.sessions}:
            yield from _pair_rows(main, main.sessions.index(pair[0]), main.sessions.index(pair[1]), main.kind)
        else:  # with only labels asked for and no visit measured, no label's name is known
            yield from ((*pair, *MAIN, *key, *[math.nan] * 6) for key in keys or [(settings.methods[0], "brain")])


def _test_rows(test: Comparison, order: Sequence[str]) -> Iterator[_Row]:
    places, test = [order.index(session) for session in test.sessions], with_both_sides(test)
    if test.kind == "rescan":
        yield from _pair_rows(test, 0, 1, test.kind)
    elif test.scheme.startswith("asym"):  # which scan stayed on its own voxels is what it tests, so it isn't turned
        yield from _pair_rows(test, 0, 1, "longitudinal" if places[0] < places[1] else "reversed")
    else:
        for a, b in combinations(
            sorted(range(len(places)), key=places.__getitem__, reverse=test.kind == "reversed"), 2
        ):
            yield from _pair_rows(test, a, b, test.kind)


def _pair_rows(compared: Comparison, a: int, b: int, kind: str) -> Iterator[_Row]:
    about = compared.sessions[a], compared.sessions[b], kind, compared.scheme
    for each in compared.volumes:
        if not math.isnan(gained := each.gained(a, b)):
            dice, variance = (matrix[a][b] if matrix else math.nan for matrix in (each.dice, each.variance))
            yield *about, each.method, each.region, each.before(a, b), each.ml[b], gained, dice, variance, each.relative


def _percent(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return 100 * part / np.where(whole > 0, whole, np.nan)


def longest_changes(changes: pd.DataFrame) -> pd.DataFrame:
    """Each participant's rows from the first measured visit to the last; with none measured, failed ones."""
    changes = changes.query(MEASURED_CHANGE).reset_index(drop=True)
    measured = changes["change_ml"].notna()
    changes = changes[measured | ~measured.groupby(changes["participant_id"]).transform("any")]
    first = changes["session_from"] == changes.groupby("participant_id")["session_from"].transform("first")
    return changes[first].groupby(["participant_id", "region", "method"], sort=False).tail(1)


def outcomes(record: Record) -> Comparison:
    """Its main comparison, with both kinds. A visit without a mask of its own has no volume of lesions."""
    main, visits = with_both_sides(record.main), record.metrics.get("Visits", {})
    ml = [visits.get(session, {}).get("LesionMl", np.nan) for session in main.sessions]
    return replace(main, volumes=main.volumes + [Volumes(LESION_MASKS, LESIONS, ml)] * int(np.isfinite(ml).sum() > 1))


def with_both_sides(compared: Comparison) -> Comparison:
    """With the sum of each pair of volumes, after the pair. Thicknesses don't add up."""
    own = {(each.method, each.region): each for each in compared.volumes}
    sums = {
        (method, right): [_sum(name, own[method, left], own[method, right])]
        for method in {method for method, _ in own if method in METHODS and METHODS[method].dimensions == 3}
        for name, (left, right) in both_sides({region for each, region in own if each == method}).items()
    }
    return replace(compared, volumes=[each for key in own for each in (own[key], *sums.get(key, ()))])


def _sum(region: str, *sides: Volumes) -> Volumes:
    """The sides' noise is independent, so its variances add. Their other errors have one cause, so those SDs add."""
    ml, visits = np.array([each.ml for each in sides]), range(len(sides[0].ml))
    total = Volumes(sides[0].method, region, ml.sum(axis=0).tolist())
    if any(each.change for each in sides):
        total = replace(total, change=[[sum(each.gained(a, b) for each in sides) for b in visits] for a in visits])
    if not all(each.variance for each in sides):
        return total
    shares = np.nanmean(ml, axis=1) / np.nanmean(ml, axis=1).sum()
    variances = np.array([each.variance for each in sides])
    noise = np.array([each.noise or np.zeros_like(variances[0]) for each in sides])
    variance = np.tensordot(shares**2, noise, 1) + np.tensordot(shares, np.sqrt(np.abs(variances - noise)), 1) ** 2
    return replace(total, variance=variance.tolist(), relative=float(shares @ [each.relative for each in sides]))
