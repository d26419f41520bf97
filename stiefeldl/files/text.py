"""Text files of numbers, as people, spreadsheets and other programs save them."""

import codecs
import csv
import re
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stiefeldl.files.paths import FileFormatError, PathLike, input_file
from stiefeldl.validation import Array

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLANK = re.compile(r'[\s,;|"]*$|\s*(#|//|%)')
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# What pandas, R and spreadsheets call a column of row numbers.
_INDEX_NAMES = {"", "unnamed: 0", "index", "id", "row"}
# The delimiter is chosen on this many lines, spread over the file.
_SNIFFED_LINES = 50

ColumnChoice = Callable[[list[str] | None, int], Sequence[int]]


class _Line(NamedTuple):
    number: int
    text: str


def read_text(path: PathLike) -> str:
    """Decode a file by its byte-order mark, as UTF-16 or UTF-8 without one, or else as Latin-1."""
    data = input_file(path).read_bytes()
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            raise FileFormatError(path, f"truncated or not valid {encoding}.") from None
        text = data.decode("latin-1")  # numbers read the same in every legacy code page
    if "\0" in text:
        raise FileFormatError(path, "this is a binary file, but text was expected.")
    return text.replace("\u2212", "-").replace("\xa0", " ").rstrip("\x1a")


def read_table(path: PathLike, choose: ColumnChoice | None = None) -> Array:
    """Read a table of numbers as float64, whatever its delimiter and decimal mark.

    Title lines, a header, comments and a column of row numbers are left out. `choose` gets the
    column names, if any, and the number of columns, and returns the columns to read.
    """
    every_line = [_Line(*pair) for pair in enumerate(read_text(path).splitlines(), 1)]
    lines = [line for line in every_line if not _BLANK.match(line.text)]
    delimiter = _delimiter([line.text for line in lines])
    start, width = _first_row(path, lines, delimiter)
    above = [line.text for line in every_line[: lines[start].number - 1]]
    preamble, lines = lines[:start], lines[start:]
    names = _names(above, delimiter, width)
    if names is None and _is_numbered_header(path, lines, delimiter, width):
        lines = lines[1:]
    _check_count(path, preamble, len(lines))
    first = int(_has_row_numbers(names, lines, delimiter))
    names = names and names[first:]
    chosen = range(width - first) if choose is None else choose(names, width - first)
    return _parse(path, lines, delimiter, width, [first + column for column in chosen])


def _split(text: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [field.strip('"') for field in text.split()]
    quoted = '"' in text
    fields = (
        next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        if quoted
        else text.split(delimiter)
    )
    return [field.strip() for field in fields]


def _fields(text: str, delimiter: str | None) -> list[str]:
    """Split a line, without the empty fields that a trailing delimiter leaves."""
    fields = _split(text, delimiter)
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _count_numbers(fields: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(field)) for field in fields)


def _delimiter(lines: list[str]) -> str | None:
    """Choose the delimiter that explains the most of the lines as numbers; None is white space."""
    sample = lines[:: -max(1, len(lines) // _SNIFFED_LINES)]

    def score(delimiter: str | None) -> int:
        rows = [_fields(line, delimiter) for line in sample]
        return sum(
            len(field) + 1
            for row in rows
            if len(row) > 1
            for field in row
            if _NUMBER.fullmatch(field)
        )

    return (
        max([";", "\t", "|", None, ","], key=score)
        if any(map(score, [";", "\t", "|", None, ","]))
        else None
    )


def _first_row(path: PathLike, lines: list[_Line], delimiter: str | None) -> tuple[int, int]:
    """Find where the data starts and how wide it is, refusing to pass over a damaged first row."""
    spread = lines[:: max(1, len(lines) // _SNIFFED_LINES)]
    rows = [_fields(line.text, delimiter) for line in spread]
    widths = sorted(len(row) for row in rows if 2 * _count_numbers(row) >= len(row) > 0)
    if not widths:
        raise FileFormatError(path, "found no rows of numbers.")
    width = widths[len(widths) // 2]
    for index, line in enumerate(lines):
        fields = _fields(line.text, delimiter)
        n_numbers = _count_numbers(fields)
        is_count = len(fields) == 1 < width and fields[0].isdigit()
        is_numbered = fields[0] == "" and fields[1:] == list(map(str, range(width - 1)))
        like_data = n_numbers == len(fields) or (len(fields) == width and 2 * n_numbers >= width)
        if like_data and not is_count and not is_numbered:
            return index, width
    raise FileFormatError(path, "found no rows of numbers.")


def _names(above: list[str], delimiter: str | None, width: int) -> list[str] | None:
    """Return the lower-case column names from the nearest line above the data that has them."""
    for text in reversed(above):
        fields = [field.lower() for field in _fields(text.lstrip("#/% "), delimiter)]
        if len(fields) == width and _count_numbers(fields) < width:
            return fields
    return None


def _is_numbered_header(
    path: PathLike, lines: list[_Line], delimiter: str | None, width: int
) -> bool:
    """Tell whether the first row is the 0, 1, 2, … that pandas writes above unnamed columns."""
    if width < 2 or _fields(lines[0].text, delimiter) != list(map(str, range(width))):
        return False
    below = (field for line in lines[1:] for field in _fields(line.text, delimiter))
    if not all(field.lstrip("+-").isdigit() for field in below):
        return True
    message = f"{path}: read line {lines[0].number} (0, 1, …) as data; delete it if it is a header."
    warnings.warn(message, stacklevel=2)
    return False


def _has_row_numbers(names: list[str] | None, lines: list[_Line], delimiter: str | None) -> bool:
    if names is None or len(names) < 2 or names[0] not in _INDEX_NAMES:
        return False
    return names[0] == "" or all(_split(line.text, delimiter)[0].isdigit() for line in lines)


def _check_count(path: PathLike, preamble: list[_Line], n_rows: int) -> None:
    """Hold the file to a row count on a line of its own, as PTS files have."""
    counts = [int(text) for line in preamble if (text := line.text.strip(" \t,;")).isdigit()]
    if counts and counts[-1] != n_rows:
        raise FileFormatError(
            path, f"its header promises {counts[-1]} rows, but it holds {n_rows}; is it truncated?"
        )


def _parse(
    path: PathLike, lines: list[_Line], delimiter: str | None, width: int, columns: list[int]
) -> Array:
    try:  # NumPy's parser is fast, and takes the plain case
        table = np.loadtxt(
            [line.text for line in lines], delimiter=delimiter, comments=None, ndmin=2
        )
        if table.shape[1] == width:
            return table[:, columns]
    except ValueError:
        pass
    cells = []
    for line in lines:
        fields = _split(line.text, delimiter)
        if len(fields) < width or any(fields[width:]):
            raise FileFormatError(
                path,
                f"line {line.number} has {len(fields)} values where {width} were expected; "
                "is the file truncated?",
            )
        for column in columns:
            if not _NUMBER.fullmatch(fields[column]):
                raise FileFormatError(
                    path,
                    f"line {line.number}, column {column + 1}: {fields[column]!r} is not a number.",
                )
            cells.append(fields[column])
    _check_decimal_commas(path, cells, delimiter)
    return np.array([float(cell.replace(",", ".")) for cell in cells]).reshape(len(lines), -1)


def _check_decimal_commas(path: PathLike, cells: list[str], delimiter: str | None) -> None:
    """Refuse commas that could just as well group thousands."""
    commas = [cell for cell in cells if "," in cell]
    mixed = any("." in cell for cell in cells)
    grouped = (
        delimiter != ";" and len(commas) < len(cells) and all(map(_THOUSANDS.fullmatch, commas))
    )
    if commas and (mixed or grouped):
        raise FileFormatError(
            path,
            f"cannot tell whether the comma in {commas[0]!r} marks decimals or thousands; save the "
            "numbers with decimal points and no grouping.",
        )
