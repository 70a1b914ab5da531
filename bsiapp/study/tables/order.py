"""The order of a participant's sessions, on which the sign of every change depends."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations, permutations

import numpy as np

from .session_labels import comes_first, natural_key
from .visit import Time


def in_order(sessions: Collection[str], times: Mapping[str, Time], given: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The `sessions` in order, each with the earlier ones that only the alphabet put before it.

    Times count most, then the order that the user has `given`, and then the labels.
    """
    names = sorted(sessions, key=natural_key)
    before = np.eye(len(names), dtype=bool)

    def settle(pairs: Iterator[tuple[int, int]]) -> None:
        for a, b in pairs:
            if not before[a, b] and not before[b, a]:
                before[np.ix_(before[:, a], before[b])] = True

    days, pairs = [times[name].days if name in times else np.nan for name in names], permutations(range(len(names)), 2)
    settle((a, b) for a, b in pairs if days[a] < days[b])
    settle(combinations([names.index(name) for name in given if name in names], 2))
    labels = [name.removeprefix("ses-") for name in names]
    pairs = permutations(range(len(names)), 2)
    settle((a, b) for a, b in pairs if not before[a, b] and not before[b, a] and comes_first(labels[a], labels[b]))
    known = before.copy()
    settle(combinations(range(len(names)), 2))
    order = np.argsort(before.sum(axis=0))
    return {names[b]: tuple(names[a] for a in order[:n] if not known[a, b]) for n, b in enumerate(order)}


def contradiction(times: Mapping[str, Time], given: Sequence[str]) -> tuple[str, str] | None:
    """Two sessions that are `given` in the opposite order to their times."""
    pairs = combinations([name for name in given if name in times], 2)
    return next(((first, second) for first, second in pairs if times[first].days > times[second].days), None)


def against_labels(days: Mapping[str, float]) -> list[tuple[str, str]]:
    """The pairs of sessions, the earlier first, whose labels evidently run the other way."""
    pairs = permutations(days, 2)
    return [
        (a, b) for a, b in pairs if days[a] < days[b] and comes_first(b.removeprefix("ses-"), a.removeprefix("ses-"))
    ]
