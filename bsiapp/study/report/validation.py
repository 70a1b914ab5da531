"""The study's validation in words: which method suits it, and what speaks against each."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bsiapp.common.errors import some
from bsiapp.common.labels import region_words
from bsiapp.common.methods import preference
from bsiapp.common.uncertainty import Z95

from ..stats.rows import EVERYONE, MEASURE
from ..stats.validation import FAIR_SLOPES, SLOPES, SPANS, held_too_seldom, is_fair, scatters_too_much
from .wording import MAIN_REGIONS, Row, region_title

_FAIR = "{} to {}".format(*FAIR_SLOPES)
_OF_RESCANS = {
    "n_rescan_pairs": "pairs",
    "false_mean": "mean, %",
    "false_sd": "SD, %",
    "false_p95": "95th percentile, %",
    "detectable": "smallest detectable, %",
    "false_over_slope": "RMS over slope",
    "rank": "rank",
}


@dataclass(frozen=True, eq=False)
class Validation:
    """Of validation.tsv, with its `regions` in the order of interest."""

    table: pd.DataFrame
    regions: Sequence[str]

    @cached_property
    def _overall(self) -> pd.DataFrame:
        return self.table[self.table["scanner"] == EVERYONE]

    @cached_property
    def _places(self) -> dict[str, int]:
        names = dict.fromkeys([*MAIN_REGIONS, "cortex-L", "cortex-R", *self.regions])
        return {name: n for n, name in enumerate(names)}

    def advice(self, most: int) -> Iterator[str]:
        """A sentence or two on each of the first regions that has a slope."""
        tested = self._overall.dropna(subset="slope")
        for region in sorted(tested["region"].unique(), key=self._places.__getitem__)[:most]:
            yield f"{region_title(region)}: {_advice(tested[tested['region'] == region])}"

    def warnings(self, method: str, models: Sequence[str] = tuple(SLOPES)) -> Iterator[str]:
        rows = self._in_order(self.table[self.table["method"] == method]).to_dict("records")
        for model in models:
            slopes = [(row, row[SLOPES[model]]) for row in rows if pd.notna(row[SLOPES[model]])]
            for amount, low in (("little", True), ("much", False)):
                if unfair := [f"{_place(row)} {s:z.2f}" for row, s in slopes if not is_fair(s) and (s < 1) == low]:
                    yield f"{method} reads too {amount} of a known {model}: {some(unfair)}."
        if seldom := [f"{_place(row)} {row['zero_held']:.0%}" for row in rows if held_too_seldom(row)]:
            yield (
                f"The intervals of {method} are too narrow for these rescans. They held zero in: {some(seldom)}. "
                "Between two days, some of that change can be real."
            )
        if wide := [f"{_place(row)} {row['scatter_ratio']:.1f}" for row in rows if scatters_too_much(row)]:
            yield (
                f"The intervals of {method} are too narrow for the scatter about the participants' lines, by so many "
                f"times: {some(wide)}. Day-to-day variation and change that isn't linear add to that scatter."
            )

    def lacking(self) -> list[str]:
        """What the study can't show, and what it would take."""
        counts = Counter(need for note in self._overall["note"] for need in note.split("; ") if need)
        return [
            f"{need[0].upper()}{need[1:]}{' (for some measures)' * (count < len(self._overall))}."
            for need, count in counts.items()
        ]

    def tables(self) -> dict[str, pd.DataFrame]:
        """The parts of the table that have anything, with headers in words."""
        table, overall = self.table, self._overall
        slopes = table[[*MEASURE, "scanner"] if len(overall) < len(table) else MEASURE].assign(
            participants=table["n_recovery"], **{model: _with_interval(table, name) for model, name in SLOPES.items()}
        )
        held = {"held zero between rescans, %": 100 * overall["zero_held"]}
        held["scatter over that predicted"] = _with_interval(overall, "scatter", "scatter_ratio")
        spans = {
            span.replace("_", " "): [
                f"{share:.0%} of {count}" if count else None
                for share, count in overall[[f"smaller_{span}", f"n_pairs_{span}"]].itertuples(index=False)
            ]
            for span in SPANS
        }
        rescanned = overall.loc[overall["n_rescan_pairs"] > 0, [*MEASURE, *_OF_RESCANS]]
        found = {
            "slopes": slopes[table["n_recovery"] > 0],
            "rescans": rescanned.rename(columns=_OF_RESCANS),
            "intervals": overall[MEASURE].assign(**held).dropna(how="all", subset=list(held)),
            "smaller": overall[MEASURE].assign(**spans).dropna(how="all", subset=list(spans)),
        }
        return {name: self._in_order(part).dropna(axis=1, how="all") for name, part in found.items()}

    def _in_order(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.sort_values("region", key=lambda names: names.map(self._places), kind="stable")


def _advice(rows: pd.DataFrame) -> str:
    """`rows` are those of one region that have a slope."""
    fair = rows[rows["slope"].map(is_fair)]
    if fair.empty:
        nearest = rows.loc[(rows["slope"] - 1).abs().idxmin()]
        return (
            f"no method read {_FAIR} of a known change. The nearest was {nearest['method']}: {nearest['slope']:z.2f}."
        )
    fair = fair.sort_values("method", key=lambda names: names.map(preference), kind="stable")
    ranked = fair.dropna(subset="false_over_slope")
    if ranked.empty:
        first, others = fair.iloc[0], list(fair["method"][1:])
        rivals = f" Without enough rescans it can't be ranked against {some(others)}." if others else ""
        return f"{first['method']} suits this study, as far as it shows: it read {_read(first)}.{rivals}"
    # The logarithm of a ratio of two RMS values has an SD of one over the root of their number, if they are unrelated.
    reach = np.exp(Z95 / np.sqrt(ranked["n_rescanned"].astype(float)))
    level = ranked[ranked["false_over_slope"] <= ranked["false_over_slope"].min() * reach]
    first, others = level.iloc[0], list(level["method"][1:])
    rivals = f" Rescans of {_people(first['n_rescanned'])} don't tell it from {some(others)}." if others else ""
    verdict = "suits this study" if others else "suits this study best"
    return (
        f"{first['method']} {verdict}. It read {_read(first)}, and {first['false_rms']:.2g}% (RMS) in rescans.{rivals}"
    )


def _read(row: Row) -> str:
    return f"{row['slope']:.2f} of a known change in {_people(row['n_recovery'])}"


def _people(count: int) -> str:
    return "one participant" if count == 1 else f"{count} participants"


def _place(row: Row) -> str:
    return region_words(row["region"]) + (f" on {row['scanner']}" if row["scanner"] != EVERYONE else "")


def _with_interval(table: pd.DataFrame, stem: str, column: str = "") -> list[str | None]:
    rows = table[[column or stem, f"{stem}_ci_low", f"{stem}_ci_high"]].itertuples(index=False)
    return [
        None if pd.isna(value) else f"{value:z.2f}" + ("" if pd.isna(low) else f" ({low:z.2f} to {high:z.2f})")
        for value, low, high in rows
    ]
