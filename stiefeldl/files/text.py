"""Tables of numbers, as people, spreadsheets and other programs lay them out in text files."""

import re
import warnings
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from stiefeldl.files.characters import read_text
from stiefeldl.files.fields import (
    Line,
    choose_delimiter,
    count_numbers,
    filled_fields,
    numbered_lines,
    parse_columns,
    parse_rows,
    split,
)
from stiefeldl.files.paths import FileFormatError, PathLike
from stiefeldl.files.summaries import warn_of_summary, without_labelled_summary
from stiefeldl.validation import Array

__all__ = ["Table", "open_table", "read_table", "read_text"]

# What pandas, R and spreadsheets call a column of row numbers.
_INDEX_NAME = re.compile(r"|unnamed: \d+(\.\d+)?|index|id|row|\.\.\.1")
# A word that belongs in a row of data even if it is no number: "1.5x", or a missing value.
_DATA_WORD = re.compile(r"[+-]?\d*\.\d+(?![.\d]).*|[+-]?\d+|na|nan|null|none|#.+|\?", re.IGNORECASE)
# The layout is judged on about this many lines, spread over the file.
_SNIFFED_LINES = 50
# What a column holds is judged on this many rows.
_HEAD_LINES = 2000

ColumnChoice = Callable[[list[str] | None, int], Sequence[int]]


class Table(NamedTuple):
    """The rows of a file, not yet parsed. Its first `n_index` columns only label them."""

    path: PathLike
    lines: list[Line]
    delimiter: str | None
    width: int
    names: list[str] | None
    n_index: int

    def numbers(self, columns: Sequence[int]) -> Array:
        """Read these columns as float64, or name the line at fault."""
        return parse_rows(self.path, self.lines, self.delimiter, self.width, list(columns))

    def data(self, columns: Sequence[int]) -> Array:
        """Read these columns as `numbers` does, and warn if a last row summarises the others."""
        values = self.numbers(columns)
        warn_of_summary(self.path, self.lines, values)
        return values

    def columns(self) -> list[Array]:
        """Read every column, as numbers or else as text."""
        return parse_columns(self.lines, self.delimiter, self.width)

    def head(self) -> "Table":
        """Return as many of the first rows as settle what a column is."""
        return self._replace(lines=self.lines[:_HEAD_LINES])


def read_table(path: PathLike, choose: ColumnChoice | None = None) -> Array:
    """Read a table of numbers as float64, whatever its delimiter and decimal mark.

    Title lines, a header, comments, labelled totals and columns of row numbers are left out.
    `choose` gets the column names, if any, and the number of columns, and returns those to read.
    """
    table = _, lines, delimiter, width, names, first = open_table(path)
    if choose is None:
        _warn_of_doubts(path, names, lines, delimiter, first)
        return table.data(range(first, width))
    return table.data([first + k for k in choose(names and names[first:], width - first)])


def open_table(path: PathLike) -> Table:
    """Find a table's rows, its delimiter and its lower-case column names."""
    every_line = numbered_lines(read_text(path))
    lines = [line for line in every_line if line.has_content]
    sniffed = lines[:: -max(1, len(lines) // _SNIFFED_LINES)]
    delimiter = choose_delimiter(sniffed)
    width = _usual_width(path, sniffed, delimiter)
    start = next((i for i, line in enumerate(lines) if _is_data(line, delimiter, width)), 0)
    preamble, above, lines = lines[:start], every_line[: lines[start].number - 1], lines[start:]
    if preamble:  # the header can name a last column that most rows leave empty
        n_names = len(filled_fields(preamble[-1].text, delimiter))
        width = n_names if width < n_names <= len(split(lines[0].text, delimiter)) else width
    names = _names(above, delimiter, width)
    if names is None and preamble:
        names = _short_header(path, preamble[-1], lines, delimiter, width)
    if names is None and _is_numbered_header(path, lines, delimiter, width):
        lines = lines[1:]
    lines = _counted_rows(path, preamble, without_labelled_summary(path, lines, delimiter), width)
    n_index = _count_index_columns(names or [], lines, delimiter)
    return Table(path, lines, delimiter, width, names, n_index)


def _usual_width(path: PathLike, lines: list[Line], delimiter: str | None) -> int:
    rows = [filled_fields(line.text, delimiter) for line in lines]
    widths = sorted(
        len(row) for row in rows if 2 * count_numbers(row) >= len(row) > 0 and not _is_pandas(row)
    )
    if not widths:
        raise FileFormatError(path, "found no rows of numbers.")
    return widths[len(widths) // 2]


def _is_pandas(fields: list[str]) -> bool:
    """Tell whether these are the names that pandas gives to an index and to unnamed columns."""
    names = [field for field in fields if not _INDEX_NAME.fullmatch(field.lower())]
    return len(names) < len(fields) and fields[-len(names) :] == list(map(str, range(len(names))))


def _is_data(line: Line, delimiter: str | None, width: int) -> bool:
    """Tell a row from a title or a header. A damaged row is a row, so that it is reported."""
    fields = filled_fields(line.text, delimiter)
    if _is_pandas(fields) or (len(fields) == 1 < width and fields[0].isdecimal()):
        return False
    n_numbers = count_numbers(fields)
    if n_numbers == len(fields) or (len(fields) == width and 2 * n_numbers >= width):
        return True
    words = re.findall(r'[^\s,;|"]+', line.text)
    return 3 * sum(bool(_DATA_WORD.fullmatch(word)) for word in words) >= 2 * len(words)


def _header_fields(line: Line, delimiter: str | None) -> list[str]:
    text = line.text.lstrip("#/% ").lower()
    # Between spaces, the unit in "x (m)" would count as a name.
    return filled_fields(text if delimiter else re.sub(r"(?<=\w) +(?=[(\[])", "", text), delimiter)


def _names(above: list[Line], delimiter: str | None, width: int) -> list[str] | None:
    """Return the lower-case column names from the lines above the data.

    A row of units or a comment can be as wide as the header, so a line that names x is preferred.
    """
    rows = [_header_fields(line, mark) for line in reversed(above) for mark in (delimiter, ",")]
    headers = [row for row in rows if len(row) == width and count_numbers(row) < width]
    return max(headers, key=lambda row: "x" in row, default=None)


def _short_header(
    path: PathLike, header: Line, lines: list[Line], delimiter: str | None, width: int
) -> list[str] | None:
    """Explain a header with fewer names than the rows have fields, where that is no mere title."""
    names = _header_fields(header, delimiter)
    if len(names) == width - 1:  # R's write.table gives its row names no heading
        if all(line.text.startswith('"') and line.text.count('"') == 2 for line in lines):
            return ["", *names]
        if all(split(line.text, delimiter)[0] == str(i) for i, line in enumerate(lines, 1)):
            message = f"{path}: left out the first column (1, 2, …), which has no name."
            warnings.warn(message, stacklevel=2)
            return ["", *names]
    whole = not any("." in line.text for line in lines)
    if (
        delimiter == ","
        and whole
        and 1 < len(names) < width <= 2 * len(names)
        and ", " not in header.text
    ):
        raise FileFormatError(
            path,
            f"line {header.number} names {len(names)} columns, but the rows have {width}; if "
            "commas also mark decimals, save the file with decimal points or semicolons.",
        )
    return None


def _is_numbered_header(
    path: PathLike, lines: list[Line], delimiter: str | None, width: int
) -> bool:
    """Tell whether the first row is the 0, 1, 2, … that pandas writes above unnamed columns."""
    if width < 2 or filled_fields(lines[0].text, delimiter) != list(map(str, range(width))):
        return False
    below = (field for line in lines[1:] for field in filled_fields(line.text, delimiter))
    if not all(field.lstrip("+-").isdecimal() for field in below):
        return True
    message = f"{path}: read line {lines[0].number} (0, 1, …) as data; delete it if it is a header."
    warnings.warn(message, stacklevel=2)
    return False


def _count_index_columns(names: list[str], lines: list[Line], delimiter: str | None) -> int:
    """Count the leading columns that have no name, or the name and the digits of an index."""
    for column, name in enumerate(names[:-1]):
        cells = ("".join(split(line.text, delimiter)[column : column + 1]) for line in lines)
        if not _INDEX_NAME.fullmatch(name) or (name and not all(map(str.isdecimal, cells))):
            return column
    return max(len(names) - 1, 0)


def _warn_of_doubts(
    path: PathLike, names: list[str] | None, lines: list[Line], delimiter: str | None, n_index: int
) -> None:
    """Say where a reading that is only the likelier one would lose a column or gain a row."""
    counting = (
        [list(map(str, range(start, start + len(lines)))) for start in (0, 1)] if n_index else []
    )
    for column in range(n_index):
        if [
            "".join(split(line.text, delimiter)[column : column + 1]) for line in lines
        ] not in counting:
            message = (
                f"{path}: left out column {column + 1} as row labels; rename it if it is data."
            )
            warnings.warn(message, stacklevel=3)
    top = filled_fields(lines[0].text, delimiter)
    whole = names is None and len(top) > 2 and len(lines) > 1 and all(map(str.isdecimal, top))
    if whole and all(int(a) < int(b) for a, b in pairwise(top)):
        below = (filled_fields(line.text, delimiter) for line in lines[1:_SNIFFED_LINES])
        if not any(field.lstrip("+-").isdecimal() for row in below for field in row):
            message = f"{path}: read line {lines[0].number} as data; delete it if it is a header."
            warnings.warn(message, stacklevel=3)


def _counted_rows(
    path: PathLike, preamble: list[Line], lines: list[Line], width: int
) -> list[Line]:
    """Hold the rows to a count on a line of its own. A PTS file has one above each of its scans."""
    counts = [count for line in preamble if (count := _lone_count(line)) is not None]
    if not counts:
        return lines
    found = [(-1, counts[-1])]
    if width > 1:
        found += [(i, n) for i, line in enumerate(lines) if (n := _lone_count(line)) is not None]
    rows = []
    for (start, count), (end, _) in pairwise([*found, (len(lines), 0)]):
        if count != end - start - 1:
            source = "its header" if start < 0 else f"line {lines[start].number}"
            raise FileFormatError(
                path,
                f"{source} claims {count:,} rows, but {end - start - 1:,} follow; is it truncated?",
            )
        rows += lines[start + 1 : end]
    return rows


def _lone_count(line: Line) -> int | None:
    return int(text) if (text := line.text.strip(' \t,;"')).isdecimal() else None
