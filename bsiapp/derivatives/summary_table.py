"""The columns of a participant's summary: one answer for each region."""

from typing import Any

from ..study.results.changes import COLUMNS as CHANGE

COLUMNS: dict[str, dict[str, Any]] = {
    "region": CHANGE["region"],
    "method": {"Description": "robust; without it, the best of the methods that ran"},
    "n_visits": {"Description": "The number of visits that were measured"},
    "interval_years": {"Description": "From the first measured visit to the last", "Units": "year"},
    "volume_ml": {"Description": "The region's volume at the first measured visit", "Units": "mL"},
    "change_percent": {"Description": "From the first measured visit to the last; negative is shrinkage", "Units": "%"},
    "ci_low_percent": CHANGE["ci_low_percent"],
    "ci_high_percent": CHANGE["ci_high_percent"],
    "annual_percent": {
        "Description": "The slope of a line through all dated visits, weighted by their precision, over the line's "
        "first volume; n/a if they span under 30 days",
        "Units": "%/year",
    },
    "annual_ci_low": {"Description": "The lower end of the 95% interval of annual_percent", "Units": "%/year"},
    "annual_ci_high": {"Description": "The upper end of that interval", "Units": "%/year"},
    "qc": CHANGE["qc"] | {"Description": "Quality control, over all visits"},
    "reason": {"Description": "Why qc is not pass"},
    "intracranial_ml": {
        "Description": "The volume inside the skull, in every row; n/a if a scan is stripped or cuts it",
        "Units": "mL",
    },
    "brain_fraction": {
        "Description": "Brain tissue at the first measured visit over intracranial_ml, in every row",
        "Units": "1",
    },
    "day_to_day_percent": {
        "Description": "The bound, either way, that change_percent stays within for 95% of people whose brain only "
        "varies from day to day; the measurement's error is included",
        "Units": "%",
    },
}
# Earlier releases didn't write these.
LATER_COLUMNS = ("day_to_day_percent",)
