"""Each group's yearly change against the reference's: 100 ln(volume) ~ years * (group + covariates) + scanner."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from .basic import Row, false_discovery_rates, fit_lines
from .rows import MEASURE, RESCAN_YEARS, UNASSIGNED, UNIT
from .slopes import Courses, SlopeFit, fit_slopes

COLUMNS = [*MEASURE, "group", "reference", "difference", "ci_low", "ci_high", "p", "q", "se", "n", "n_reference"]
COLUMNS += ["note", "df", "adjusted_mean", "adjusted_reference"]
FEWEST = 2  # in a group


def log_lines(visits: pd.DataFrame) -> pd.DataFrame:
    """Each unit's line through 100 ln(volume), whose slope is in percent a year."""
    visits = visits[visits["volume_ml"] > 0]
    return fit_lines(visits.assign(log=100 * np.log(visits["volume_ml"])), UNIT, "years", "log")


def covariate_terms(covariates: pd.DataFrame) -> np.ndarray:
    """Standardised columns (participants, terms): one for a number, and one for each category but the first."""
    varying = covariates.loc[:, covariates.nunique() > 1]
    numbers = (pd.get_dummies(varying, drop_first=True) if varying.size else varying).to_numpy(float)
    return (numbers - numbers.mean(axis=0)) / numbers.std(axis=0)


@dataclass(frozen=True, eq=False)
class GroupModel:
    """The model of one measure's `visits`, with a term for each of its `groups` and for each of the `covariates`.

    `lines` are the visits' `log_lines`. They and the covariates have a row for each participant, with no gaps. A visit
    may have the `variance` of its own error, in percent squared, and a `scanner`. A `predictor` is a last term, in its
    own unit.
    """

    visits: pd.DataFrame
    lines: pd.DataFrame
    covariates: pd.DataFrame
    predictor: pd.Series | None = None

    @classmethod
    def of(
        cls,
        visits: pd.DataFrame,
        covariates: pd.DataFrame | None,
        lines: pd.DataFrame | None = None,
        predictor: pd.Series | None = None,
    ) -> "GroupModel":
        """Without those who lack a covariate, and without the groups that are too small."""
        lines = log_lines(visits) if lines is None else lines
        lines = lines if covariates is None else lines[lines["participant_id"].isin(covariates.dropna().index)]
        followed = (lines["span"] >= RESCAN_YEARS).groupby(lines["group"], observed=True).transform("sum")
        lines = lines[(followed >= FEWEST) & (lines["group"] != UNASSIGNED)]
        return cls(visits, lines, pd.DataFrame(covariates).reindex(lines["participant_id"].astype(str)), predictor)

    @cached_property
    def groups(self) -> list[str]:
        return sorted(self.lines["group"].unique())

    @cached_property
    def terms(self) -> np.ndarray:
        """Covariates are centred, so that a group's slope is that of an average participant."""
        members = self.lines["group"].to_numpy()[:, None] == np.array(self.groups, object)
        values = [] if self.predictor is None else [self.predictor.reindex(self.covariates.index)]
        return np.column_stack([members, covariate_terms(self.covariates), *(each - each.mean() for each in values)])

    @cached_property
    def obstacle(self) -> str:
        """Why it can't be fitted; or an empty text."""
        followed = self.lines["span"].to_numpy() >= RESCAN_YEARS
        if not self.groups or followed.sum() <= self.terms.shape[1]:
            return "too few participants for its terms"
        terms, count = self.terms[followed], len(self.groups)
        others = np.column_stack([np.ones(len(terms)), terms[:, count:]])
        if np.linalg.matrix_rank(terms, 1e-6) < np.linalg.matrix_rank(others, 1e-6) + count - 1:
            return "a covariate only repeats the groups"
        return "" if self.lines["slope"][followed].std() > 1e-9 else "all participants have one rate"

    @cached_property
    def followed(self) -> tuple[pd.DataFrame, np.ndarray]:
        """The visits of those who came more than once, and each one's row in `lines`."""
        visits = self.visits[self.visits["volume_ml"] > 0]
        rows = pd.Index(self.lines["participant_id"]).get_indexer(visits["participant_id"])
        kept = np.append(self.lines["count"].to_numpy() > 1, False)[rows]
        return visits[kept], rows[kept]

    @cached_property
    def switched(self) -> pd.DataFrame:
        """Each `participant_id` who changed scanner, with each `scanner` of theirs."""
        if "scanner" not in self.visits:
            return pd.DataFrame(columns=["participant_id", "scanner"])
        own = self.followed[0].sort_values("years", kind="stable")[["participant_id", "scanner"]].drop_duplicates()
        return own[own["participant_id"].duplicated(keep=False)]

    @cached_property
    def scanners(self) -> dict[str, str]:
        """Those with an offset, and the reference of each: of those linked to it, the one that most began on."""
        if self.switched.empty:
            return {}
        shared = pd.crosstab(self.switched["participant_id"].astype(str), self.switched["scanner"])
        linked = pd.Series(connected_components((shared.T @ shared).to_numpy())[1], shared.columns)
        began = self.switched.drop_duplicates("participant_id")["scanner"].value_counts().reindex(linked.index)
        references = began.fillna(0).groupby(linked).transform("idxmax")
        return {str(name): reference for name, reference in references.items() if name != reference}

    @cached_property
    def courses(self) -> Courses:
        visits, rows = self.followed
        people, person = np.unique(rows, return_inverse=True)
        place = pd.Series(person).groupby(person).cumcount().to_numpy()

        def padded(values: Any) -> np.ndarray:
            cells = np.zeros((len(people), place.max() + 1))
            cells[person, place] = values
            return cells

        years, terms = padded(visits["years"]), self.terms[people]
        moved = visits["participant_id"].isin(self.switched["participant_id"])
        steps = [padded(moved & (visits["scanner"] == name)) for name in self.scanners]
        design = np.dstack([terms[:, None] * years[..., None], *steps])
        known = padded(visits["variance"].fillna(0) if "variance" in visits else 0)
        group = terms[:, : len(self.groups)].argmax(axis=1)
        values = 100 * np.log(visits["volume_ml"].to_numpy()) - self.lines["y_mean"].to_numpy()[rows]
        return Courses(padded(1) > 0, years, padded(values), known, design, group)

    @cached_property
    def fit(self) -> SlopeFit:
        return fit_slopes(self.courses)

    @property
    def caveat(self) -> str:
        return "" if self.fit.converged else "the weights didn't converge, so the interval may be wider than it need be"

    def offset(self, scanner: str) -> np.ndarray:
        """The weights of the terms that give a scanner's offset; zeros for a reference."""
        return np.r_[np.zeros(self.terms.shape[1]), [name == scanner for name in self.scanners]]

    def rate(self, group: str, reference: str | None = None) -> dict[str, float]:
        """The slope of `group`, less that of any `reference`."""
        return self.fit.sandwich.test(self.weights(group, reference))

    def weights(self, group: str, reference: str | None) -> np.ndarray:
        """Of the terms that give that `rate`."""
        weights = [(name == group) - (name == reference) for name in self.groups]
        return np.r_[weights, np.zeros(self.terms.shape[1] - len(weights) + len(self.scanners))]

    def without(self, participants: Collection[str]) -> "GroupModel":
        kept = ~self.lines["participant_id"].isin(participants).to_numpy()
        return GroupModel.of(self.visits, self.covariates if self.covariates.size else None, self.lines[kept])

    def contrast(self, group: str, reference: str) -> Row:
        sizes = self.lines["group"].value_counts()
        row = {"group": group, "reference": reference, "n": sizes.get(group, 0), "n_reference": sizes.get(reference, 0)}
        if not {group, reference} <= set(self.groups):
            return row | {"note": f"not estimable: it needs {FEWEST} participants with a rate in each group"}
        if self.obstacle:
            return row | {"note": f"not estimable: {self.obstacle}"}
        rate, note = self.rate(group, reference), self.caveat
        if np.isnan(rate["estimate"]):
            note = "not estimable: the change of scanner can't be told from the groups' difference"
        elif np.isnan(rate["p"]):
            note = "no interval: the difference rests on one participant"
        fit, weights = self.fit.sandwich, [self.weights(name, None) for name in (group, reference)]
        if all(map(fit.is_estimable, weights)):
            row |= dict(zip(["adjusted_mean", "adjusted_reference"], weights @ fit.coefficients, strict=True))
        return row | rate | {"difference": rate["estimate"], "note": note}


Models = Mapping[tuple[str, str], GroupModel]


def group_models(visits: pd.DataFrame, lines: pd.DataFrame, covariates: pd.DataFrame | None) -> Models:
    """For each method and region of the `visits`, which have these `log_lines`."""
    own = visits.groupby(MEASURE, observed=True)
    parts = lines.groupby(MEASURE, observed=True)
    return {measure: GroupModel.of(own.get_group(measure), covariates, part) for measure, part in parts}


def contrasts_table(models: Models, groups: list[str], reference: str | None) -> pd.DataFrame:
    def rows() -> Iterator[Row]:
        for (method, region), model in models.items():
            for group in (group for group in groups if reference and group not in (reference, UNASSIGNED)):
                yield {"method": method, "region": region} | model.contrast(group, str(reference))

    table = pd.DataFrame(rows(), columns=COLUMNS)
    return table.assign(q=false_discovery_rates(table, ["method", "group"]))
