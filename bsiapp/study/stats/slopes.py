"""The model of `contrasts.tsv`: a line for each participant, whose slope and noise vary as their own group's do.

    y[i, j] = level[i] + (terms[i] @ rates + own[i]) * years[i, j] + steps[i, j] @ offsets + error[i, j]

`own` has the variance `spread` of the participant's group, and `error` that group's `noise` plus the visit's `known`
variance. Each level is free, so only change within a participant counts. The variances are fitted by REML. They only
weight the visits: the errors come from a sandwich, and hold where the variances are wrong.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from .sandwich import Sandwich

MOST_ITERATIONS = 200
_SHARE_SD = 0.1  # between groups, of the share of their slopes' variance that is spread
_TOLERANCE = 1e-5  # of twice the log likelihood
_LEAST_NOISE = 1e-6  # of the first guess; with none, a weight would be infinite


@dataclass(frozen=True, eq=False)
class Courses:
    """Arrays (participants, visits), of which only the cells that are `seen` count.

    `group` (participants,) numbers the groups from 0. `design` has a last axis of terms.
    """

    seen: np.ndarray
    years: np.ndarray
    values: np.ndarray
    known: np.ndarray
    design: np.ndarray
    group: np.ndarray


class _Precision:
    """Each participant's inverse covariance, without their level: diag(w) - a aᵀ - b bᵀ."""

    def __init__(self, courses: Courses, variances: np.ndarray) -> None:
        spread, noise = (each[courses.group, None] for each in variances.T)
        self.w = courses.seen / (noise + courses.known)
        total = self.w.sum(axis=1, keepdims=True)
        self._shares = self.w / total
        self._centred = courses.years - np.sum(self._shares * courses.years, axis=1, keepdims=True)
        self._squares = np.sum(self.w * self._centred**2, axis=1, keepdims=True)
        self._inflation = 1 + spread * self._squares
        self.a, self.b = self.w / np.sqrt(total), self.w * self._centred * np.sqrt(spread / self._inflation)
        log_weights = np.log(self.w, out=np.zeros_like(self.w), where=courses.seen)
        self.log_determinant = float(np.log(total * self._inflation).sum() - log_weights.sum())

    def times(self, columns: np.ndarray) -> np.ndarray:
        """The product with `columns` (participants, visits, k)."""
        low = np.stack([self.a, self.b], axis=2)
        return self.w[..., None] * columns - low @ (low.mT @ columns)

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        """The same for its root."""
        root = np.sqrt(self.w)
        centred = root[..., None] * (columns - self._shares[:, None] @ columns)
        along = root * self._centred / np.sqrt(np.maximum(self._squares, 1e-300))
        return centred - (along * (1 - self._inflation**-0.5))[..., None] * (along[:, None] @ centred)


@dataclass(frozen=True, eq=False)
class SlopeFit:
    """`spread` and `noise` are variances, one for each group. `weighting` (groups, 2) has those of the weights."""

    sandwich: Sandwich
    spread: np.ndarray
    noise: np.ndarray
    weighting: np.ndarray
    converged: bool


def weighted_fit(courses: Courses, variances: np.ndarray) -> Sandwich:
    """With the weights of these `variances` (groups, 2): each group's spread and noise."""
    white = _Precision(courses, variances).whiten(np.dstack([courses.design, courses.values]))
    return Sandwich(white[..., :-1], white[..., -1])


def _steadied(variances: np.ndarray, information: np.ndarray) -> np.ndarray:
    """The `variances` for weights: each group's slopes vary as much, but for reasons more like the whole study's.

    How a small group's scatter divides into spread and noise is fitted to its own residuals. Weights from that shun
    whoever lies far out, and so make the error too small.
    """
    steadied = variances.copy()
    for group, (own, known) in enumerate(zip(variances, information, strict=True)):
        to_slope = np.array([1, known[0, 1] / known[0, 0]])
        parts = variances * to_slope
        total, shares = parts[group].sum(), parts[:, 0] / parts.sum(axis=1)
        common = np.average(shares, weights=information[:, 0, 0] * parts.sum(axis=1) ** 2)
        trade = total * np.array([1, -1]) / to_slope
        evidence = _SHARE_SD**2 * max(trade @ known @ trade / 2, 0)
        share = (common + evidence * shares[group]) / (1 + evidence)
        steadied[group] = np.maximum(total * np.array([share, 1 - share]) / to_slope, [0, _LEAST_NOISE * own[1]])
    return steadied


def fit_slopes(courses: Courses) -> SlopeFit:
    """By Fisher's scoring, with each step halved until it gains."""
    columns = np.concatenate([courses.design, courses.values[..., None], courses.years[..., None]], axis=2)
    variances = _first_guess(courses)
    least = variances * [0, _LEAST_NOISE]
    deviance, target, information = _score(courses, columns, variances)
    converged = False
    for _ in range(MOST_ITERATIONS):
        for share in 0.5 ** np.arange(12):
            trial = np.maximum(variances + share * (target - variances), least)
            lower, further, information = _score(courses, columns, trial)
            if lower < deviance + _TOLERANCE:
                break
        converged = deviance - lower < _TOLERANCE
        variances, deviance, target = (trial, lower, further) if lower < deviance else (variances, deviance, target)
        if converged:
            break
    weighting = _steadied(variances, information)
    return SlopeFit(weighted_fit(courses, weighting), variances[:, 0], variances[:, 1], weighting, converged)


def _first_guess(courses: Courses) -> np.ndarray:
    """(groups, 2): half of each group's scatter about its mean slope as spread, and half as noise."""
    count = courses.seen.sum(axis=1, keepdims=True)
    years, values = (
        courses.seen * (each - np.sum(each * courses.seen, axis=1, keepdims=True) / count)
        for each in (courses.years, courses.values)
    )

    def by_group(terms: np.ndarray) -> np.ndarray:
        return np.bincount(courses.group, terms.sum(axis=1))

    slopes = by_group(years * values) / by_group(years**2)
    scatter = by_group((values - slopes[courses.group, None] * years) ** 2)
    scatter = np.maximum(scatter, 1e-6 * scatter.max() + 1e-12)
    return np.column_stack([scatter / by_group(years**2), scatter / by_group(count - 1)]) / 2


def _score(courses: Courses, columns: np.ndarray, variances: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """-2 log restricted likelihood, the variances that the next step aims at, and twice their information."""
    precision = _Precision(courses, variances)
    weighted, size = precision.times(columns), columns.shape[2] - 2
    products = columns.reshape(-1, size + 2).T @ weighted.reshape(-1, size + 2)
    covariance, log_information = Sandwich.inverse(products[:size, :size])
    fixed = covariance @ products[:size, size]
    deviance = precision.log_determinant + log_information + products[size, size] - fixed @ products[:size, size]

    design, years = weighted[..., :size], weighted[..., -1]
    left, along = weighted[..., size] - design @ fixed, np.einsum("iv,ivt->it", courses.years, design)
    w, a, b, slope_precision = precision.w, precision.a, precision.b, np.sum(years * courses.years, axis=1)
    aa, bb, ab = (np.sum(each, axis=1) for each in (a * a, b * b, a * b))
    parts = [
        np.sum(left * courses.years, axis=1) ** 2 - slope_precision + np.sum(along @ covariance * along, axis=1),
        np.sum(left**2 - w, axis=1) + aa + bb + np.sum(design @ covariance * design, axis=(1, 2)),
        slope_precision**2,
        np.sum(years**2, axis=1),
        np.sum(w * (w - 2 * (a * a + b * b)), axis=1) + aa**2 + bb**2 + 2 * ab**2,
    ]
    sums = np.array([np.bincount(courses.group, each) for each in parts]).T
    information = sums[:, [[2, 3], [3, 4]]]
    return deviance, np.array(list(map(_step, variances, sums[:, :2], information))), information


def _step(variances: np.ndarray, score: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Newton's, to variances that aren't negative. Two visits can't tell them apart, which the ridge allows for."""
    scale = np.sqrt(np.maximum(information.diagonal(), 1e-300))
    shared = np.clip(information[0, 1] / scale.prod(), 0, 1) / (1 + 1e-6)
    root = np.array([[1, shared], [0, np.sqrt(1 - shared**2)]])
    return nnls(root, root @ (variances * scale) + np.linalg.solve(root.T, score / scale))[0] / scale
