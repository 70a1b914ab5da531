"""A study's answer: by which method, in which regions, and in words."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bsiapp.common.methods import LESION_MASKS, preference

from ..results.rate import healthy_rates
from ..stats.basic import holm
from ..stats.linearity import BENT
from ..stats.rows import MEASURE
from .wording import MAIN_REGIONS, Row, region_title

MOST_REGIONS = 6
_MOST_SAID = 3


@dataclass(frozen=True, eq=False)
class Answer:
    """Of the group level's `tables`, with the region that was `asked` to be the primary outcome."""

    tables: Mapping[str, pd.DataFrame]
    asked: str | None = None

    @cached_property
    def primary(self) -> tuple[str, str]:
        """The method that bsiapp prefers, or else another tool's first. Its region never depends on the results."""
        every, rated = (self.tables[name][MEASURE].drop_duplicates().astype(str) for name in ("change", "meanrates"))
        every = every[every["region"] == self.asked] if self.asked else every
        rated = every.merge(rated)
        method = min((rated if len(rated) else every)["method"], key=preference)
        regions = list(every.loc[every["method"] == method, "region"])
        return method, next((name for name in MAIN_REGIONS if name in regions), regions[0])

    @property
    def method(self) -> str:
        return self.primary[0]

    @cached_property
    def methods(self) -> list[str]:
        """Those of the outcomes. Lesions have a method of their own."""
        return [Answer(self.tables).method if self.method == LESION_MASKS else self.method, LESION_MASKS]

    def of_primary(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[(table["method"] == self.method) & (table["region"] == self.primary[1])]

    def with_outcomes(self, contrasts: pd.DataFrame) -> pd.DataFrame:
        """With each row's kind of `outcome`, and its p adjusted for the others of that kind."""
        cases = [contrasts.index.isin(self.of_primary(contrasts).index), contrasts["method"].isin(self.methods)]
        table = contrasts.assign(outcome=np.select(cases, ["primary", "secondary"], "other method"))
        families = table.assign(method=table["method"].astype(str).mask(cases[1], ""))
        return table.assign(p_holm=holm(families, ["outcome", "method"]))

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
        contrasts, rates = (
            table[table["method"].isin(self.methods)] for table in (self.tables["contrasts"], self._means)
        )
        if contrasts["difference"].notna().any():
            return contrasts.dropna(subset="difference").rename(columns={"difference": "estimate"})
        return rates.dropna(subset="mean").rename(columns={"mean": "estimate"})

    @cached_property
    def regions(self) -> list[str]:
        """The primary outcome, the brain, and then the strongest effect first. Few regions keep their usual order."""
        effects = self.effects
        strength = (effects["estimate"] / (effects["ci_high"] - effects["ci_low"])).abs()
        ranked = effects.loc[strength.sort_values(ascending=False).index, "region"]
        regions = list(dict.fromkeys([*ranked, *self.tables["change"]["region"].unique()]))
        usual = MAIN_REGIONS if len(regions) <= MOST_REGIONS else MAIN_REGIONS[:1]
        return list(dict.fromkeys([self.primary[1], *(name for name in usual if name in regions), *regions]))

    def of_interest(self, name: str) -> pd.DataFrame:
        """A table's rows of the method, in the first regions."""
        table = self.ordered(self.tables[name])
        return table[table["method"].isin(self.methods) & table["region"].isin(self.regions[:MOST_REGIONS])]

    def ordered(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the method's rows first, by region."""
        places = {name: n for n, name in enumerate(self.regions)}
        keys = pd.DataFrame(
            {"other": ~table["method"].isin(self.methods), "place": table["region"].astype(str).map(places)}
        )
        return table.loc[keys.sort_values(list(keys), kind="stable").index]

    @cached_property
    def leading(self) -> pd.DataFrame:
        """The `effects` that are put in words."""
        effects = self.ordered(self.effects)
        return effects[effects["region"].isin(self.regions[:_MOST_SAID])].head(2 * _MOST_SAID)

    def adjusted_means(self) -> pd.DataFrame:
        """Of the first regions' contrasts: the two means whose difference each is."""
        rows = self.of_interest("contrasts").dropna(subset=["adjusted_mean", "difference"])
        names = [
            "region",
            "group",
            "n",
            "adjusted_mean",
            "reference",
            "n_reference",
            "adjusted_reference",
            "difference",
        ]
        return rows[names].set_axis(["region", "group", "n", "mean", "reference", "n", "mean", "difference"], axis=1)

    def group_rates(self) -> str:
        """The adjusted means of the primary contrasts."""
        means: dict[str, float] = {}
        for row in self.of_primary(self.tables["contrasts"]).dropna(subset="adjusted_mean").to_dict("records"):
            means |= {row["reference"]: row["adjusted_reference"], row["group"]: row["adjusted_mean"]}
        said = ", ".join(f"{mean:+.2f}% {self.span} in {group}" for group, mean in means.items())
        return f"{said}. Negative is shrinkage." * bool(means)

    def against_age(self) -> str:
        """Each group's mean rate of the brain, against the healthy mean at its mean age."""
        rates = self.tables["meanrates"]
        rates = rates[(rates["method"] == self.method) & (rates["region"] == "brain")].dropna(subset="ci_low")
        ages = self.tables["baseline"].query("characteristic == 'age'").set_index("group")["mean"].dropna()
        if rates.empty:
            return "This can't be judged without a group's yearly rate of the whole brain."
        if ages.empty:
            return "This can't be judged without ages. Give a column age in participants.tsv or the table of visits."
        said = []
        for row in rates.to_dict("records")[: 2 * _MOST_SAID]:
            if healthy := healthy_rates(age := ages.get(row["group"], np.nan)):
                usual = healthy[0]
                verdict = "yes" if row["ci_high"] < usual else "no" if row["ci_low"] > usual else "not clearly"
                said.append(
                    f"in {row['group']}, {verdict} ({row['mean']:+.2f}% a year, against {usual:+.2f}% at {age:.0f})"
                )
        if not said:
            return "Healthy rates are published only for the ages of 45 to 75."
        return f"For the brain: {'; '.join(said)}. The healthy means are by SIENA, and only a guide."

    def sentences(self) -> Iterator[str]:
        """The answer comes first, and so before its title."""
        for n, (title, statements) in enumerate(self.sections().items()):
            said = [" ".join(filter(None, each)) for each in statements]
            yield from [f"\n{title}:", *said] if n else [*said, f"({title}.)"]

    def sections(self) -> dict[str, list[tuple[str, str]]]:
        """By title: each result, and what must be said beside it."""
        leading, effects = self.leading, self.effects
        first = self.of_primary(leading)
        found = {
            f"Primary outcome, by {self.method}": list(self._statements(first)) or [(self._lacking(), "")],
            "Secondary outcomes": list(self._statements(leading.drop(first.index))),
            "Associations": [(self._association(row), "") for row in self._related.to_dict("records")],
        }
        if "q" in effects and (count := effects["region"].nunique()) > MOST_REGIONS:
            differing = effects.loc[effects["q"] < 0.05, "region"].nunique()
            found["Secondary outcomes"] += [
                (f"{differing} of {count} regions differ at a false discovery rate of 5%.", "")
            ]
        return {title: each for title, each in found.items() if each}

    def _lacking(self) -> str:
        if self.effects.empty:
            return "No yearly change could be computed."
        return f"{region_title(self.primary[1])}: no result could be computed. The tables' notes say why."

    @property
    def _related(self) -> pd.DataFrame:
        return self.of_primary(self.tables["associations"]).dropna(subset="p")

    def _statements(self, effects: pd.DataFrame) -> Iterator[tuple[str, str]]:
        def own(name: str, row: Row) -> list[Row]:
            table = self.tables[name]
            return list(
                table[table[[*MEASURE, "group"]].eq([row[key] for key in (*MEASURE, "group")]).all(axis=1)].to_dict(
                    "records"
                )
            )

        for row in effects.to_dict("records"):
            sway, bends = "".join(map(self._swayed, own("influence", row))), own("linearity", row)
            if "reference" not in row:
                yield self._rate(row), sway
            elif not bends or bends[0]["verdict"] != BENT:
                yield self._contrast(row), sway
            else:
                yield from _bent(row, bends[0], own("visitcontrasts", row), sway)

    def _association(self, row: Row) -> str:
        unit = f"{row['column']} at baseline" if row["kind"] == "baseline" else f"change in {row['column']} {self.span}"
        return (
            f"{region_title(row['region'])}: {row['estimate']:+.3g}% {self.span} for each unit of {unit} "
            f"(95% CI {row['ci_low']:+.3g} to {row['ci_high']:+.3g}; {_evidence(row['p'])})."
        )

    def _swayed(self, row: Row) -> str:
        who = row["participant_id"] + (f" {row['session_id']}" if pd.notna(row["session_id"]) else "")
        return (
            f"One {'visit' if pd.notna(row['session_id']) else 'participant'} sways this, {who}: {row['values']}. "
            f"Without it, the {'difference' if pd.notna(row['reference']) else 'change'} is "
            f"{row['estimate_without']:+.2f}% {self.span} (95% CI {row['ci_low_without']:+.2f} to "
            f"{row['ci_high_without']:+.2f}; {_evidence(row['p_without'])}), and not {row['estimate']:+.2f}."
        )

    def _rate(self, row: Row) -> str:
        interval = " (95% CI {ci_low:+.2f} to {ci_high:+.2f})" * bool(pd.notna(row["ci_low"]))
        text = "{name}: {estimate:+.2f}% {span} in {group}" + interval + ", by {method}."
        return text.format(name=region_title(row["region"]), span=self.span, **row)

    def _contrast(self, row: Row) -> str:
        rates = self._means.set_index(["method", "region", "group"])["mean"]
        usual = rates.get((row["method"], row["region"], row["reference"]), 0.0)
        difference, low, high, p = (row[name] for name in ("estimate", "ci_low", "ci_high", "p"))
        name, evidence = region_title(row["region"]), _evidence(p) + _adjusted(row)
        if low <= 0 <= high:
            return (
                f"{name}: no clear difference between {row['group']} and {row['reference']}: {difference:+.2f}% "
                f"{self.span} (95% CI {low:+.2f} to {high:+.2f}; {evidence})."
            )
        losing = usual + difference / 2 < 0  # the verb is that of the group which changes faster
        (least, most), way = sorted([abs(low), abs(high)]), "lost" if losing else "gained"
        side = "more" if (difference < 0) == losing else "less"
        return (
            f"{name}: {row['group']} {way} {abs(difference):.2f}% {self.span} {side} "
            f"than {row['reference']} (95% CI {least:.2f} to {most:.2f}; {evidence})."
        )


def _bent(row: Row, bend: Row, visits: Sequence[Row], sway: str) -> Iterator[tuple[str, str]]:
    """In place of a contrast whose line doesn't fit. A secondary outcome gets only the two slopes."""

    def said(each: Row, name: str, prefix: str = "", unit: str = " a year") -> str:
        low, high, p = (each[prefix + end] for end in ("ci_low", "ci_high", "p"))
        return f"{each[name]:+.2f}%{unit} (95% CI {low:+.2f} to {high:+.2f}; {_evidence(p)})"

    less = "{group} less {reference}".format(**row)
    slopes = (
        f"{region_title(row['region'])}: the difference, {less}, is not linear in time ({_evidence(bend['p'])}). "
        f"The early slope, up to {bend['session_id']}, is {said(bend, 'early', 'early_')}, and the late slope is "
        f"{said(bend, 'late', 'late_')}."
    )
    line = f"Negative is more shrinkage. A straight line, which mixes the two, would give {said(row, 'estimate')}."
    yield slopes, f"{line} {sway}".strip()
    for each in visits if row["outcome"] == "primary" else ():
        if pd.notna(each["p"]):
            yield f"At {each['session_id']}, {less} is {said(each, 'difference', unit='')}.", ""


def _adjusted(row: Row) -> str:
    if not row["p_holm"] > row["p"] or row["p_holm"] < 0.001:
        return ""
    return f", or {row['p_holm']:.2g} adjusted for the number of {row['outcome']} results"


def _evidence(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
