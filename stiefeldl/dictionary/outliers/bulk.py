"""Where the ordinary rows of a sample lie, and whether they hold anything but noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stiefeldl.dictionary.outliers.fence import Fence
from stiefeldl.support.lengths import row_lengths, unit_rows
from stiefeldl.validation import Array

# The fence stands at this multiple of the ordinary length, which is a quantile of the rows inside.
REACH = 2.5
_ORDINARY = 0.98
# The search for it starts from this quantile, so up to a quarter of the rows may be wild.
_SURELY_SOUND = 0.75
# Concentration steps, as in the minimum covariance determinant: each whitens the rows within this
# share of the fence. The trimmed one uncovers a cluster that masks itself by inflating the
# covariance, and the others take the sound tails back in.
_ROUNDS = (1.0, 1.01 / REACH, 1.0, 1.0)
# Fewer rows than this for each feature give no covariance that other rows could be measured by.
_ROWS_PER_FEATURE = 10
# With features of unit spread, a direction is empty below this deviation: float32's rounding of a
# rare source that is a hundred spreads long.
EMPTY = 1e-5
# One row that makes up this share of a sample would distort the quantiles.
_PILE = 0.05
# Rows that are compared in pairs, at a cost of this number squared.
_COMPARED = 256
# Two rows are on one line if their cosine is this near 1, which only exact sparsity brings about.
_COLLINEAR = 1e-12
# A statistic is taken to differ from its expectation beyond this many standard errors.
_SIGNIFICANT = 5.0


class Bulk(NamedTuple):
    """The fence around the ordinary rows, and each feature's spread among them.

    `ordinary` holds those rows, less the centre. A direction is empty if they have less than
    `least_variance` there, in the fence's coordinates.
    """

    fence: Fence
    spreads: Array
    ordinary: Array
    least_variance: float

    def empty_directions(self) -> Array:
        """Return an orthonormal basis, in the fence's coordinates, of where they do not vary."""
        n_rows, n_features = self.ordinary.shape
        if n_rows < _ROWS_PER_FEATURE * n_features:
            return np.empty((n_features, 0))
        measured = self.fence.measure(self.ordinary)
        values, vectors = np.linalg.eigh(measured.T @ measured / n_rows)
        return vectors[:, values <= self.least_variance]


def find_bulk(sample: Array, affine: bool, scale: float) -> Bulk:
    """Fence in the ordinary rows of a sample.

    If `affine`, lengths are Mahalanobis distances. Otherwise they are Euclidean, from the origin.
    `scale` is the size of the data's entries, for a sample that is constant.
    """
    piled = _most_repeated(sample)
    others = sample[~piled] if _PILE <= piled.mean() <= 1 - _PILE else sample
    if not affine:
        lengths = row_lengths(others)
        spread = _spreads(lengths[None], scale)[0]
        limit = _limit(lengths) or EMPTY * spread
        spreads = np.full(sample.shape[1], spread)
        return Bulk(Fence(np.array(1 / limit)), spreads, others[lengths <= limit], EMPTY**2)
    if (dropouts := ~others.any(axis=1)).mean() < _PILE:  # they would hide in the covariance
        others = others[~dropouts]
    centre = np.sort(others.T)[:, len(others) // 2]
    spreads = _spreads(np.abs(others - centre).T, scale)
    metric = 1 / spreads
    lengths = row_lengths((others - centre) * metric)
    for share in _ROUNDS:
        inside = others[lengths <= share * _limit(lengths)]
        if len(inside) < _ROWS_PER_FEATURE * len(centre):
            break
        centre = inside.mean(axis=0)
        standard = (inside - centre) / spreads
        values, vectors = np.linalg.eigh(standard.T @ standard / len(inside))
        metric = vectors / np.sqrt(np.maximum(values, EMPTY**2)) / spreads[:, None]
        lengths = row_lengths((others - centre) @ metric)
    fill = sample[piled.argmax()] if piled.mean() >= _PILE else None
    if fill is not None and _is_apex((sample[~piled][:_COMPARED] - fill) / spreads):
        fill = None
    limit = max(_limit(lengths), 1)
    fence = Fence(metric / limit, centre, fill=fill)
    if piled.mean() < _PILE and fence.rejects(origin := np.zeros((1, len(centre))))[0]:
        fence = replace(fence, fill=origin[0])  # a dropout, whatever line it is on
    return Bulk(fence, spreads, others[lengths <= limit] - centre, 0.5 / limit**2)


def is_noise(measured: Array) -> bool:
    """Tell whether rows could be Gaussian, for which var‖x‖² = 2‖cov x‖², as in Mardia's test."""
    centred = measured - measured.mean(axis=0)
    squares = np.vecdot(centred, centred)
    gram = centred.T @ centred if len(centred) > centred.shape[1] else centred @ centred.T
    expected = 2 * np.vdot(gram, gram) / len(centred) ** 2
    expected -= 2 * squares.mean() ** 2 / len(centred)  # the bias of a sample's covariance
    # The standard error of a χ²'s sample variance, for as many degrees as the rows seem to have.
    error = expected * np.sqrt((2 + 6 * expected / (squares.mean() ** 2 or 1)) / len(squares))
    return bool(abs(squares.var() - expected) <= _SIGNIFICANT * error)


def _limit(lengths: Array) -> float:
    """Return the least limit that is REACH times the ordinary length of the rows within it.

    It climbs a heavy tail, such as a photograph's edges make, and stops at a gap.
    """
    ordered = np.sort(lengths)
    count, ordinary = 0, ordered[int(_SURELY_SOUND * (len(ordered) - 1))]
    while count < (count := int(ordered.searchsorted(REACH * ordinary, side="right"))):
        ordinary = max(ordinary, ordered[int(_ORDINARY * (count - 1))])
    return REACH * float(ordinary)


def _spreads(distances: Array, scale: float) -> Array:
    """Return the median of each row's distinct positive distances, so that no repeat sways it."""
    ordered = np.sort(distances)
    ranks = np.cumsum(np.diff(ordered, prepend=0) > 0, axis=1)
    spreads = ordered[np.arange(len(ranks)), np.argmax(2 * ranks >= ranks[:, -1:], axis=1)]
    return np.where(spreads > 0, spreads, spreads.max() or scale)


def _most_repeated(sample: Array) -> Array:
    """Mark the copies of the row that occurs most often."""
    weights = np.random.default_rng(0).uniform(1, 2, sample.shape[1])
    keys = np.einsum("ij,j->i", sample, weights)
    values, counts = np.unique(keys, return_counts=True)
    return (sample == sample[np.argmax(keys == values[counts.argmax()])]).all(axis=1)


def _is_apex(rays: Array) -> bool:
    """Tell whether a repeated row is the one where all sparse codes are zero, and so no fill.

    The rows with one active source then lie on lines through it. `rays` go from it to other rows.
    """
    directions = unit_rows(rays)
    n_aligned = np.sum(np.abs(directions @ directions.T) > 1 - _COLLINEAR, axis=1)
    return len(rays) < _COMPARED / 4 or bool(np.mean(n_aligned > 1) > _PILE)
