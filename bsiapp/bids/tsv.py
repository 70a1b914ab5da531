"""Writing BIDS tables."""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

_ROWS_AT_ONCE = 50_000


def table_parts(table: pd.DataFrame) -> Iterator[bytes]:
    """`table_text` in pieces, so that a large table is never text all at once."""
    for start in range(0, max(len(table), 1), _ROWS_AT_ONCE):
        yield table_text(table[start : start + _ROWS_AT_ONCE], header=not start).encode()


def table_text(table: pd.DataFrame, header: bool = True) -> str:
    """`table` as BIDS TSV. Numbers get six decimals, and p-values six digits. No text can pass for a formula."""
    rows = zip(*(_cells(str(name), column) for name, column in table.items()), strict=True)
    return "".join(f"{line}\n" for line in map("\t".join, chain([map(str, table)] * header, rows)))


def _cells(name: str, column: pd.Series) -> list[str]:
    """Each distinct value is formatted once."""
    form: Callable[[Any], str] = str if pd.api.types.is_numeric_dtype(column) else _inert
    if re.fullmatch("p(_.*)?|q", name):
        form = "{:.6g}".format
    elif pd.api.types.is_float_dtype(column):
        column, form = column.round(6), "{:z.6f}".format
    codes, values = pd.factorize(column)
    return np.array([*map(form, values.tolist()), "n/a"], object)[codes].tolist()


def _inert(value: Any) -> str:
    text = re.sub(r"[\t\r\n]", " ", str(value))
    text = f"'{text}" if text.startswith(("=", "+", "-", "@")) else text or "n/a"
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
