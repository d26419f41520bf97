"""Checks of a cost, or of a constraint, at one point."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stiefeldl.lengths import unit_rows
from stiefeldl.manifold.constraints.euclidean import Euclidean
from stiefeldl.manifold.constraints.manifold import Manifold
from stiefeldl.manifold.constraints.product import Product
from stiefeldl.manifold.cost import Cost
from stiefeldl.manifold.functions import as_manifold, as_objective
from stiefeldl.manifold.geometry import norm
from stiefeldl.manifold.objective import Point
from stiefeldl.validation import Seed, make_generator

# Central differences lose to truncation above this range of steps, and to rounding below it.
_STEPS = (1e-3, 1e-5, 1e-7)
_N_DIRECTIONS = 4


def feasibility(W: Any, *, manifold: Any = None) -> float:
    """Measure how far W is from meeting its constraint.

    Parameters
    ----------
    W : array, or list of arrays for a product
    manifold : optional
        As for `minimize`.

    Returns
    -------
    float
        ‖WᴴBW − I‖ in the Frobenius norm; for a stack or a product, the largest over its factors.
        Among `Rotations`, a reflection adds 2.

    Examples
    --------
    >>> feasibility([[1, 0], [0, 2]])
    3.0
    """
    space = as_manifold(None, W, manifold, "W")
    return space.feasibility(space.validate(W, "W"))


def stationarity(fun: Any, W: Any, *, manifold: Any = None) -> float:
    """Measure how far a feasible W is from a stationary point, whatever the cost's scale.

    Parameters
    ----------
    fun : callable or pymanopt.Problem
    W : array, or list of arrays for a product
    manifold : optional
        All as for `minimize`.

    Returns
    -------
    float
        ‖G − W sym(WᴴG)‖ divided by the size of the Euclidean gradient G at or just beside W, as a
        whole or column by column, whichever gives more. For `LmNorm`, the root mean square of that
        ratio over pairs of atoms. This is what `tol` bounds.

    Examples
    --------
    >>> A = np.diag([1.0, 2.0])
    >>> stationarity(lambda w: (w @ A @ w, 2 * A @ w), [1.0, 0.0])
    0.0
    """
    cost, held = _cost_at(fun, W, manifold)
    with np.errstate(all="ignore"):  # the probe may leave the cost's domain
        point = cost.unguarded(held)
        return cost.reprobe(point) if point.is_finite else np.nan


def check_gradient(fun: Any, W: Any, *, random_state: Seed = 0, manifold: Any = None) -> float:
    """Compare a cost's gradient with central differences along random directions.

    A problem's own `riemannian_gradient` is checked along the manifold, at the point nearest to W.

    Parameters
    ----------
    fun : callable or pymanopt.Problem
        As for `minimize`.
    W : array, or list of arrays for a product
        Where to check. Choose a point where the gradient is not zero.
    random_state : int or Generator, default 0
    manifold : optional
        As for `minimize`.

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
    cost, held = _cost_at(fun, W, manifold)
    generator = make_generator(random_state)
    if getattr(cost.objective, "is_riemannian", False):
        point = cost.unguarded(cost.manifold.project(held, "W"))
        return _slope_error(point, cost.unguarded, generator)
    point = cost.unguarded(held)
    free = _unconstrained(point.W)
    return _slope_error(
        free.point(free.enter(point.W), point.value, free.enter(point.gradient)),
        lambda flat: cost.unguarded(free.leave(flat)),
        generator,
    )


def _cost_at(fun: Any, W: Any, manifold: Any) -> tuple[Cost, Any]:
    space = as_manifold(fun, W, manifold, "W")
    return Cost(as_objective(fun, space).precise(), space), space.enter(space.validate(W, "W"))


def _unconstrained(W: Any) -> Manifold:
    if isinstance(W, list):
        return Product([_unconstrained(part) for part in W])
    return Euclidean(*W.shape, dtype=W.dtype)


def _slope_error(point: Point, evaluate: Callable[[Any], Point], generator: Any) -> float:
    """Each factor of a product is checked alone, so that a heavy one cannot hide a light one."""
    if not point.is_finite:
        raise ValueError("The cost or its gradient is NaN or infinite at W; check it elsewhere.")
    noise = np.array([point.random_step(generator) for _ in range(_N_DIRECTIONS)])
    errors = []
    for cut in getattr(point, "cuts", [slice(None)]):
        directions = np.zeros_like(noise)
        directions[:, cut] = unit_rows(noise[:, cut])
        directions *= point.units
        claimed, found = directions @ point.coordinates, []
        for step in _STEPS:
            values = [
                [evaluate(point.move(t * V)).value for V in directions] for t in (step, -step)
            ]
            measured = np.subtract(values[0], values[1]) / (2 * step)
            difference = norm(measured - claimed)
            found.append(difference and difference / max(norm(measured), norm(claimed)))
        errors.append(np.fmin.reduce(found))
    return float(np.max(errors))
