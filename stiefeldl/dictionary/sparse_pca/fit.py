"""Maximising tr(WᵀCW) − α‖W‖₁, or else the variance on the zeros that such a solution chooses."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stiefeldl.dictionary.sparse_pca.covariance import Covariance
from stiefeldl.dictionary.sparse_pca.support import orthonormal_on_support
from stiefeldl.manifold.constraints.stiefel import Stiefel
from stiefeldl.manifold.driver import HALTED, Stopping, until_interrupted
from stiefeldl.manifold.objective.function import Function
from stiefeldl.manifold.regularizers import L1
from stiefeldl.manifold.regularizers.composite import Composite
from stiefeldl.manifold.regularizers.rounds import Rounds
from stiefeldl.manifold.regularizers.terms import as_terms
from stiefeldl.manifold.result import Result
from stiefeldl.manifold.solvers.pennmf import pennmf
from stiefeldl.validation import Array

# The search ends with at least the zeros that are wanted, and at most this share more.
_SURPLUS = 0.05
# The share of zeros has about settled at this residual.
_ROUGH_TOL = 3e-3
# Or after this many rounds.
_ROUGH_ROUNDS = 20
# The share rises by about this for each factor of e in α.
_RISE = 0.2
# A step of the search changes α by at most this factor.
_LONGEST = 10.0
# The search gives up after so many solves.
_MOST_SOLVES = 12
# A bracket on α of this ratio that still misses the share holds a jump in it.
_NARROWEST = 1.2
# Added to each variance, as a share of the total, so that a root's slope stays finite.
_LEAST_VARIANCE = 1e-4
# The refit holds its zeros by a weight of this multiple of CW's largest entry: an exact penalty.
# As a constraint, they would need unbounded multipliers where two components barely touch.
_WALL = 2.0
# A feature whose row of CW is under this share of the largest is constant, but for rounding.
_CONSTANT = 1e-14


class _Solved(NamedTuple):
    """A result, its point with the prox's zeros, and how hard each of those is pulled on."""

    result: Result
    sparse: Array
    pulls: Array

    @property
    def share(self) -> float:
        return float(np.mean(self.sparse == 0))


def fit_weight(
    C: Covariance, start: Array, alpha: float, stopping: Stopping
) -> tuple[Array, Result]:
    """Return the orthonormal columns for this weight, and the result of the solve."""
    result, sparse, _ = _solve(partial(_variance, C), start, L1(alpha), stopping, check=True)
    return orthonormal_on_support(sparse) if alpha else C.axes_within(result.x), result


def fit_share(
    C: Covariance, start: Array, share: float, stopping: Stopping
) -> tuple[Array, Result]:
    """Let the ℓ1 term choose the zeros, and then refit the rest without its shrinkage."""
    n_zeros = min(round(share * start.size), start.size - start.shape[1])
    solves: list[Result] = []
    found = _search(C, start, n_zeros / start.size, stopping, solves)
    if found.result.status not in HALTED:
        order = np.lexsort((found.pulls.ravel(), abs(found.sparse).ravel()))
        is_zero = np.argsort(order).reshape(start.shape) < n_zeros
        pulls = abs(C @ found.result.x).max(axis=1, keepdims=True)
        is_zero |= pulls <= _CONSTANT * pulls.max()
        wall = L1(_WALL * pulls.max() * is_zero)
        found = _solve(partial(_variance, C), found.result.x, wall, stopping)
        solves.append(found.result)
    n_iter, n_evals = sum(each.n_iter for each in solves), sum(each.n_evals for each in solves)
    result = replace(found.result, n_iter=n_iter, n_evals=n_evals)
    return orthonormal_on_support(found.sparse), result


def _variance(C: Covariance, W: Array) -> tuple[float, Array]:
    """Return −tr(WᵀCW), and its gradient."""
    product = C @ W
    return -float(np.vdot(W, product)), -2 * product


def _spread(C: Covariance, W: Array) -> tuple[float, Array]:
    """Return −tr((WᵀCW)^½), and its gradient.

    It has the variance's optimum, but weighs the components more alike. Against the variance, a
    weight that thins the strongest would leave the weakest with a single entry.
    """
    product = C @ W
    variances, axes = np.linalg.eigh(W.T @ product)
    spreads = np.sqrt(variances + _LEAST_VARIANCE * C.total)
    return -float(spreads.sum()), product @ (axes / -spreads @ axes.T)


def _solve(
    cost: Callable[[Any], object], start: Array, h: L1, stopping: Stopping, check: bool = False
) -> _Solved:
    space = Stiefel(*start.shape)
    problem = Composite(Function(cost, space), space, as_terms(h, space))
    first = problem.begin(space.project(start, "The start"))
    rounds = Rounds(problem, first, stopping, check, afresh=False)
    result = until_interrupted(rounds.run, pennmf)
    sparse = result.x if result.converged else rounds.best[1]
    return _Solved(result, sparse, abs(rounds.envelope.splits[0].shift))


def _search(
    C: Covariance, start: Array, wanted: float, stopping: Stopping, solves: list[Result]
) -> _Solved:
    """Find a weight by false position in log α, with rough solves that are added to `solves`.

    Zeros that are set are slow to leave, so each solve starts from a point with too few.
    """
    tol, max_iter = max(stopping.tol, _ROUGH_TOL), min(stopping.max_iter, _ROUGH_ROUNDS)
    rough, aim = replace(stopping, tol=tol, max_iter=max_iter), wanted + _SURPLUS / 2
    pulls = np.abs(_spread(C, start)[1]) / 2
    alpha = float(np.quantile(pulls[pulls > 0], wanted))
    below = above = None  # each a weight, and its solution
    for count in range(_MOST_SOLVES):
        found = _solve(partial(_spread, C), start, L1(alpha), rough)
        solves.append(found.result)
        if found.result.status in HALTED or 0 <= found.share - wanted <= _SURPLUS:
            return found
        if found.share < wanted:
            below, start = (alpha, found), found.result.x
        else:
            above = (alpha, found)
        if below and above:
            if above[0] < _NARROWEST * below[0]:
                break
            part = (aim - below[1].share) / (above[1].share - below[1].share)
            alpha = below[0] * (above[0] / below[0]) ** min(max(part, 0.2), 0.8)
        else:
            step = (aim - found.share) / _RISE * 2**count
            alpha *= math.exp(min(max(step, -math.log(_LONGEST)), math.log(_LONGEST)))
    return above[1] if above else found
