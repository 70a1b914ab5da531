"""A participant's change table, with rows for the visits that were rejected too."""

import math
from collections.abc import Sequence
from itertools import combinations, product

import pandas as pd

from bsiapp.common.errors import InputError
from bsiapp.common.settings import Settings
from bsiapp.study.results.changes import COLUMNS, LATER_COLUMNS, Row, pair_row
from bsiapp.study.tables.visit import Visit


def change_table(
    participant: str, visits: Sequence[Visit], measured: Sequence[Visit], rows: Sequence[Row], settings: Settings
) -> pd.DataFrame:
    """The `rows` of the `measured` visits, and rows without numbers for the pairs that have any other."""
    asked = [(method, region) for method in settings.methods for region in settings.regions_of(method)]
    # With only labels asked for and no visit measured, no label's name is known.
    keys = dict.fromkeys([*asked, *((row["method"], row["region"]) for row in rows)]) or [
        (settings.methods[0], "brain")
    ]
    unmeasured = [
        pair_row(participant, first, second, method, region, math.nan, math.nan)
        for (first, second), (method, region) in product(combinations(visits, 2), keys)
        if first not in measured or second not in measured
    ]
    return _in_order(visits, [*rows, *unmeasured])


def _in_order(visits: Sequence[Visit], rows: Sequence[Row]) -> pd.DataFrame:
    """The product's rows by their visits, and then those of the bias tests."""
    place = {visit.session: n for n, visit in enumerate(visits)}

    def key(row: Row) -> tuple[int, ...]:
        is_main = (row["comparison"], row["scheme"]) == ("longitudinal", "sym-sinc")
        return (0, place[row["session_from"]], place[row["session_to"]]) if is_main else (1,)

    if not rows:
        raise InputError("none of the regions was found in every visit. Check that the scans cover them.")
    return pd.DataFrame(sorted(rows, key=key), columns=list(COLUMNS)).astype(dict.fromkeys(LATER_COLUMNS, float))
