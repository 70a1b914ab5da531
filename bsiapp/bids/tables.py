"""Reading tables as people and spreadsheets save them."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from ..common.errors import InputError

_MISSING = {"", "n/a", "na", "nan", "#n/a", "null"}
NO_NUMBER = "is not a number, or could be read two ways. Write it like 1234.5."
_DELIMITERS = "\t;,| "
_CELLS_AT_ONCE = 400_000
_HEADER_WITHIN = 10
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}

Row = dict[str, str]
Lines = Iterator[tuple[int, list[str]]]


@lru_cache(4096)
def column_key(name: str) -> str:
    """How a column is known, whatever its case and spacing."""
    return re.sub(r"[\s_-]+", "_", _cleaned(name).casefold())


def read_table(path: Path, required: Collection[str]) -> list[Row]:
    """The rows under the header that names the `required` columns, by `column_key`. Missing cells are left out."""
    return read_named_rows(path, lambda keys: set(required) <= set(keys), ", ".join(required))[1]


def read_named_rows(
    path: Path, is_header: Callable[[list[str]], bool], wanted: str
) -> tuple[dict[str, str], list[Row]]:
    """Each column's name as it was typed, by its key; and the rows of `read_table`."""
    header, rows = _split(path, is_header, wanted)
    keys = [column_key(name) for name in header]
    cleaned = ({key: _value(cell) for key, cell in zip(keys, cells, strict=True) if key} for _, cells in rows)
    names = {key: name for key, name in zip(keys, header, strict=True) if key}
    return names, [row for each in cleaned if (row := {key: cell for key, cell in each.items() if cell})]


def read_frame(path: Path, is_header: Callable[[list[str]], bool], wanted: str) -> pd.DataFrame:
    """As `read_table`, for a large one: text or NaN, under the names as they were typed, by line number.

    `is_header` is asked about a line's `column_key`s, and `wanted` says in words what it looks for.
    """
    header, rows = _split(path, is_header, wanted)
    parts = [pd.DataFrame(columns=range(len(header)), dtype=object)]
    while chunk := dict(islice(rows, _CELLS_AT_ONCE // len(header))):
        columns = (pd.factorize(np.array(column, object)) for column in zip(*chunk.values(), strict=True))
        cells = [np.array([_value(text) or np.nan for text in texts], object)[codes] for codes, texts in columns]
        parts.append(pd.DataFrame(dict(enumerate(cells)), list(chunk), dtype=object))
    table = pd.concat(parts).set_axis(header, axis=1)
    return table[[name for name in header if name]].dropna(how="all")


def read_lines(path: Path) -> list[str]:
    """The lines that aren't empty, without comments."""
    return list(filter(None, (_cleaned(line.partition("#")[0]) for line in _decoded(path).splitlines())))


def _value(cell: str) -> str:
    cell = _cleaned(cell)
    return "" if cell.casefold() in _MISSING else cell


def _decoded(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        remedy = "Fetch it, as with datalad get." if path.is_symlink() else "Check its name and permissions."
        raise InputError(f"{path} can't be read ({error.strerror}). {remedy}") from error
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    # A legacy code page in a column that is never used does no harm. See `readable`.
    return content.decode(encoding, "replace").replace("\0", "").rstrip("\x1a")


def readable(path: Path, cell: str) -> str:
    """`cell`, unless some of its characters were lost in reading."""
    if "\N{REPLACEMENT CHARACTER}" in cell:
        raise InputError(f"{path}: {cell!r} is not UTF-8, and its code page is unknown. Save the file as UTF-8.")
    return cell


def _split(path: Path, is_header: Callable[[list[str]], bool], wanted: str) -> tuple[list[str], Lines]:
    content = _unwrapped(_decoded(path)).encode()
    for delimiter in _DELIMITERS:
        lines = _lines(path, content, delimiter)
        for _, cells in islice(lines, _HEADER_WITHIN):
            if is_header(keys := [column_key(cell) for cell in cells]):
                if repeated := sorted(key for key, count in Counter(keys).items() if key and count > 1):
                    raise InputError(f"{path} has two columns named {repeated[0]}. Remove or rename one.")
                return [_cleaned(cell) for cell in cells], _rows(path, lines, keys)
    raise InputError(f"{path} has no header with {wanted}. Put those names in its first line, between tabs.")


def _unwrapped(text: str) -> str:
    """A spreadsheet that took a table for one column saves each whole line in quotation marks."""
    whole = r'"((?:[^"]|"")*[\t,;](?:[^"]|"")*)"'
    if not re.fullmatch(whole, re.split(r"[\r\n]", text, maxsplit=1)[0]):
        return text
    lines = [re.fullmatch(whole, line) for line in text.splitlines() if line]
    return "\n".join(line[1].replace('""', '"') for line in lines if line) if all(lines) else text


def _lines(path: Path, content: bytes, delimiter: str) -> Lines:
    text = io.TextIOWrapper(io.BytesIO(content), "utf-8")
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    previous = 0
    try:
        for cells in reader:
            if reader.line_num > previous + 1 and any("\n" in cell and "\t" in cell.strip() for cell in cells):
                raise InputError(f"{path}, line {previous + 1}: a quotation mark is never closed. Remove it.")
            yield (previous := reader.line_num), cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Save it as tab-separated text.") from error


def _rows(path: Path, lines: Lines, keys: list[str]) -> Lines:
    """With a cell for each of the header's `keys`, and without comments and repeats of the header."""
    width = len(keys)
    for line, cells in lines:
        if len(cells) != width:
            if any(map(_cleaned, cells[width:])):
                raise InputError(f"{path}, line {line}: there are more cells than the header has. Mend that line.")
            cells = (cells + [""] * width)[:width]
        first = column_key(cells[0])
        if not first.startswith("#") and (first != keys[0] or [column_key(cell) for cell in cells] != keys):
            yield line, cells


def _cleaned(cell: str) -> str:
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", re.sub("[\u200b\ufeff]", "", cell))).strip()


def label_matcher(prefix: str, known: Collection[str]) -> Callable[[str], str]:
    """Finds the one of the `known` ``prefix-label`` names that a cell means, or gives an empty text.

    Spreadsheets drop the leading zeros of labels without a prefix.
    """

    def loose(label: str) -> str:
        return re.sub(rf"^({prefix}-)?0*|\.0$", "", label.casefold())

    counts = Counter(map(loose, known))
    loosely, exactly = {loose(name): name for name in known if counts[loose(name)] == 1}, {name: name for name in known}
    return lambda cell: (
        exactly.get(cell) or exactly.get(f"{prefix}-{cell}") or (loosely.get(loose(cell), "") if cell else "")
    )


def number_column(cells: pd.Series) -> pd.Series:
    """`numbers` of a column of `read_frame`."""
    given = cells.dropna()
    if not re.search("[_,]", "".join(given)):
        with suppress(ValueError):
            return cells.astype(float).replace([np.inf, -np.inf], np.nan)
    return cells.map(numbers(given.unique())).astype(float)


def numbers(cells: Collection[str]) -> dict[str, float]:
    """The value of each of a column's `cells`, or NaN. A comma is a decimal mark where it can't mark thousands."""
    plain = {cell: re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}\b)", "", cell).replace("\u2212", "-") for cell in set(cells)}
    grouped = r"[-+]?[1-9]\d{0,2}(,\d{3})+"
    points = any(re.search(r"\.\d*$", text) for text in plain.values())
    commas = any(
        re.search(r",\d*(e[-+]?\d+)?$", text, re.IGNORECASE) and not re.fullmatch(grouped, text)
        for text in plain.values()
    )
    values = {}
    for cell, text in plain.items():
        if commas and re.fullmatch(r"[-+]?(\d*|\d{1,3}(\.\d{3})+(?=,)),?\d*([eE][-+]?\d+)?", text):
            text = text.replace(".", "").replace(",", ".")
        elif points and not commas and re.fullmatch(rf"{grouped}(\.\d*)?", text):
            text = text.replace(",", "")
        try:
            values[cell] = (
                math.nan if "_" in text or (commas and "." in plain[cell] and "," not in cell) else float(text)
            )
        except ValueError:
            values[cell] = math.nan
    return {cell: value if math.isfinite(value) else math.nan for cell, value in values.items()}
