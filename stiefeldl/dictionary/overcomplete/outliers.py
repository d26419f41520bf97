"""Keeps a few long rows from outweighing all the others in a squared error."""

import numpy as np

from stiefeldl.lengths import row_lengths, unit_rows
from stiefeldl.validation import Array, float_dtype

# A row is long beyond this multiple of this quantile of the distinct lengths. Those count a fill
# value once, however many rows hold it.
_REACH, _QUANTILE = 3.0, 0.98
# It is also long beyond this multiple of a lower quantile, where rows are wild in greater numbers.
_FAR_REACH, _LOWER_QUANTILE = 300.0, 0.8
# Fewer rows than this do not tell what an ordinary length is.
_FEWEST_ROWS = 20


def shorten_long_rows(X: Array) -> tuple[Array, int]:
    """Return X with its long rows scaled to an ordinary length, and how many those are.

    They keep their direction, so a rare but real pattern still counts, as much as any other row.
    """
    with np.errstate(over="ignore"):
        lengths = row_lengths(X.astype(float_dtype(X), copy=False))
    distinct = np.unique(lengths[lengths > 0]).astype(np.float64)
    if len(distinct) < _FEWEST_ROWS:
        return X, 0
    lower = distinct[int(_LOWER_QUANTILE * (len(distinct) - 1))]
    distinct = distinct[distinct / _FAR_REACH <= lower]
    ordinary = distinct[int(_QUANTILE * (len(distinct) - 1))]
    long = lengths / _REACH > ordinary
    if not long.any():
        return X, 0
    shortened = X.astype(float_dtype(X))
    peaks = np.abs(shortened[long]).max(axis=1, keepdims=True)
    shortened[long] = ordinary * unit_rows(shortened[long] / peaks)
    return shortened, int(long.sum())
