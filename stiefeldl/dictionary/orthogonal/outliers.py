"""Which rows an orthogonal fit leaves out.

The ℓm cost weighs a row by its length to the power m, so one long row becomes an atom. But the long
rows of a photograph are its edges, and those of a recording its spikes. So atoms are first learned
from the ordinary rows, and long rows are let in for as long as they are sparse in those atoms too.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from stiefeldl.blocks import Rows
from stiefeldl.compiled import kernel
from stiefeldl.lengths import row_lengths
from stiefeldl.validation import Array

# Lengths are counted in this many bins an octave, from 2^-_DEPTH of their root mean square up to
# what the longest of any number of rows can be.
_BINS, _DEPTH, _HEIGHT = 8, 256, 32
# A row is long beyond this many bins, about 2.6 times, above this quantile of the lengths.
_ORDINARY, _REACH = 0.75, 11
# The rough atoms are learned from this many ordinary rows for each feature, and this many at least.
_ROWS_PER_FEATURE, _LEAST_ROWS = 100, 2048
# Long rows are judged an octave at a time. Beyond this many, or beyond a gap of this many, they
# would only swamp the others.
_OCTAVES, _GAP = 14, 4
# An octave is let in if its rows have this share of the ordinary rows' sparsity, beyond that of
# Gaussian rows, and are this many standard errors from those.
_LIKENESS, _CERTAINTY = 0.35, 3.0
# Rows share a direction if their mean squared codes are this nearly as sparse as their own. Rows
# that are this share of the way from Gaussian ones to a single atom need no further evidence.
_ALIKE, _ONE_ATOM = 0.8, 0.9
# Ordinary rows are mere noise unless they are this much sparser than Gaussian rows, and further by
# what a search can find in the rows it saw: this times √(n_features/n_rows).
_STRUCTURE, _OVERFIT = 0.03, 1.3
# Long rows that weigh less than this share of an atom can stay, whatever they are.
_HARMLESS = 0.02
# Fewer long rows than this, or than the atoms, cannot hold a dictionary of their own.
_FEWEST = 10


class Screened(NamedTuple):
    """The rows with the outliers as zeros, and how many those are."""

    rows: Rows
    n_outliers: int


def screen(rows: Rows, n_atoms: int, m: float, learn: Callable[[Rows], Array]) -> Screened:
    """Find the outliers. `learn` gives rough atoms, as columns, for some of the rows."""
    if not rows.energy:
        return Screened(rows, 0)
    dtype: type = np.float32
    counts = rows.mean(_length_counts, 1 / rows.energy)[0]
    if counts[0] > 1 - _ORDINARY:  # beside a wild row, the others may have underflowed
        dtype = np.float64
        counts = rows.mean(_length_counts, 1 / rows.energy, dtype=dtype)[0]
    counts = np.round(counts * rows.n_samples)
    edges = rows.energy**0.5 * 2.0 ** (np.arange(len(counts)) / _BINS - _DEPTH)
    weights = counts * edges**m

    def harmless(first: int) -> bool:
        return bool(weights[first:].sum() <= _HARMLESS * weights[:first].sum() / n_atoms)

    low = 1
    while not harmless(first := _first_long(counts, low)):
        n, n_ordinary = rows.n_features, counts[low:first].sum()
        wanted = max(_ROWS_PER_FEATURE * n, _LEAST_ROWS)
        step = 2 ** int(math.log2(max(n_ordinary / wanted, 1)))  # so it divides a block's length
        W = learn(_without(rows.thin(step), edges[first]))
        bands = np.append(edges[low], edges[first] * 2.0 ** np.arange(_OCTAVES + 1))
        sums = rows.mean(_sparsity_sums, W, bands, step, dtype=dtype)[0] * rows.n_samples
        sizes, means = sums[:, 0], sums[:, 1:] / np.maximum(sums[:, :1], 1)
        sparsity, profiles = means[:, 0], means[:, 1:]
        gaussian, deviation = 3 * n_atoms / (n * (n + 2)), math.sqrt(24 * n_atoms) / (n + 2) ** 2
        excess = sparsity - gaussian
        chance = _STRUCTURE + (_OVERFIT * math.sqrt(n / n_ordinary) if step == 1 else 0)
        if excess[0] < chance * gaussian and counts[first:].sum() >= max(n_atoms, _FEWEST):
            low = first  # whatever there is to learn lies in the long rows
            continue
        # Rows that share a direction, as one faulty sensor's do, are a single piece of evidence.
        alike = np.vecdot(profiles, profiles) > _ALIKE * sparsity
        doubt = _CERTAINTY * deviation / np.sqrt(np.where(alike, 1, np.maximum(sizes, 1)))
        least = np.maximum(_LIKENESS * excess[0], np.minimum(doubt, _ONE_ATOM * (1 - gaussian)))
        present = sizes > 0.5
        followed = np.convolve(present[::-1], np.ones(_GAP))[: len(sizes)][::-1] > 0
        refused = np.append(~followed | (present & (excess < least)), True)[1:]
        first += _BINS * int(refused.argmax())
        if not harmless(first):
            return Screened(_without(rows, edges[first]), int(counts[first:].sum()))
        break
    return Screened(rows, 0)


def _first_long(counts: Array, low: int) -> int:
    """Return the first bin of the rows that are long among those from bin `low` on."""
    totals = np.cumsum(counts[low:])
    return low + int(np.searchsorted(totals, _ORDINARY * totals[-1])) + _REACH


def _without(rows: Rows, length: float) -> Rows:
    return rows.derive(partial(_zero_long_rows, limit=length * rows.scale), rows.n_features)


def _zero_long_rows(block: Array, limit: float) -> Array:
    block = block.astype(np.float64)
    block[row_lengths(block) >= limit] = 0
    return block


@kernel
def _squared_lengths(block: Array) -> Array:
    squares = np.empty(len(block))
    for i in range(len(block)):
        total = 0.0
        for j in range(block.shape[1]):
            total += np.float64(block[i, j]) ** 2
        squares[i] = total
    return squares


@kernel
def _length_counts(block: Array, unit: float) -> tuple[Array]:
    """Count the rows in each bin of length; the first holds the zero rows."""
    counts = np.zeros(_BINS * (_DEPTH + _HEIGHT))
    for square in _squared_lengths(block):
        position = _BINS * (_DEPTH + math.log2(square * unit) / 2) if square > 0 else 0.0
        counts[int(max(position, 0.0))] += 1
    return (counts,)


def _sparsity_sums(block: Array, W: Array, edges: Array, step: int) -> tuple[Array]:
    """Sum 1, ‖z‖₄⁴ and each z² over the rows between each two `edges`, taken at unit length.

    Of the ordinary rows only every `step`-th counts, and those are not the ones that W came from.
    """
    lengths = np.sqrt(_squared_lengths(block))
    chosen = lengths >= edges[1]
    chosen[step // 2 :: step] = True
    lengths = lengths[chosen]
    codes = block[chosen] @ W.astype(block.dtype)
    codes /= np.maximum(lengths.astype(block.dtype), np.finfo(block.dtype).tiny)[:, None]
    np.square(codes, out=codes)
    bands = np.searchsorted(edges, lengths, side="right")
    members = (bands == np.arange(1, len(edges))[:, None]).astype(codes.dtype)
    return (np.column_stack([members.sum(1), members @ np.vecdot(codes, codes), members @ codes]),)
