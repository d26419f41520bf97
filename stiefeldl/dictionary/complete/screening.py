"""Which rows are wild, judged before any dictionary is known.

A row is wild if it is far longer than most, in a metric that the others define. A rare source makes
long rows too, but it makes them again and again in one direction, and those are let in. A
row is also wild if it repeats exactly in data that otherwise does not, as a dropout's zeros do,
unless it is the row in which all sparse codes are zero.
"""

from dataclasses import dataclass, replace

import numpy as np

from stiefeldl.blocks import scratch
from stiefeldl.dictionary.complete.bounds import Bounds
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
# Two rows are on one line if their cosine is this near 1, which allows for float32. Of the rows
# that should be on lines, at least this share have another on theirs.
_COLLINEAR, _SEEN = 1e-9, 0.2
# Rows are told apart by a sum of their first entries, with weights that have no common measure.
_KEY_COLUMNS = 8
_KEY_WEIGHTS = np.exp(np.arange(_KEY_COLUMNS) / 3)
# Long rows are compared in pairs, so no more than this many are.
_MAX_COMPARED = 512
# Directions with less than this share of the largest variance hold nothing but rounding error.
_LEAST_VARIANCE = 1e-13


@dataclass(frozen=True)
class Screen:
    """Accepts the rows x with ‖(x − centre) @ metric‖ ≤ 1, but for x − centre = `fill`.

    If there are `bounds`, x − centre must be within them too.
    """

    centre: Array
    metric: Array
    fill: Array | None
    bounds: Bounds | None = None

    def rejects(self, shifted: Array) -> Array:
        """Return the mask of the wild ones among rows from which the centre has been taken."""
        with np.errstate(over="ignore", invalid="ignore"):
            measured = np.matmul(shifted, self.metric, out=scratch("codes", shifted.shape, float))
            wild = ~(np.vecdot(measured, measured) <= 1)
            if self.bounds is not None:
                wild |= self.bounds.rejects(shifted)
        return wild if self.fill is None else wild | (shifted == self.fill).all(axis=1)


def find_screen(sample: Array, n_axes: int) -> Screen:
    """Fit the screen to a sample, of which only the strongest `n_axes` directions are whitened."""
    repeated = _repeated_rows(sample)
    if repeated.any():
        fill, others = sample[repeated][0], sample[~repeated]
        screen = _fit_screen(others, n_axes)
        offset, share = fill - screen.centre, float(repeated.mean())
        outlying = _REACH * row_lengths(offset[None] @ screen.metric)[0] > _MIDDLE
        if outlying or not _is_origin((others[:_MAX_COMPARED] - fill) @ screen.metric, share):
            return replace(screen, fill=offset)
        if share < _USUALLY:
            return screen
    return _fit_screen(sample, n_axes)


def _fit_screen(sample: Array, n_axes: int) -> Screen:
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
    return Screen(centre, metric @ widening / (_REACH * radius * unit[:, None]), None)


def _is_origin(rays: Array, share: float) -> bool:
    """Tell whether a row that is this share of the data is the one where all sparse codes are zero.

    About −share·log(share) of the rows then have one code that is not, and lie on a few lines
    through it. Silence has no such lines. `rays` go from that row to some others.
    """
    directions = unit_rows(rays)
    on_lines = np.sum(np.abs(directions @ directions.T) > 1 - _COLLINEAR, axis=1) > 1
    expected = -share * np.log(share) / (1 - share) * len(rays)
    return bool(on_lines.sum() >= _SEEN * expected - _WITNESSES)


def _repeated_rows(sample: Array) -> Array:
    """Mark the copies of the most repeated row, if most of the rest are unlike any other."""
    keys = np.sum(np.cbrt(sample[:, :_KEY_COLUMNS]) * _KEY_WEIGHTS[: sample.shape[1]], axis=1)
    values, counts = np.unique(keys, return_counts=True)
    if counts.max() <= _WITNESSES or 2 * np.sum(counts == 1) <= len(sample) - counts.max():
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
