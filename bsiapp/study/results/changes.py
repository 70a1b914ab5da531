"""The change table. Dates and session names meet the measurements here, and nowhere before."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

from ..stats.rows import SHORTEST_RATE_DAYS
from ..tables.session_labels import DAYS_PER_YEAR
from ..tables.visit import Visit

if TYPE_CHECKING:
    from bsiapp.images.measures.results import Result

# A query for the rows that measure atrophy, as opposed to the checks on bias.
MEASURED_CHANGE = "comparison == 'longitudinal' and scheme == 'sym-sinc'"

Row = dict[str, Any]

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
    "region": {"Description": "The region measured; brain is tissue without CSF"},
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
# A table may lack these: earlier releases didn't write them.
LATER_COLUMNS = ("dice", "ci_low_percent", "ci_high_percent", "sd_percent", "volume_to_ml")


def change_rows(participant: str, visits: Sequence[Visit], results: Mapping[str, "Result"]) -> Iterator[Row]:
    """The product's own rows, for each pair of the `visits`, which are in the order of time."""
    for a, b in combinations(range(len(visits)), 2):
        yield from pair_rows(participant, visits[a], visits[b], results, (a, b))


def pair_rows(
    participant: str,
    first: Visit,
    second: Visit,
    results: Mapping[str, "Result"],
    pair: tuple[int, int],
    comparison: str = "longitudinal",
    scheme: str = "sym-sinc",
) -> Iterator[Row]:
    """A row, without `qc`, for each method and region. `pair` gives the two visits' places in the `results`."""
    for method, result in results.items():
        for region, change in result.changes.items():
            volume, gained = float(change.volumes_ml[pair[0]]), float(change.change_ml[pair])
            row, error = pair_row(participant, first, second, method, region, volume, gained), change.uncertainty
            reach = error.half_width(error.variance[pair], row["change_percent"]) if error else math.nan
            yield row | {
                "comparison": comparison,
                "scheme": scheme,
                "dice": math.nan if change.dice is None else float(change.dice[pair]),
                "ci_low_percent": row["change_percent"] - reach,
                "ci_high_percent": row["change_percent"] + reach,
                "sd_percent": 100 * math.sqrt(error.variance[pair]) if error else math.nan,
                "volume_to_ml": float(change.volumes_ml[pair[1]]),
            }


def pair_row(
    participant: str, first: Visit, second: Visit, method: str, region: str, volume: float, gained: float
) -> Row:
    days, percent = 0.0 if first is second else _days_between(first, second), _percent(gained, volume)
    return {
        "participant_id": participant,
        "session_from": first.session,
        "session_to": second.session,
        "comparison": "longitudinal",
        "scheme": "sym-sinc",
        "method": method,
        "region": region,
        "interval_years": days / DAYS_PER_YEAR,
        "volume_from_ml": volume,
        "change_ml": gained,
        "change_percent": percent,
        "spc": _percent(gained, volume + gained / 2),
        "annual_percent": percent * DAYS_PER_YEAR / days if abs(days) >= SHORTEST_RATE_DAYS else math.nan,
    }


def _days_between(first: Visit, second: Visit) -> float:
    return second.time.days - first.time.days if first.time and second.time else math.nan


def _percent(part: float, whole: float) -> float:
    return 100 * part / whole if whole > 0 else math.nan
