"""Telling a rare source's long rows from wild ones: they lie on one line through the centre."""

from dataclasses import replace

import numpy as np

from stiefeldl.dictionary.outliers.bulk import REACH, Bulk
from stiefeldl.dictionary.outliers.fence import Fence
from stiefeldl.support.lengths import row_lengths
from stiefeldl.validation import Array

# A row is on a line if it is this near it, where the fence is at 1 and an ordinary length 1/REACH.
_TUBE = 1.4 / REACH
# A line needs this many distinct rows beside the longest, which defines it: one may be chance.
_WITNESSES = 2
# To stand out from a cloud, it needs one more for each row that misses it by under this many tubes.
_NEAR = 5.0
# A row that is this many times longer than any other on its line is wild all the same.
_GAP = 30.0
# Unit vectors span a direction if their singular value there is above this.
_SPANNED = 1e-3
# Only so many rows are tried as a line's longest.
_MAX_TRIED = 300
# Beyond this many spreads a row is never a source's: the others would drown in its rounding.
_LONGEST = 1e10


def stretch_along_lines(fence: Fence, long: Array, bulk: Bulk) -> Fence:
    """Return the fence, stretched to hold those of the `long` rows that belong to rare sources.

    A faulty sensor's rows lie on a line too, which is its own axis, and so do a fill value's, which
    are all the same. Those count only where the ordinary rows leave their direction empty.
    """
    offsets = fence.offsets(long if fence.fill is None else long[(long != fence.fill).any(axis=1)])
    sizes = row_lengths(offsets / bulk.spreads)
    offsets = offsets[np.argsort(-sizes, kind="stable")][np.sum(~(sizes < _LONGEST)) :]
    distinct = np.diff(offsets, axis=0, prepend=np.nan).any(axis=1)
    fence = _stretch(fence, offsets[distinct], bulk)
    if not np.any(row_lengths(fence.measure(offsets)) > 1):
        return fence
    empty = bulk.empty_directions()
    return _stretch(fence, offsets[::-1], bulk, empty) if empty.size else fence


def line_ends(fence: Fence) -> Array:
    """Return the far end of each line, in the coordinates of the fence before it was stretched."""
    assert fence.stretches is not None
    squares = np.vecdot(fence.stretches, fence.stretches)
    ends = fence.stretches * (_TUBE / (1 - squares) / np.sqrt(squares))[:, None]
    for index, stretch in reversed(list(enumerate(fence.stretches))):
        later = ends[index + 1 :]
        later += np.outer(later @ stretch, stretch / (1 - squares[index]))
    return ends


def _stretch(fence: Fence, offsets: Array, bulk: Bulk, empty: Array | None = None) -> Fence:
    lenient = empty is not None
    plain, stretched = bulk.fence.measure(offsets), fence.measure(offsets)
    lengths, untried = row_lengths(plain), np.ones(len(offsets), bool)
    mean = bulk.ordinary.mean(axis=0)
    for _ in range(_MAX_TRIED):
        outside = row_lengths(stretched) > 1
        if empty is not None:
            outside &= row_lengths(plain @ _still_empty(fence, empty)) > 1
            outside &= row_lengths(plain @ empty) > (1 - _SPANNED) * lengths
        if not (untried := untried & outside).any():
            break
        first = int(untried.argmax())
        untried[first] = False
        # In an empty direction, a source's rows may also carry the sources already found.
        rows = stretched if lenient else plain
        shares = rows @ rows[first] / (rows[first] @ rows[first])
        # The line is as uncertain as the row that defines it.
        misses = row_lengths(rows - np.outer(shares, rows[first])) / np.hypot(1, shares)
        on_line = misses <= _TUBE
        near = outside & ~on_line & (misses <= np.minimum(_NEAR * _TUBE, lengths / 2))
        if on_line.sum() - 1 < (1 if lenient else _WITNESSES + near.sum()):
            continue
        if np.sum(_GAP * np.abs(shares[on_line]) > 1) < 2:
            continue
        untried &= ~on_line
        weights = shares[on_line] / np.linalg.norm(shares[on_line])
        if not lenient and _is_axis(weights @ (offsets[on_line] - mean), bulk):
            continue
        line, extent = weights @ stretched[on_line], row_lengths(stretched[on_line]).max()
        stretch = line * np.sqrt((1 - _TUBE / extent) / (line @ line))
        earlier = [] if fence.stretches is None else [fence.stretches]
        fence = replace(fence, stretches=np.vstack([*earlier, stretch]))
        stretched -= np.outer(stretched @ stretch, stretch)
    return fence


def _still_empty(fence: Fence, empty: Array) -> Array:
    """Return a basis, as columns, of the bulk's empty directions that no line has filled."""
    if fence.stretches is None:
        return empty
    _, sizes, axes = np.linalg.svd(fence.stretches @ empty)
    return empty @ axes[np.sum(sizes > _SPANNED) :].T


def _is_axis(line: Array, bulk: Bulk) -> bool:
    """Tell whether a change of one entry would make the offset `line` ordinary."""
    feature = int(np.abs(line / bulk.spreads).argmax())
    axis = np.where(np.arange(len(line)) == feature, line, 0)
    along, across = bulk.fence.measure(np.array([line, axis]))
    return bool(np.linalg.norm(along - across * (along @ across) / (across @ across)) <= 1)
