"""The default solver: PenNMF with curvature scaling and secant memory."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from stiefeldl.manifold.cost import Cost
from stiefeldl.manifold.curvature.scaling import Preconditioned
from stiefeldl.manifold.curvature.secants import Secants
from stiefeldl.manifold.geometry import norm
from stiefeldl.manifold.objective import Point
from stiefeldl.manifold.solvers.line_search import backtrack
from stiefeldl.manifold.solvers.opening import power_steps
from stiefeldl.validation import Array, check_count

# Without a curvature estimate the first step has no scale to go by, so it is short.
_FIRST_STEP = 0.1
# A step must fall below the highest of this many recent values.
_WINDOW = 5
# Secants kept: as many as fill this many entries, within these bounds.
_SECANT_ENTRIES, _FEWEST_SECANTS, _MOST_SECANTS = 20_000, 3, 40
# The cost is taken to be a parabola along a secant if no coordinate moved by more than this, and
# its lowest point is within this factor of the secant's end.
_QUADRATIC_STEP, _QUADRATIC_RANGE = 0.2, 5.0


def pennmf(
    cost: Cost,
    point: Point,
    *,
    memory: int | None = None,
    preconditioner: Callable[[Any, Any], Any] | None = None,
) -> Iterator[Point]:
    """Step along the quasi-Newton direction, then take the penalty's pull as a step of its own.

    Each secant starts from the lowest point of the one before, which interpolation gives for
    free. On a quadratic that makes them conjugate, as an exact line search would.
    """
    if preconditioner is not None:
        cost.scaling = Preconditioned(preconditioner)
    else:
        point = yield from power_steps(cost, point)
    scaling, gradient = cost.scaling_at(point), point.coordinates
    secants = Secants(_memory(memory, point), gradient.size)
    recent = deque([point.value], maxlen=_WINDOW)
    offset: Array | None = None  # from `point` to where `gradient` holds
    stretch = None
    while True:
        step = secants.solve(gradient, scaling, stretch)
        if not secants and not scaling.has_unit:
            step *= _FIRST_STEP / (norm(step / point.units) or 1)
        np.subtract(0.0 if offset is None else offset, step, out=step)
        if offset is None or not point.is_long_stack:
            step = point.tangent(step)
        found = backtrack(cost, point, step, max(recent))
        if found is None:
            if not secants:
                return
            secants.clear()
            gradient, offset = point.coordinates, None
            continue
        point, length = found
        yield point
        scaling.point = point
        recent.append(point.value)
        if length < 1:
            step *= length
        if offset is not None:
            step -= offset
        change = point.coordinates - gradient
        bend = secants.add(step, change)
        if (scaling.learn(step, change, bend) or stretch is None) and secants:
            stretch = secants.stretch(scaling, step.shape)
        lowest = -float(gradient.dot(step)) / bend if bend > 0 and length == 1 else 0
        if 1 / _QUADRATIC_RANGE < lowest < _QUADRATIC_RANGE and _is_short(step, point):
            change *= lowest
            step *= lowest - 1
            gradient, offset = np.add(gradient, change, out=change), step
        else:
            gradient, offset = point.coordinates, None


def _is_short(step: Array, point: Point) -> bool:
    return (
        step.dot(step) < _QUADRATIC_STEP**2 or abs(step / point.units).max() < _QUADRATIC_STEP / 3
    )


def _memory(memory: int | None, point: Point) -> int:
    if memory is not None:
        return check_count(memory, "memory")
    if point.curvature is not None:
        return _FEWEST_SECANTS
    size = point.coordinates.size
    fewest = 1 if point.is_long_stack else _FEWEST_SECANTS  # there, more save no steps
    return min(max(_SECANT_ENTRIES // size, fewest), _MOST_SECANTS, 2 * size)
