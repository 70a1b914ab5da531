"""Short tables for the terminal."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ..record.layout import REVIEW
from ..study.report.group_answer import Answer
from ..study.report.wording import by_interest, in_figures, in_volumes, sentence
from ..study.results.changes import change_table, longest_changes
from ..study.results.summary import VOLUMETRY
from ..study.results.view import Results

_MOST_ROWS = 60
_SCREEN = 16


def print_table(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}")
    print(table.head(_MOST_ROWS).to_string(index=False, na_rep="n/a", float_format="{:.2f}".format))
    if len(table) > _MOST_ROWS:
        print(f"... and {len(table) - _MOST_ROWS} more rows in the output folder")


def print_summaries(summaries: pd.DataFrame, output: Path) -> None:
    """A screen at most: of many regions the most changed, and of many participants the first region."""
    people = {str(name): by_interest(part) for name, part in summaries.groupby("participant_id", sort=False)}
    shown = pd.concat([part.head(max(_SCREEN // len(people), 1)) for part in people.values()])
    if len(people) == 1:
        print(f"\n{sentence(shown.iloc[0].to_dict())}")
    lone = shown["method"] == VOLUMETRY
    for rows, worded, title in (
        (shown[~lone], in_figures, "Change with its 95% CI (negative is shrinkage)"),
        (shown[lone], in_volumes, "Volumes at the only visit"),
    ):
        if len(rows):
            print_table(title, pd.concat([rows["participant_id"].rename("participant"), worded(rows)], axis=1))
    name = next(iter(people)) if len(people) == 1 else "sub-*"
    print(f"\nThe {'report is' if len(people) == 1 else 'reports are'} {output / name}.html")


def print_methods(results: Sequence[Results]) -> None:
    longest = longest_changes(change_table([each.changes for each in results]))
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
        "Each method, from first to last visit",
        longest[list(columns)].rename(columns=columns),
    )


def print_group(answer: Answer, excluded: pd.DataFrame, page: Path) -> None:
    rates, bias = answer.of_interest("meanrates"), answer.of_interest("bias")
    print("\n" + "\n".join(answer.sentences()))
    if len(means := answer.adjusted_means()):
        print_table(f"Adjusted means, percent {answer.span}", means)
    elif len(rates):
        print_table("Percent a year", rates[["method", "region", "group", "n", "mean", "ci_low", "ci_high"]])
    if len(biased := bias[bias["verdict"] == "biased"]):
        print_table("Biased, ml", biased[["test", "method", "region", "scheme", "group", "mean", "ci_low", "ci_high"]])
    if len(excluded):
        print_table("Left out", excluded)
    print(f"\nThe report is {page}")
    if (review := page.with_name("review.html")).exists():
        print(f"To rate the scans, open {review}; or give a blind rater the folder {page.with_name(REVIEW)}")
