"""Rows under a table that summarise it, as a spreadsheet's totals do, and are no data.

A label settles it. Without one only the arithmetic tells, and true rows can add up too, as a
parallelogram's corners do. So a labelled row is left out, and any other is kept with a warning.
"""

import math
import re
import warnings
from decimal import Decimal

import numpy as np

from stiefeldl.files.fields import Line, split
from stiefeldl.files.paths import PathLike
from stiefeldl.validation import Array

_LABEL = re.compile(
    r"((grand |sub-?)?totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|std(ev)?|count):?",
    re.IGNORECASE,
)
# A summary has at most this many rows.
_MAX_FOOTER = 8
# Under fewer rows of data than this, its arithmetic says nothing.
_MIN_ROWS = 4
# This many columns are evidence enough.
_MAX_COLUMNS = 32
# This many rows show how a column was rounded.
_ROUNDED_ROWS = 20
# The error of a sum in float32, as a share of the sum of its terms' sizes.
_SUMMATION_ERROR = 1e-6
# Rounding n terms to a step moves their sum by under this many steps times √n: five deviations.
_ROUNDING_ERROR = 1.5
# A row of data must be less likely than this to come so near.
_CHANCE = 1e-5


def without_labelled_summary(
    path: PathLike, lines: list[Line], delimiter: str | None
) -> list[Line]:
    """Leave out the last rows if they start with a word such as "Total", and no other row does."""

    def label(line: Line) -> str:
        first = next(filter(None, split(line.text, delimiter)), "")
        return first if _LABEL.fullmatch(first) else ""

    end = len(lines)
    while end and label(lines[end - 1]):
        end -= 1
    if not 0 < len(lines) - end <= min(_MAX_FOOTER, end) or any(map(label, lines[:end])):
        return lines
    for line in lines[end:]:
        message = f"{path}: left out line {line.number} ({label(line)}) as a summary."
        warnings.warn(message, stacklevel=2)
    return lines[:end]


def warn_of_summary(path: PathLike, lines: list[Line], table: Array) -> None:
    """Warn if one of the last rows is the sum or the mean of all above it, as far as written."""
    top = table[:-_MAX_FOOTER] if len(table) > 2 * _MAX_FOOTER else table[:_MIN_ROWS]
    table = table[:, np.flatnonzero((top != top[0]).any(axis=0))[:_MAX_COLUMNS]]
    # Spreadsheets and pandas skip missing values.
    columns = np.ascontiguousarray(np.where(np.isfinite(table), table, np.nan).T)
    with np.errstate(all="ignore"):
        for row in range(max(_MIN_ROWS, len(table) - _MAX_FOOTER), len(table)):
            for name in ("sum", "mean"):
                if _is_summary(columns[:, :row], columns[:, row], name == "mean"):
                    warnings.warn(
                        f"{path}: read line {lines[row].number} as data, though it is the {name} "
                        "of the rows above; delete it if it is a summary.",
                        stacklevel=2,
                    )
                    return


def _is_summary(columns: Array, row: Array, is_mean: bool) -> bool:
    """Tell whether each cell summarises its column, more exactly than chance would."""
    chance, errors = 1.0, []
    for column, cell in zip(columns, row, strict=True):
        values = column[~np.isnan(column)]
        if math.isnan(cell) or not len(values):
            return False
        step = min(map(_last_digit, values[:: max(1, len(values) // _ROUNDED_ROWS)]))
        error = _SUMMATION_ERROR * np.abs(values).sum()
        error += _ROUNDING_ERROR * step * math.sqrt(len(values)) if step < 1 else 0
        share = 1 / len(values) if is_mean else 1
        errors.append(share * error + _last_digit(cell) / 2)
        if not (gap := abs(cell - share * values.sum())) <= errors[-1]:
            return False
        if cell:  # centred data sums to zero, and a row of zeros is common
            spread = max(values.std(), abs(cell - values.mean()))
            chance *= min(1, max(gap, _last_digit(cell) / 2) / spread)
    return chance < _CHANCE and not (np.abs(columns.T - row) <= errors).all(axis=1).any()


def _last_digit(value: float) -> float:
    """Return the place of the last digit that is not zero: 0.01 for 1.25, and 1 for 0."""
    return 10.0 ** int(Decimal(str(value)).normalize().as_tuple().exponent)
