"""The default solver: PenNMF with curvature scaling and secant memory, free of factorisations."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from stiefeldl.manifold.cost import Cost
from stiefeldl.manifold.geometry import inner, norm, pull, skew, spectral_bound
from stiefeldl.manifold.objective import Point
from stiefeldl.manifold.solvers.column_scales import ColumnScales
from stiefeldl.manifold.solvers.secants import Secants
from stiefeldl.validation import Array, check_count

Preconditioner = Callable[[Array, Array], Array]

# The longest step in the spectral norm. The pull converges up to √2.
_MAX_STEP = 1.35
# Without a curvature estimate the first step has no scale to go by, so it is short.
_FIRST_STEP = 0.1
# A step must fall below the highest of this many recent values, by this share of its slope.
_WINDOW = 5
_DECREASE = 1e-4
# Each failure at least halves the step, so this many leave nothing of it.
_MAX_BACKTRACKS = 25
# Measured curvature costs an evaluation, and holds only while no angle changes by more than this.
# So it is bought after the second such step, which easy problems never need, and then every sixth.
_SHORT_STEP = 0.1
_FIRST_MEASURE, _MEASURE_EVERY = 2, 6


def pennmf(
    cost: Cost, point: Point, *, memory: int = 3, preconditioner: Preconditioner | None = None
) -> Iterator[Point]:
    """Step along the quasi-Newton direction, then take the penalty's pull as a step of its own."""
    gradient = gradient_coordinates(point)
    secants = Secants(check_count(memory, "memory"), gradient.size)
    columns = ColumnScales(point.W.shape[1])
    recent = deque([point.value], maxlen=_WINDOW)
    correction: Array | float = 1.0
    n_short = 0
    while gradient.any():
        scaling: Callable[[Array], Array] = columns
        if preconditioner is not None:
            scaling = partial(_precondition, point.W, preconditioner)
        elif point.curvature is not None:
            scaling = partial(newton_step, point, correction=correction)
        step = -secants.solve(gradient, scaling)
        if not secants.slots and point.curvature is None:
            step *= _FIRST_STEP / norm(step)
        found = _search(cost, point, step, inner(gradient, step), max(recent))
        if found is None:
            if not secants.slots:
                return
            secants.slots.clear()
            continue
        point, length = found
        yield point
        recent.append(point.value)
        previous, gradient = gradient, gradient_coordinates(point)
        step, change = length * step, gradient - previous
        secants.add(step, change)
        if point.curvature is None:
            columns.add(step, change)
        elif np.abs(step).max() < _SHORT_STEP:
            n_short += 1
            if n_short % _MEASURE_EVERY == _FIRST_MEASURE:
                pairs = cost.measure_pairs(point)
                correction = 1.0 if pairs is None else pairs / point.curvature.pairs


def gradient_coordinates(point: Point) -> Array:
    """Return the Riemannian gradient as skew(M) stacked on, for p < n, G − WM.

    The first part rotates pairs of columns. Coordinates that turn with W keep each pair's scale
    apart from the others', so secants from earlier points stay useful.
    """
    M = point.multipliers
    return skew(M) if len(point.W) == len(M) else np.concatenate([skew(M), point.outside])


def displacement(W: Array, step: Array) -> Array:
    """Return the tangent vector at W that has the coordinates `step`."""
    rotation, outside = step[: W.shape[1]], step[W.shape[1] :]
    return outside + W @ (rotation - W.T @ outside) if len(outside) else W @ rotation


def newton_step(point: Point, gradient: Array, correction: Array | float = 1.0) -> Array:
    """Divide coordinates by the objective's curvature estimate."""
    assert point.curvature is not None
    p = point.W.shape[1]
    pairs, columns = point.curvature
    return np.concatenate([gradient[:p] / (correction * pairs), gradient[p:] / columns])


def _precondition(W: Array, preconditioner: Preconditioner, gradient: Array) -> Array:
    scaled = np.reshape(preconditioner(W, displacement(W, gradient)), W.shape)
    return gradient_coordinates(Point(W, 0.0, scaled))


def _search(
    cost: Cost, point: Point, step: Array, slope: float, ceiling: float
) -> tuple[Point, float] | None:
    """Backtrack from the full step until the value is below `ceiling`; give the length taken."""
    if not slope < 0:
        return None
    D = displacement(point.W, step)
    length = 1.0 if norm(D) <= _MAX_STEP else min(1.0, _MAX_STEP / spectral_bound(D))
    for _ in range(_MAX_BACKTRACKS):
        trial = cost(pull(point.W + length * D))
        if trial.value <= ceiling + _DECREASE * length * slope + cost.noise(point):
            return trial, length
        parabola = -length * slope / (2 * (trial.value - point.value - length * slope))
        length *= min(max(parabola, 0.1), 0.5)
    return None
