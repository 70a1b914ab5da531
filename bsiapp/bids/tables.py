"""Tables: from a file, as people and spreadsheets save it, to cells that know their lines; and back to BIDS's form."""

import csv
import io
import math
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from charset_normalizer import from_bytes

from ..common.errors import InputError

MOST_BYTES, MOST_ROWS, MOST_CELLS = 200_000_000, 3_000_000, 30_000_000
NO_NUMBER = "is not a number, or could be read two ways. Write it like 1234.5."
_MISSING = {"", "n/a", "na", "nan", "#n/a", "null"}
# Among all code pages, a short table is often taken for another than its own.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
# Each delimiter, and the fewest cells of its header: a title can hold any one word.
_FORMS = (("\t", 2), (";", 2), (",", 2), ("|", 2), ("\t", 1), (" ", 2))
_HEADER_WITHIN = 10
_UNSEEN = re.compile("[\0\x1a\u200b\ufeff]")
_NUMBER = r"[-+]?(?=[{0}]?\d)(?:\d*|[1-9]\d{{0,2}}(?:[{1}]\d{{3}})+)(?:[{0}]\d*)?(?:[eE][-+]?\d+)?"
_NUMBERS = {".": _NUMBER.format(".", ","), ",": _NUMBER.format(",", ".")}  # by the decimal mark

IsHeader = Callable[[list[str]], bool]
_Rows = Iterator[tuple[int, list[str]]]

_ROWS_AT_ONCE = 50_000


@dataclass(eq=False)
class Table:
    """Each column's `names` as typed and its `cells`, by `column_key`; and each row's line. A missing cell is empty."""

    path: Path
    names: dict[str, str]
    cells: dict[str, list[str]]
    lines: list[int]
    marks: set[str] | None = None

    def numbers(self, texts: Collection[str]) -> dict[str, float]:
        """Of one column. Where that doesn't show its decimal mark, the rest of the table may."""
        unsure = any("." in text or "," in text for text in texts) and not _marks(islice(texts, 10_000))
        return numbers(texts, self.decimal_marks() if unsure else ())

    def decimal_marks(self) -> set[str]:
        if self.marks is None:
            self.marks = {mark for cells in self.cells.values() for mark in _marks(cells[:10_000])}
        return self.marks


@lru_cache(65536)
def column_key(name: str) -> str:
    """How a column is known, whatever its case and spacing."""
    return re.sub(r"[\s_-]+", "_", _cleaned(name).casefold())


def read_table(path: Path, is_header: IsHeader, wanted: str, fewest: int = 1) -> Table:
    """`is_header` is asked about a line's `column_key`s, and `wanted` says in words what it looks for.

    A row counts if it fills the `fewest` cells.
    """
    found = list((_worksheets if path.suffix.lower() == ".xlsx" else _delimited)(path, is_header))
    if not found:
        raise InputError(f"{path} has no header with {wanted}. Put those names in its first line.")
    if len(found) > 1:
        raise InputError(f"{path} has {len(found)} worksheets with {wanted}. Save the right one as a file of its own.")
    header, rows = found[0]
    keys = list(map(column_key, header))
    for key in sorted(key for key, count in Counter(keys).items() if key and count > 1):
        raise InputError(f"{path} has two columns named {key}. Remove or rename one.")
    names = {key: _cleaned(name) for key, name in zip(keys, header, strict=True) if key}
    table, rows = Table(path, names, {key: [] for key in names}, []), _filled(path, rows, keys, fewest)
    while chunk := dict(islice(rows, 200)):
        table.lines += chunk
        _check_size(path, 0, len(table.lines), len(table.lines) * len(keys))
        for key, cells in zip(keys, zip(*chunk.values(), strict=True), strict=True):
            table.cells.get(key, []).extend(cells)
    return table


def read_lines(path: Path) -> list[str]:
    """The lines that aren't empty, without comments."""
    return list(filter(None, (_cleaned(line.partition("#")[0]) for line in _text(path).splitlines())))


def _check_size(path: Path, size: int, rows: int = 0, cells: int = 0) -> None:
    if size > MOST_BYTES or rows > MOST_ROWS or cells > MOST_CELLS:
        raise InputError(
            f"{path} is past the limit of {MOST_BYTES // 10**6} MB, {MOST_ROWS:,} rows and {MOST_CELLS:,} cells. "
            "Keep only the rows and columns that you need."
        )


def _content(path: Path) -> bytes:
    try:
        _check_size(path, path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        remedy = "Fetch it, as with datalad get." if path.is_symlink() else "Check its name and permissions."
        raise InputError(f"{path} can't be read ({error.strerror}). {remedy}") from error


def _text(path: Path) -> str:
    if (found := from_bytes(_content(path), cp_isolation=_ENCODINGS).best()) is None:
        raise InputError(f"{path} is not text in a known encoding. Save it as CSV in UTF-8, or as .xlsx.")
    text = str(found)
    _check_size(path, 0, max(map(text.count, "\r\n")), max(map(text.count, "\t;,| ")))
    return text


def _header(rows: Iterable[list[str]], is_header: IsHeader, fewest: int) -> list[str] | None:
    first = (cells for cells in islice(rows, _HEADER_WITHIN) if len(cells) - cells.count("") >= fewest)
    return next((cells for cells in first if is_header(list(map(column_key, cells)))), None)


def _worksheets(path: Path, is_header: IsHeader) -> Iterator[tuple[list[str], _Rows]]:
    import openpyxl

    content = io.BytesIO(_content(path))
    try:
        _check_size(path, sum(each.file_size for each in zipfile.ZipFile(content).infolist()))
        for sheet in openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            rows = enumerate((["" if cell is None else str(cell) for cell in row] for row in sheet.values), 1)
            if header := _header((cells for _, cells in rows), is_header, 1):
                yield header, iter([row for row in rows if any(row[1])])
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{path} can't be read as a workbook ({error}). Save it again, without a password.") from error


def _delimited(path: Path, is_header: IsHeader) -> Iterator[tuple[list[str], _Rows]]:
    content = _unwrapped(_text(path)).encode()
    for delimiter, fewest in _FORMS:
        lines = io.TextIOWrapper(io.BytesIO(content), "utf-8")
        titles = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")
        with suppress(csv.Error):
            if header := _header(titles, is_header, fewest):
                yield header, _strictly(path, csv.reader(lines, titles.dialect, strict=True), titles.line_num, header)
                return


def _unwrapped(text: str) -> str:
    """A spreadsheet that took a table for one column saves each whole line in quotation marks."""
    whole = r'"(?=[^\t,;]*[\t,;])((?:[^"]|"")*+)"'
    if not re.fullmatch(whole, re.split(r"[\r\n]", text[:100_000], maxsplit=1)[0]):
        return text
    lines = [re.fullmatch(whole, line) for line in text.splitlines() if line]
    return "\n".join(line[1].replace('""', '"') for line in lines if line) if all(lines) else text


def _strictly(path: Path, reader: Any, above: int, header: list[str]) -> _Rows:
    line, delimiter, width = above + 1, reader.dialect.delimiter, len(header) - header.count("")
    unclosed = "a quotation mark is never closed, or stands inside a cell. Remove it."
    try:
        for cells in reader:
            # Two stray marks make one cell of the rows between them.
            in_a_cell = above + reader.line_num > line and max(c.count(delimiter) for c in cells if "\n" in c)
            if in_a_cell >= (1 if delimiter == "\t" else max(width - 1, 1)):
                raise InputError(f"{path}, line {line}: {unclosed}")
            if delimiter == " " and 0 < len(cells) - cells.count("") < width and not cells[0].startswith("#"):
                raise InputError(f"{path}, line {line}: a cell is lacking, and spaces don't tell which. Write n/a.")
            yield line, cells
            line = above + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {unclosed} Or the line is damaged ({error}).") from error


def _filled(path: Path, rows: _Rows, keys: list[str], fewest: int) -> _Rows:
    """With a cell for each of the header's `keys`, and without comments and repeats of the header."""
    for line, typed in rows:
        cells = list(map(_value, typed))
        if len(cells) - cells.count("") < fewest or (cells[0].startswith("#") and not cells[0][1:2].isdecimal()):
            continue
        if len(cells) > len(keys) and any(map(_cleaned, typed[len(keys) :])):
            raise InputError(f"{path}, line {line}: there are more cells than the header has. Mend that line.")
        if column_key(cells[0]) != keys[0] or list(map(column_key, cells)) != keys:
            yield line, cells if len(cells) == len(keys) else (cells + [""] * len(keys))[: len(keys)]


@lru_cache(65536)  # equal cells then share their memory
def _value(cell: str) -> str:
    return "" if (cell := _cleaned(cell)).casefold() in _MISSING else cell


def _cleaned(cell: str) -> str:
    return unicodedata.normalize("NFKC", _UNSEEN.sub("", cell)).strip()


def _marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some of the `texts` can't be read without."""
    joined, point, comma = "\n".join(texts), _NUMBERS["."], _NUMBERS[","]
    only = {".": f"(?m)^(?!{comma}$){point}$", ",": f"(?m)^(?!{point}$){comma}$"}
    return {mark for mark, pattern in only.items() if re.search(pattern, joined)}


def numbers(texts: Collection[str], marks: Collection[str] = ()) -> dict[str, float]:
    """The value of each, or NaN. 1.096 and 1,096 follow the decimal `marks` of their table, or of the other texts."""
    joined = "\n".join(texts)
    if "," not in marks and not re.search(r"[^\d.\n-]", joined):
        with suppress(ValueError):  # the usual column, which may have millions of cells
            return {text: float(text or "nan") for text in texts}
    plain = {text: re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}\b)", "", text).replace("\u2212", "-") for text in set(texts)}
    marks, values = {*marks} or _marks(plain.values()), {}
    for text, digits in plain.items():
        read = {
            mark: float(digits.replace("," if mark == "." else ".", "").replace(",", "."))
            for mark, pattern in _NUMBERS.items()
            if re.fullmatch(pattern, digits)
        }
        if len({*read.values()}) > 1:
            read = {mark: read[mark] for mark in marks or ("." if "." in digits else read)}
        values[text] = value if len({*read.values()}) == 1 and math.isfinite(value := max(read.values())) else math.nan
    return values


def loose_label(prefix: str, label: str) -> str:
    """What is left of a label that was typed in any case, with or without its prefix and leading zeros."""
    return re.sub(rf"^{prefix}(-|[_ ]?(?=\d))|(?<![\d.])0+(?=\d)|\.0$", "", label.casefold())


def label_matcher(prefix: str, known: Collection[str]) -> Callable[[str], str]:
    """Finds the one of the `known` ``prefix-label`` names that a cell means, or gives an empty text."""
    loose = {name: loose_label(prefix, name) for name in known}
    counts = Counter(loose.values())
    loosely = {label: name for name, label in loose.items() if counts[label] == 1}
    return lambda cell: next(
        (name for name in (cell, f"{prefix}-{cell}") if name in loose), loosely.get(loose_label(prefix, cell), "")
    )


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
