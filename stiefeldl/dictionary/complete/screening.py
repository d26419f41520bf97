"""Which rows are wild, judged before any dictionary is known.

A row is wild if it is far longer than most, in a metric that the others define. A rare source makes
long rows too, but it makes them again and again in one direction, and those are let in. A
row is also wild if it repeats exactly in data that otherwise does not, as a dropout's zeros do.
"""

from dataclasses import dataclass

import numpy as np

from stiefeldl.blocks import scratch
from stiefeldl.lengths import row_lengths, unit_rows
from stiefeldl.validation import Array

# Rows longer than this quantile are shortened to it while the metric is found, in so many rounds.
_ORDINARY = 0.9
_ROUNDS = 4
# A row is wild beyond this multiple of that quantile.
_REACH = 3.0
# A direction belongs to a source once this many other long rows lie along it.
_WITNESSES = 3
# If fewer than this share of the long rows have so many, that may be chance: it takes this many.
_USUALLY, _MANY_WITNESSES = 0.5, 12
# A repeated row within this share of that quantile is in the middle of the data.
_MIDDLE = 0.5
# Rows are told apart by a sum of their first entries, with weights that have no common measure.
_KEY_COLUMNS = 8
_KEY_WEIGHTS = np.exp(np.arange(_KEY_COLUMNS) / 3)
# Long rows are compared in pairs, so no more than this many are.
_MAX_COMPARED = 512
# Directions with less than this share of the largest variance hold nothing but rounding error.
_LEAST_VARIANCE = 1e-13


@dataclass(frozen=True)
class Screen:
    """Accepts the rows x with ‖(x − centre) @ metric‖ ≤ 1, but for x − centre = `fill`."""

    centre: Array
    metric: Array
    fill: Array | None

    def rejects(self, shifted: Array) -> Array:
        """Return the mask of the wild ones among rows from which the centre has been taken."""
        with np.errstate(over="ignore", invalid="ignore"):
            measured = np.matmul(shifted, self.metric, out=scratch("codes", shifted.shape, float))
            wild = ~(np.vecdot(measured, measured) <= 1)
        return wild if self.fill is None else wild | (shifted == self.fill).all(axis=1)


def find_screen(sample: Array, n_axes: int) -> Screen:
    """Fit the screen to a sample, of which only the strongest `n_axes` directions are whitened."""
    repeated = _repeated_rows(sample)
    fill, sample = sample[repeated][:1], sample[~repeated]
    columns = np.sort(sample.T)
    centre = columns[:, len(sample) // 2]
    shifted = sample - centre
    unit = _spreads(columns - centre[:, None], common=n_axes < len(centre))
    measured = scaled = shifted / unit
    for _ in range(_ROUNDS):
        lengths = row_lengths(measured)
        radius = _ordinary_length(lengths)
        shortened = scaled * (radius / np.maximum(lengths, radius))[:, None]
        values, vectors = np.linalg.eigh(shortened.T @ shortened / len(sample))
        floor = max(values[-n_axes], _LEAST_VARIANCE * values[-1]) or 1.0
        metric = vectors / np.sqrt(np.maximum(values, floor))
        measured = scaled @ metric
    radius = _ordinary_length(row_lengths(measured))
    widening = _widening(measured / radius, sample, scaled)
    metric = metric @ widening / (_REACH * radius * unit[:, None])
    # Sparse codes repeat a row too: the one where all are zero, in the middle of the data.
    outlying = np.any(_REACH * row_lengths((fill - centre) @ metric) > _MIDDLE)
    return Screen(centre, metric, fill[0] - centre if outlying else None)


def _repeated_rows(sample: Array) -> Array:
    """Mark the copies of the most repeated row, if most rows are unlike any other."""
    keys = np.sum(np.cbrt(sample[:, :_KEY_COLUMNS]) * _KEY_WEIGHTS[: sample.shape[1]], axis=1)
    values, counts = np.unique(keys, return_counts=True)
    if counts.max() <= _WITNESSES or 2 * np.sum(counts == 1) <= len(sample):
        return np.zeros(len(sample), bool)
    return keys == values[counts.argmax()]


def _spreads(deviations: Array, common: bool) -> Array:
    """Return how far the bulk of each sorted feature reaches, or else its rare values."""
    tail = int((1 - _ORDINARY) / 2 * deviations.shape[1])
    bulk, whole = (deviations[:, -1 - k] - deviations[:, k] for k in (tail, 0))
    spreads = np.where(bulk > 0, bulk, whole)
    typical = float(np.median(spreads[spreads > 0])) if spreads.any() else 1.0
    return np.full(len(spreads), typical) if common else np.where(spreads > 0, spreads, typical)


def _ordinary_length(lengths: Array) -> float:
    positive = np.sort(lengths[lengths > 0])
    return float(positive[int(_ORDINARY * (len(positive) - 1))]) if len(positive) else 1.0


def _widening(measured: Array, raw: Array, deviations: Array) -> Array:
    """Return the map that shrinks the directions of rare sources, for rows of ordinary length 1.

    Two long rows lie along one direction if the shorter is within an ordinary length of the longer
    one's line. A fill value repeats its direction as well, but gives itself away by being exact.
    """
    lengths = row_lengths(measured)
    long = np.flatnonzero((lengths > _REACH) & (lengths < _LEAST_VARIANCE**-1))[:_MAX_COMPARED]
    directions, lengths = unit_rows(measured[long]), lengths[long]
    squared_sines = 1 - np.square(directions @ directions.T)
    aligned = squared_sines <= np.minimum.outer(lengths, lengths) ** -2.0 + _LEAST_VARIANCE
    peaks = raw[long, np.abs(deviations[long]).argmax(axis=1)]
    witnesses = np.sum(aligned & (peaks[:, None] != peaks), axis=1)
    usual = np.sum(witnesses >= _WITNESSES) >= _USUALLY * len(long)
    sources = witnesses >= (_WITNESSES if usual else _MANY_WITNESSES)
    spikes = measured[long[sources]] / np.sqrt(witnesses[sources, None])
    _, sizes, axes = np.linalg.svd(spikes, full_matrices=False)
    return np.eye(measured.shape[1]) - axes.T * (1 - 1 / np.hypot(1, sizes)) @ axes
