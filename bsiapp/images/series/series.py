"""A participant's visits in their common space."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from bsiapp.common.volume import Grid

from ..anatomy.tissue import Levels, tissue_levels, tissue_probabilities
from ..imaging.filters import median_image
from ..imaging.resample import Interpolation, Source
from ..intensity.differential import correct_differential_bias, in_median_bias
from .resampling import Resampled

_Keys = ParamSpec("_Keys")
_Derived = TypeVar("_Derived")


@dataclass(frozen=True, eq=False)
class Series:
    """The visits on one 1 mm grid, and each visit's `sources`, one a run.

    `aligned` holds the images after N4, with a common mean; `corrected` the same after differential bias
    correction; `tissue` each visit's probability of brain tissue. `coverage` is what every scan shows.
    """

    grid: Grid
    sources: list[list[Source]]
    aligned: list[np.ndarray]
    corrected: list[np.ndarray]
    tissue: list[np.ndarray]
    intracranial: np.ndarray
    coverage: np.ndarray
    interpolation: Interpolation = "sinc"
    original: "Series | None" = None  # on the same grid, if these are some of its visits with a small change

    @cached_property
    def inside(self) -> np.ndarray:
        """The intracranial space that every scan shows."""
        return self.intracranial & self.coverage

    @cached_property
    def template(self) -> np.ndarray:
        """The voxel-wise median of the corrected visits."""
        return median_image(self.corrected)

    @cached_property
    def levels(self) -> Levels:
        return tissue_levels(self.template, self.inside)


def correct_series(resampled: Resampled, pairwise: bool = False) -> Series:
    """Remove the differential bias, and find each visit's brain tissue."""
    grid, intracranial, coverage = resampled.grid, resampled.intracranial, resampled.coverage
    corrected = correct_differential_bias(resampled.images, intracranial & coverage, pairwise)
    tissue = tissue_probabilities(in_median_bias(resampled.images, corrected), intracranial & coverage)
    return Series(
        grid, resampled.sources, resampled.images, corrected, tissue, intracranial, coverage, resampled.interpolation
    )


def once_a_series(
    derive: Callable[Concatenate[Series, _Keys], _Derived],
) -> Callable[Concatenate[Series, _Keys], _Derived]:
    """Keep what `derive` makes of a series, and of further hashable arguments, for as long as the series lives."""
    kept: WeakKeyDictionary[Series, dict[Hashable, _Derived]] = WeakKeyDictionary()

    @wraps(derive)
    def cached(series: Series, /, *keys: _Keys.args, **named: _Keys.kwargs) -> _Derived:
        known, key = kept.setdefault(series, {}), (keys, *named.items())
        if key not in known:
            known[key] = derive(series, *keys, **named)
        return known[key]

    return cached


def once_a_head(
    derive: Callable[Concatenate[Series, _Keys], _Derived],
) -> Callable[Concatenate[Series, _Keys], _Derived]:
    """`once_a_series` for the template's anatomy, which a series takes from its `original` if it has one."""
    cached = once_a_series(derive)

    @wraps(derive)
    def shared(series: Series, /, *keys: _Keys.args, **named: _Keys.kwargs) -> _Derived:
        return cached(series.original or series, *keys, **named)

    return shared
