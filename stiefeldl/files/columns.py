"""Which columns of a table to read: those that the caller names, or else its channels."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stiefeldl.files.fields import count_numbers, split
from stiefeldl.files.paths import FileFormatError, PathLike
from stiefeldl.files.text import Table, open_table, warn_of_numbered_header
from stiefeldl.support.naming import called
from stiefeldl.validation import Array

Columns = Sequence[str | int]
NOT_ASKED_FOR = "not asked for"

# "Time (s)", "time_ms" and "timestamp", but not "time of flight".
_TIME = re.compile(r"(time|date|date_?time|time ?_?stamp)([ _/]*([(\[].*|[mµun]?s|sec\w*|utc))?")
_LABEL = re.compile(r"labels?|class|target|category|subject|\w+[ _]id|id")
# A clock or a counter is told from a measurement over at least this many rows.
_CLOCK_ROWS = 10
# This share of its steps is near the median. A sorted measurement has about a third there.
_EVEN_STEPS = 0.9


class Channels(NamedTuple):
    """A matrix, the names of its columns, and why each other column of its file was left out."""

    matrix: Array
    used: list[str]
    left_out: dict[str, str]


def find_columns(
    path: PathLike, wanted: Columns, headings: Sequence[str] | None, width: int
) -> list[int]:
    """Look columns up by their headings, in any case, or else by their numbers, from 1."""
    found = [_find_column(path, column, headings or [], width) for column in wanted]
    if len(set(found)) < len(found):
        raise FileFormatError(path, f"{called('columns')} names one of its columns twice.")
    return found


def _find_column(path: PathLike, column: str | int, headings: Sequence[str], width: int) -> int:
    text = str(column).strip()
    if isinstance(column, str) and text:
        matches = [k for k, heading in enumerate(headings) if heading == text]
        matches = matches or [k for k, name in enumerate(headings) if name.lower() == text.lower()]
        if len(matches) > 1:
            numbers = " and ".join(str(k + 1) for k in matches)
            raise FileFormatError(
                path, f"columns {numbers} are headed {text!r}; give {called('columns')} a number."
            )
        if matches:
            return matches[0]
    if text.isdecimal() and 1 <= int(text) <= width:
        return int(text) - 1
    held = f"are {', '.join(filter(None, headings))}, or" if headings else "have no names, only"
    raise FileFormatError(
        path,
        f"{called('columns')} asks for {column!r}, but its columns {held} the numbers 1 to "
        f"{width}.",
    )


def read_channels(path: PathLike, wanted: Columns | None = None) -> Channels:
    """Read the `wanted` columns of a text file, or else all but its times, labels and counters."""
    table = open_table(path)
    warn_of_numbered_header(table)
    if wanted is None:
        reasons = _not_channels(table)
        chosen = [k for k in range(table.width) if k not in reasons]
    else:
        chosen = find_columns(path, wanted, table.headings, table.width)
        reasons = {k: NOT_ASKED_FOR for k in range(table.width) if k not in chosen}
    headings = table.headings or [""] * table.width
    names = [
        heading if heading and headings.count(heading) == 1 else f"column {k + 1}"
        for k, heading in enumerate(headings)
    ]
    left_out = {names[k]: reason for k, reason in sorted(reasons.items())}
    if not chosen:
        raise FileFormatError(
            path, f"it holds only times, labels and counters; choose with {called('columns')}."
        )
    return Channels(table.data(chosen), [names[k] for k in chosen], left_out)


def _not_channels(table: Table) -> dict[int, str]:
    """Say what each column is that holds no measurements."""
    rows = [split(line.text, table.delimiter) for line in table.sample().lines]
    reasons = {}
    for k, name in enumerate(table.names or [""] * table.width):
        if not count_numbers([row[k] for row in rows if k < len(row)]):
            reasons[k] = "no numbers"
        elif k < table.n_index:
            reasons[k] = "row labels"
        elif _TIME.fullmatch(name):
            reasons[k] = "times"
        elif _LABEL.fullmatch(name):
            reasons[k] = "labels"
    rest = [k for k in range(table.width) if k not in reasons]
    if rest and len(table.lines) >= _CLOCK_ROWS:
        columns = zip(rest, table.head().numbers(rest).T, strict=True)
        reasons |= {k: "a clock or a counter" for k, values in columns if _ticks(values)}
    return reasons


def _ticks(values: Array) -> bool:
    with np.errstate(invalid="ignore"):
        steps = np.diff(values)
        usual = np.median(steps)
        return bool(usual > 0 and np.mean(np.abs(steps - usual) <= usual / 2) >= _EVEN_STEPS)
