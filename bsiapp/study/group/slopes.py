"""The participants' recovery tests, as one table."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ..results.further import slopes_table
from ..results.view import Results
from ..stats.rows import MEASURE
from .scanners import Scanners


def study_slopes(results: Mapping[str, Results], usable: pd.DataFrame, scanners: Scanners) -> pd.DataFrame | None:
    """With `participant_id`, and the `scanner` of the scan that was changed.

    A row counts only if the two visits that it rests on are still among the `usable` changes of its measure.
    """
    found = {name: test for name, each in results.items() if (test := each.record.recovery)}
    if not found:
        return None
    slopes = pd.concat(
        slopes_table(each)
        .round(6)
        .assign(
            participant_id=name,
            changed=each.changed,
            other=each.other,
            scanner=scanners.get((name, each.changed or "")),
        )
        for name, each in found.items()
    )
    keys = ["participant_id", *MEASURE]

    def among(columns: Sequence[str], of_changes: Sequence[str]) -> pd.Series:
        return pd.MultiIndex.from_frame(slopes[[*keys, *columns]]).isin(
            pd.MultiIndex.from_frame(usable[[*keys, *of_changes]])
        )

    pair = ["session_from", "session_to"]
    kept = among(["changed", "other"], pair) | among(["other", "changed"], pair)
    return slopes[kept | (slopes["changed"].isna().to_numpy() & among([], []))].reset_index(drop=True)
