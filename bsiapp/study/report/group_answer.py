"""A study's answer: by which method, in which regions, and in words."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from bsiapp.common.methods import preference

from .wording import MAIN_REGIONS, Row, region_title

MOST_REGIONS = 6
_MOST_SAID = 3


@dataclass(frozen=True, eq=False)
class Answer:
    """Of the group level's `tables`."""

    tables: Mapping[str, pd.DataFrame]

    @cached_property
    def method(self) -> str:
        """The one that bsiapp prefers, or else the first of another tool's."""
        methods = self.tables["meanrates" if len(self.tables["meanrates"]) else "change"]["method"].unique()
        return str(min(methods, key=preference))

    @cached_property
    def by_session(self) -> pd.DataFrame:
        """In a study without rates, the groups' changes between the two sessions that lead."""
        return self.tables["sessionchange"].query("leads") if self.tables["meanrates"].empty else pd.DataFrame()

    @cached_property
    def span(self) -> str:
        """What a percentage is over."""
        return (
            "from {session_from} to {session_to}".format(**self.by_session.iloc[0])
            if len(self.by_session)
            else "a year"
        )

    @cached_property
    def _means(self) -> pd.DataFrame:
        return self.by_session.drop(columns="reference") if len(self.by_session) else self.tables["meanrates"]

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The method's contrasts; or with none, the groups' rates. `estimate` is in percent over the `span`."""
        contrasts, rates = (table[table["method"] == self.method] for table in (self.tables["contrasts"], self._means))
        if contrasts["difference"].notna().any():
            return contrasts.dropna(subset="difference").rename(columns={"difference": "estimate"})
        return rates.dropna(subset="mean").rename(columns={"mean": "estimate"})

    @cached_property
    def regions(self) -> list[str]:
        """The strongest effect first, but the brain before all. Few regions keep their usual order."""
        effects = self.effects
        strength = (effects["estimate"] / (effects["ci_high"] - effects["ci_low"])).abs()
        ranked = effects.loc[strength.sort_values(ascending=False).index, "region"]
        regions = list(dict.fromkeys([*ranked, *self.tables["change"]["region"].unique()]))
        usual = MAIN_REGIONS if len(regions) <= MOST_REGIONS else MAIN_REGIONS[:1]
        return list(dict.fromkeys([*(name for name in usual if name in regions), *regions]))

    def of_interest(self, name: str) -> pd.DataFrame:
        """A table's rows of the method, in the first regions."""
        table = self.ordered(self.tables[name])
        return table[(table["method"] == self.method) & table["region"].isin(self.regions[:MOST_REGIONS])]

    def ordered(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the method's rows first, by region."""
        places = {name: n for n, name in enumerate(self.regions)}
        keys = pd.DataFrame({"other": table["method"] != self.method, "place": table["region"].astype(str).map(places)})
        return table.loc[keys.sort_values(list(keys), kind="stable").index]

    @cached_property
    def leading(self) -> pd.DataFrame:
        """The `effects` that are put in words."""
        effects = self.ordered(self.effects)
        return effects[effects["region"].isin(self.regions[:_MOST_SAID])].head(2 * _MOST_SAID)

    def sentences(self) -> Iterator[str]:
        return (" ".join(filter(None, each)) for each in self.statements())

    def statements(self) -> Iterator[tuple[str, str]]:
        """Each result, and what must be said of anyone who sways it."""
        effects, swayed = self.effects, self.tables.get("influence", pd.DataFrame()).to_dict("records")
        if effects.empty:
            yield "No yearly change could be computed.", ""
        for row in self.leading.to_dict("records"):
            own = (each for each in swayed if (each["region"], each["group"]) == (row["region"], row["group"]))
            yield self._contrast(row) if "reference" in row else self._rate(row), "".join(map(self._swayed, own))
        if "q" in effects and (count := effects["region"].nunique()) > _MOST_SAID:
            found = effects.loc[effects["q"] < 0.05, "region"].nunique()
            yield f"{found} of {count} regions differ at a false discovery rate of 5%.", ""

    def _swayed(self, row: Row) -> str:
        who = row["participant_id"] + (f" {row['session_id']}" if pd.notna(row["session_id"]) else "")
        return (
            f"One {'visit' if pd.notna(row['session_id']) else 'participant'} sways this, {who}: {row['values']}. "
            f"Without it, the {'difference' if pd.notna(row['reference']) else 'change'} is "
            f"{row['estimate_without']:+.2f}% {self.span} (95% interval {row['ci_low_without']:+.2f} to "
            f"{row['ci_high_without']:+.2f}; {_evidence(row['p_without'])}), and not {row['estimate']:+.2f}."
        )

    def _rate(self, row: Row) -> str:
        interval = " (95% interval {ci_low:+.2f} to {ci_high:+.2f})" * bool(pd.notna(row["ci_low"]))
        text = "{name}: {estimate:+.2f}% {span} in {group}" + interval + ", by {method}."
        return text.format(name=region_title(row["region"]), span=self.span, **row)

    def _contrast(self, row: Row) -> str:
        rates = self._means.set_index(["method", "region", "group"])["mean"]
        usual = rates.get((self.method, row["region"], row["reference"]), 0.0)
        difference, low, high, p = (row[name] for name in ("estimate", "ci_low", "ci_high", "p"))
        name, evidence = region_title(row["region"]), _evidence(p)
        if low <= 0 <= high:
            return (
                f"{name}: no clear difference between {row['group']} and {row['reference']}: {difference:+.2f}% "
                f"{self.span} (95% interval {low:+.2f} to {high:+.2f}; {evidence})."
            )
        losing = usual + difference / 2 < 0  # the verb is that of the group which changes faster
        (least, most), way = sorted([abs(low), abs(high)]), "lost" if losing else "gained"
        side = "more" if (difference < 0) == losing else "less"
        return (
            f"{name}: {row['group']} {way} {abs(difference):.2f}% {self.span} {side} "
            f"than {row['reference']} (95% interval {least:.2f} to {most:.2f}; {evidence})."
        )


def _evidence(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
