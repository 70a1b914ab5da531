"""All that one pass over a participant's scans has found."""

from dataclasses import dataclass

from ..series.alignment import Alignment
from ..series.mending import Mended
from ..series.regions import Anatomy
from ..series.series import Series
from .results import Result


@dataclass(frozen=True, eq=False)
class Analysis:
    alignment: Alignment
    series: Series
    anatomy: Anatomy
    results: dict[str, Result]
    mended: Mended
