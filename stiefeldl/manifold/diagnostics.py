"""Checks of a cost at one point."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stiefeldl.manifold.geometry import as_point, inner, norm
from stiefeldl.manifold.objective import as_objective
from stiefeldl.validation import Seed, make_generator

# Central differences lose to truncation above this range of steps, and to rounding below it.
_STEPS = (1e-3, 1e-5, 1e-7)
_N_DIRECTIONS = 4


def stationarity(fun: Any, W: ArrayLike) -> float:
    """Measure how far a feasible W is from a stationary point, whatever the cost's scale.

    Parameters
    ----------
    fun : callable or pymanopt.Problem
        As for `minimize`.
    W : array of shape (n, p) or (n,)

    Returns
    -------
    float
        ‖G − W sym(WᵀG)‖ divided by the size of the Euclidean gradient G at or just beside W, as a
        whole or column by column, whichever gives more. For
        `LmNorm`, the root mean square of that ratio over pairs of atoms. This is what `tol` bounds.

    Examples
    --------
    >>> A = np.diag([1.0, 2.0])
    >>> stationarity(lambda w: (w @ A @ w, 2 * A @ w), [1.0, 0.0])
    0.0
    """
    objective = as_objective(fun, np.shape(W)).precise()
    point = objective.evaluate(as_point(W, "W"))
    return objective.residual(point, objective.probe(point, objective.evaluate))


def check_gradient(fun: Any, W: ArrayLike, *, random_state: Seed = 0) -> float:
    """Compare a cost's Euclidean gradient with central differences along random directions.

    Parameters
    ----------
    fun : callable or pymanopt.Problem
        As for `minimize`.
    W : array of shape (n, p) or (n,)
        Where to check. Choose a point where the gradient is not zero.
    random_state : int or Generator, default 0

    Returns
    -------
    float
        The relative error: below 1e-6 for a right gradient, and near 1 for a wrong one.

    Examples
    --------
    >>> check_gradient(lambda w: (w @ w, 2 * w), [0.6, 0.8]) < 1e-8
    True
    >>> round(check_gradient(lambda w: (w @ w, w), [0.6, 0.8]), 3)
    0.5
    """
    evaluate = as_objective(fun, np.shape(W)).precise().evaluate
    point = evaluate(as_point(W, "W"))
    directions = make_generator(random_state).standard_normal((_N_DIRECTIONS, *point.W.shape))
    directions /= np.linalg.norm(directions, axis=(1, 2), keepdims=True)
    claimed = np.array([inner(point.gradient, V) for V in directions])

    def error(step: float) -> float:
        ahead = np.array([evaluate(point.W + step * V).value for V in directions])
        behind = np.array([evaluate(point.W - step * V).value for V in directions])
        measured = (ahead - behind) / (2 * step)
        difference = norm(measured - claimed)
        return difference and difference / max(norm(measured), norm(claimed))

    return min(error(step) for step in _STEPS)
