"""Short tables for the terminal."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ..derivatives.reading import longest_changes

_MOST_ROWS = 60


def print_table(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}")
    print(table.head(_MOST_ROWS).to_string(index=False, na_rep="n/a", float_format="{:.2f}".format))
    if len(table) > _MOST_ROWS:
        print(f"... and {len(table) - _MOST_ROWS} more rows in the output folder")


def print_results(changes: pd.DataFrame) -> None:
    longest = longest_changes(changes)
    columns = {
        "participant_id": "participant",
        "session_from": "from",
        "session_to": "to",
        "region": "region",
        "method": "method",
        "change_ml": "ml",
        "change_percent": "%",
        "annual_percent": "%/year",
        "qc": "qc",
    }
    print_table(
        "Change from first to last visit (negative is shrinkage)",
        longest[list(columns)].rename(columns=columns),
    )


def print_group(tables: Mapping[str, pd.DataFrame], page: Path) -> None:
    rates, bias = tables["meanrates"], tables["bias"]
    if len(rates):
        print_table("Percent a year", rates[["method", "region", "group", "n", "mean", "ci_low", "ci_high"]])
    if len(biased := bias[bias["verdict"] == "biased"]):
        print_table("Biased, ml", biased[["test", "method", "region", "scheme", "group", "mean", "ci_low", "ci_high"]])
    if len(excluded := tables["excluded"]):
        print_table("Left out", excluded)
    print(f"\nThe report is {page}")
