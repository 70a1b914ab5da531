"""The difference at each visit, by a mixed model for repeated measures (MMRM).

    100 ln(volume / baseline) ~ visit * (group + baseline + covariates) + scanner

The visits' covariance is unstructured, times a factor for each group, and is fitted by REML. As in `slopes`, it only
weights the visits, and the errors come from a sandwich.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .basic import Row, false_discovery_rates
from .contrasts import FEWEST, covariate_terms
from .rows import MEASURE, UNASSIGNED
from .sandwich import Sandwich, t_test
from .windows import BASELINE, Windows

COLUMNS = [*MEASURE, "session_id", "group", "reference", "difference", "ci_low", "ci_high", "p", "q", "se", "df"]
COLUMNS += ["n", "n_reference", "years", "adjusted_mean", "adjusted_reference", "se_model", "note"]
_MOST_ITERATIONS = 100
_TOLERANCE = 1e-6  # of twice the log likelihood


@dataclass(frozen=True, eq=False)
class Responses:
    """`values` (participants, visits) and their `design` (…, terms), where `seen`; and each one's `group`, from 0."""

    seen: np.ndarray
    values: np.ndarray
    design: np.ndarray
    group: np.ndarray


class _Weighted:
    """The fit under one `covariance` and the groups' `scales`, and those at which the next step of REML aims."""

    def __init__(self, responses: Responses, covariance: np.ndarray, scales: np.ndarray) -> None:
        seen, group, count = responses.seen, responses.group, len(covariance)
        _, examples, which = np.unique(seen @ 2 ** np.arange(count), return_index=True, return_inverse=True)
        both = seen[examples, :, None] & seen[examples, None]
        roots = np.linalg.inv(np.linalg.cholesky(np.where(both, covariance, np.eye(count)))) * both
        self.covariance, self.scales, self.roots = covariance, scales, roots[which]
        whitening = self.roots / np.sqrt(scales)[group, None, None]
        self.design, self.values = whitening @ responses.design, (whitening @ responses.values[..., None])[..., 0]
        flat = self.design.reshape(-1, self.design.shape[2])
        inverse, log_information = Sandwich.inverse(flat.T @ flat)
        self.left = left = self.values - self.design @ (inverse @ (flat.T @ self.values.ravel()))
        self.deviance = log_information + np.sum(left**2) - 2 * np.log(np.einsum("ivv->iv", whitening)[seen]).sum()

        squares = left[:, :, None] * left[:, None] + (flat @ inverse).reshape(self.design.shape) @ self.design.mT
        precisions = roots.mT @ roots
        information = np.einsum("p,pab,pcd->acbd", np.bincount(which), precisions, precisions).reshape(count**2, -1)
        self.uncertainty = 2 * Sandwich.inverse(information)[0]  # of the covariance's entries
        step = np.sum(self.roots.mT @ squares @ self.roots, axis=0) - np.tensordot(np.bincount(which), precisions, 1)
        self.step = (self.uncertainty @ step.ravel() / 2).reshape(count, count)
        traces, counts = np.bincount(group, np.einsum("ivv->i", squares)), np.bincount(group, seen.sum(axis=1))
        self.ratios = np.maximum(traces / counts / (traces.sum() / counts.sum()), 1e-3)


class RepeatedFit:
    """Where too few have all visits, or REML doesn't converge, it isn't `unstructured`: all correlations are a half."""

    def __init__(self, responses: Responses) -> None:
        count, scales = responses.seen.shape[1], np.ones(responses.group.max() + 1)
        plain = _Weighted(responses, np.eye(count), scales)
        sds = np.sqrt(np.maximum(np.sum(plain.left**2, axis=0) / responses.seen.sum(axis=0), 1e-12))
        start = _Weighted(responses, np.outer(sds, sds) * (1 + np.eye(count)) / 2, scales * plain.ratios)
        terms = max(np.count_nonzero(responses.design[:, n].any(axis=0)) for n in range(count))
        found = _converged(responses, start) if responses.seen.all(axis=1).sum() >= terms + count else None
        self.unstructured, self._fit = bool(found), found or start
        self.sandwich = Sandwich(self._fit.design, self._fit.values)

    def test(self, weights: np.ndarray) -> Row:
        """As `Sandwich.test`, with the error that the fitted covariance adds (Kackar and Harville 1984).

        `se_model` is that of generalised least squares, which takes the covariance as true.
        """
        found, fit, solved = self.sandwich.test(weights), self._fit, self.sandwich.working @ weights
        if np.isnan(found["se"]):
            return found
        influence, left = (np.einsum("ivw,iv->iw", fit.roots, each) for each in (fit.design @ solved, fit.left))
        moved = (influence.T @ left + left.T @ influence).ravel() / 2
        se = np.sqrt(found["se"] ** 2 + 2 * self.unstructured * moved @ fit.uncertainty @ moved)
        return t_test(found["estimate"], se, found["df"]) | {"se_model": np.sqrt(weights @ solved)}


def _converged(responses: Responses, fit: _Weighted) -> _Weighted | None:
    """By Fisher's scoring, with each step halved until it gains."""
    for _ in range(_MOST_ITERATIONS):
        for share in 0.5 ** np.arange(10):
            with suppress(np.linalg.LinAlgError):
                trial = _Weighted(responses, fit.covariance + share * fit.step, fit.scales * fit.ratios**share)
                if trial.deviance < fit.deviance + _TOLERANCE:
                    break
        else:
            return None
        if fit.deviance - trial.deviance < _TOLERANCE:
            return trial
        fit = trial
    return None


def visit_contrasts(
    visits: pd.DataFrame, windows: Windows, covariates: pd.DataFrame | None, reference: str | None
) -> pd.DataFrame:
    """`visits` have their scheduled `visit`, and any `scanner`."""
    usable = visits["visit"].notna() & (visits["volume_ml"] > 0) & (visits["group"] != UNASSIGNED)
    if covariates is not None:
        usable &= visits["participant_id"].isin(covariates.dropna().index)
    rows = (
        dict(zip(MEASURE, measure, strict=True)) | row
        for measure, own in (visits[usable].groupby(MEASURE, observed=True) if reference else ())
        for row in _contrasts(own, windows, covariates, str(reference))
    )
    table = pd.DataFrame(rows, columns=COLUMNS)
    return table.assign(q=false_discovery_rates(table, ["method", "group", "session_id"]))


def _contrasts(
    visits: pd.DataFrame, windows: Windows, covariates: pd.DataFrame | None, reference: str
) -> Iterator[Row]:
    first, later = visits[visits["visit"] == BASELINE], visits[visits["visit"] != BASELINE]
    first = first[first["participant_id"].isin(later["participant_id"])]
    first = first[first.groupby("group", observed=True)["visit"].transform("size") >= FEWEST]
    later = later[later["participant_id"].isin(first["participant_id"])]
    group, groups = pd.factorize(first["group"].astype(str), sort=True)
    if reference not in groups or len(groups) < 2:
        return
    years = windows.years[windows.years.index.isin(later["visit"].unique())]
    responses = _responses(first, later, years.index, group, covariates)
    fit, size = RepeatedFit(responses), responses.design.shape[2]
    note = (
        "" if fit.unstructured else "too few for an unstructured covariance, so the visits are taken as equally alike"
    )
    control, coefficients = groups.get_indexer([reference])[0], fit.sandwich.coefficients
    for place, (visit, usual) in enumerate(years.items()):
        counts = np.bincount(group, responses.seen[:, place]).astype(int)
        for n in (n for n in range(len(groups)) if n != control):
            row = {"session_id": visit, "group": groups[n], "reference": reference, "years": usual}
            row |= {"n": counts[n], "n_reference": counts[control]}
            own, theirs = (1.0 * (np.arange(size) == each * len(years) + place) for each in (n, control))
            found = fit.test(own - theirs) if min(counts[[n, control]]) >= FEWEST else {"p": np.nan}
            if np.isnan(found["p"]):
                yield row | {
                    "note": "not estimable: too few at this visit, or the groups repeat a covariate or scanner"
                }
                continue
            if fit.sandwich.is_estimable(own):
                row |= {"adjusted_mean": own @ coefficients, "adjusted_reference": theirs @ coefficients}
            yield row | found | {"difference": found["estimate"], "note": note}


def _responses(
    first: pd.DataFrame, later: pd.DataFrame, visits: pd.Index, group: np.ndarray, covariates: pd.DataFrame | None
) -> Responses:
    """From each participant's `first` visit, and all `later` ones."""
    who, when = (
        pd.Index(first["participant_id"]).get_indexer(later["participant_id"]),
        visits.get_indexer(later["visit"]),
    )

    def since_first(before: pd.Series, after: pd.Series) -> np.ndarray:
        cells = np.zeros((len(first), len(visits)))
        cells[who, when] = after.to_numpy(float) - before.to_numpy(float)[who]
        return cells

    baseline, followed = (100 * np.log(each["volume_ml"]) for each in (first, later))
    about = pd.DataFrame(covariates).reindex(first["participant_id"].astype(str))
    parts = [np.eye(group.max() + 1)[group], covariate_terms(baseline.to_frame()), covariate_terms(about)]
    scanners = sorted({*first["scanner"], *later["scanner"]}) if "scanner" in later else ()
    steps = [since_first(first["scanner"] == name, later["scanner"] == name) for name in scanners]
    design = np.dstack([np.kron(np.hstack(parts)[:, None], np.eye(len(visits))), *filter(np.any, steps)])
    return Responses(since_first(0 * baseline, 0 * followed + 1) > 0, since_first(baseline, followed), design, group)
