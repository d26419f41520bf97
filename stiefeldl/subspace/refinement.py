"""Refinement of a subspace by a Geman–McClure M-estimator, whose width is chosen from the data.

The ℓm optimum is near the subspace, but every outlier pulls at it. Here a point at distance d has
the weight w = 1/(1 + d²/s²)², and each step is one of iteratively reweighted least squares. The
width s minimises the estimator's asymptotic variance mean(ψ²)/mean(ψ′)², where ψ(d) = wd. That is a
few times the inliers' noise, or infinite with no outliers. On exact inliers it shrinks with the
error, down to rounding.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stiefeldl.blocks import Rows, scratch
from stiefeldl.manifold.driver import HALTED, Stopping, drive, until_interrupted
from stiefeldl.manifold.geometry import inner
from stiefeldl.manifold.result import Iterate, Result
from stiefeldl.subspace.baselines.l1 import irls
from stiefeldl.subspace.problem import SubspaceProblem
from stiefeldl.support.compiled import kernel
from stiefeldl.validation import Array

# Refinement ends when a step is this share of the normals' standard error.
TOLERANCE = 0.05
MAX_STEPS = 200
# A pass makes a histogram of the squared distances, with this many bins an octave.
_BINS = 2
# It runs from 1 down over this many octaves. The last bin holds what is exact to rounding.
_OCTAVES = 70
_SQUARES = 2.0 ** -((np.arange(_BINS * _OCTAVES) + 0.5) / _BINS)
# The squared widths to choose from, widest first.
_WIDTHS = 2.0 ** (6 - np.arange(2 * (_OCTAVES - 2)) / 2)
# The widest width at first, in median distances.
_FIRST_WIDTH = 1.5
# Widths are compared by a lower confidence bound on mean(ψ′), of this many standard errors.
_CAUTION = 1.5
# No inliers stand out if the noise's variance is above this share of the next direction's.
_LOST = 0.5
# One more step from a noise this low reaches rounding error.
_EXACT = 1e-9
# The iteration goes on while the width moves by more than this many entries of _WIDTHS.
_SETTLED = 3
# Among outliers alone mean(ψ′) is near 0. It is kept above this share of mean(w), to divide by.
_LEAST_SLOPE = 0.05
# Overfitting raises mean(ψ′) by this many standard errors, times the root of the unknowns' number.
_OVERFITTING = 0.5


def refine(problem: SubspaceProblem, B: Array, stopping: Stopping) -> Result:
    """Refine the normals B; if no inliers stand out from there, also from those of the ℓ1 model."""
    result = until_interrupted(drive, _steps(problem.rows, B), stopping)
    if not is_lost(problem, result):
        return result
    other = until_interrupted(drive, irls(problem), replace(stopping, tol=1e-6, max_iter=100))
    if other.status not in HALTED:
        other = until_interrupted(drive, _steps(problem.rows, other.x), stopping)
    if other.status in HALTED:
        return replace(result, status=other.status, message=other.message)
    return other if other.fun < result.fun else result


def is_lost(problem: SubspaceProblem, refined: Result) -> bool:
    """Tell whether a refinement ran its course and found no inliers that stand out."""
    following = problem.spectrum.eigenvalues[problem.n_normals]
    return refined.status not in HALTED and refined.fun**2 > max(_LOST * following, _EXACT**2)


def _steps(rows: Rows, B: Array) -> Iterator[Iterate]:
    """Yield ever better normals of unit-length points, as columns, from the start B.

    The cost is the noise that would give the normals' variance if every point were an inlier.
    """
    n, c = B.shape
    counts = rows.mean(_reweighted_pass, B * rows.scale, 0.0, dtype=np.float64)[1]
    # From a poor start, least squares seems to have the least variance and would never leave it.
    # So the width is capped near the median distance, until the iteration has settled once.
    median = _SQUARES[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
    widest = min(int(np.searchsorted(-_WIDTHS, -median * _FIRST_WIDTH**2)), len(_WIDTHS) - 1)
    widths = _Widths.measure(counts, n, c, rows.n_samples)
    index, distance = widths.best(widest), math.inf
    while True:
        noise = float(widths.noise[index])
        yield Iterate(B, noise, distance, extra={"noise": noise})
        moment, counts = rows.mean(
            _reweighted_pass, B * rows.scale, _WIDTHS[index], dtype=np.float64
        )
        widths = _Widths.measure(counts, n, c, rows.n_samples)
        previous, B = B, np.linalg.eigh(moment).eigenvectors[:, :c]
        step = B - previous @ (previous.T @ B)
        # The step's length in standard errors, both measured on the inliers' distances.
        moved = math.sqrt(max(inner(step, moment @ step), 0) / np.trace(moment))
        distance = moved / (widths.noise[index] * math.sqrt(n * c / rows.n_samples))
        widest = widest if distance > TOLERANCE else 0
        earlier, index = index, widths.best(widest)
        if noise < _EXACT:
            distance = 0.0
        elif abs(index - earlier) > _SETTLED:
            distance = max(distance, 1.0)


class _Widths(NamedTuple):
    """What each of `_WIDTHS` would give.

    Attributes
    ----------
    noise : ndarray
        The root of the asymptotic variance.
    precision : ndarray
        A lower confidence bound on its inverse.
    """

    noise: Array
    precision: Array

    @classmethod
    def measure(cls, counts: Array, n: int, c: int, n_samples: int) -> "_Widths":
        """Take the variance mean(ψ²)/mean(ψ′)² from the share of the points in each bin.

        A fit passes through n − c points of any data, and near more by luck. Those do not count,
        or a narrow width would find a few precise inliers everywhere.
        """
        weights, slopes, slope_squares, scores = _tables(c) @ counts
        doubt = np.sqrt(np.maximum(slope_squares - slopes**2, 0) / n_samples)
        # Among evenly spread points mean(ψ′²) is 3 mean(ψ²)/s², to which exact inliers add nothing.
        chance = np.sqrt(3 * scores / _WIDTHS / n_samples)
        fitted = (n - c) / n_samples + _OVERFITTING * math.sqrt((n - c) * c) * chance
        least, sizes = _LEAST_SLOPE * weights, np.sqrt(scores)
        slopes = np.maximum(slopes, least)
        return cls(
            sizes / np.maximum(slopes - fitted, least),
            (slopes - fitted - _CAUTION * doubt) / sizes,
        )

    def best(self, widest: int) -> int:
        """Return the index of the best width from `widest` on."""
        return widest + int(self.precision[widest:].argmax())


@lru_cache(4)
def _tables(c: int) -> Array:
    """Return w, ψ′, ψ′² and ψ² for each width and distance, where ψ(z) = wz has c entries."""
    ratios = _SQUARES / _WIDTHS[:, None]
    weights = 1 / np.square(1 + ratios)
    slopes = weights * (1 - 4 / c * ratios / (1 + ratios))
    return np.array([weights, slopes, slopes**2, weights**2 * _SQUARES / c])


def _reweighted_pass(block: Array, B: Array, width: float) -> tuple[Array, Array]:
    """Return the weighted second moment, unless `width` is 0, and the counts of the distances."""
    weighted = scratch("weighted", block.shape, block.dtype)
    counts = _weigh(block, block @ B, width, weighted)
    return weighted.T @ weighted if width else np.zeros(0), counts


@kernel
def _weigh(block: Array, Z: Array, width: float, weighted: Array) -> Array:
    """Scale each point by the root of its weight, and count the distances of the non-zero ones."""
    counts = np.zeros(_BINS * _OCTAVES)
    for i in range(len(block)):
        square = length = 0.0
        for k in range(Z.shape[1]):
            square += Z[i, k] * Z[i, k]
        root = width / (width + square + 1e-300)
        for j in range(block.shape[1]):
            weighted[i, j] = root * block[i, j]
            length += abs(block[i, j])
        if length > 0:
            counts[int(min(max(-_BINS * math.log2(square + 1e-300), 0), len(counts) - 1))] += 1
    return counts
