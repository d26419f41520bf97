"""The default solver: PenNMF with curvature scaling and secant memory."""

from collections import deque
from collections.abc import Iterator

from stiefeldl.manifold.curvature.scaling import Preconditioner
from stiefeldl.manifold.evaluator import Evaluator
from stiefeldl.manifold.geometry import norm
from stiefeldl.manifold.geometry.frame import Frame
from stiefeldl.manifold.solvers.line_search import backtrack
from stiefeldl.manifold.solvers.opening import power_steps
from stiefeldl.validation import Array

# Without a curvature estimate the first step has no scale to go by, so it is short.
_FIRST_STEP = 0.1
# Grippo's non-monotone rule, which noisy values need: fall below the highest of this many.
_WINDOW = 5
# The cost is taken to be a parabola along a secant if no coordinate moved by more than this, and
# its lowest point is within this factor of the secant's end.
_QUADRATIC_STEP = 0.2
_RANGE = 5.0
# A short step along which the cost is concave is followed by one this many times as long.
_STRETCH = 4.0


def pennmf(
    cost: Evaluator,
    point: Frame,
    *,
    memory: int | None = None,
    preconditioner: Preconditioner | None = None,
) -> Iterator[Frame]:
    """Step along the quasi-Newton direction, then take the penalty's pull as a step of its own.

    Each secant starts from the lowest point of the one before, which interpolation gives for
    free. On a quadratic that makes them conjugate, as an exact line search would. By the secant
    equation, the step ends where one from that lowest point would.
    """
    if preconditioner is None:
        point = yield from power_steps(cost, point)
    inverse = cost.inverse_hessian(point, memory, preconditioner)
    recent = deque([point.value], maxlen=_WINDOW)
    beyond = 0.0  # how far past `point` the last secant's lowest point lies, as a share of it
    onward: Array | None = None
    while True:
        step = inverse.step(point) if onward is None else onward
        if onward is None and not inverse.has_unit:
            step *= _FIRST_STEP / (norm(step / cost.probe.radian) or 1)
        # Short steps hardly turn the tangent space. Off it, a long one is beyond the pull's reach.
        if not (beyond and inverse.scaling.keeps_tangent and step.dot(step) < _QUADRATIC_STEP**2):
            step = point.tangent(step)
        found = backtrack(cost, point, step, max(recent))
        if found is None:
            if not inverse.secants and onward is None:
                return
            inverse.secants.clear()
            beyond, onward = 0.0, None
            continue
        before, (point, length) = point, found
        recent.append(point.value)
        if length < 1:
            step *= length
        step, bend = inverse.learn(before, point, step, beyond)
        yield point  # only now, so that a caller who stops here keeps the last secant
        beyond, onward = 0.0, None
        if length == 1 and _is_short(step, cost.probe.radian):
            if bend <= 0:
                onward = _STRETCH * step
            elif 1 / _RANGE < 1 + (share := -point.coordinates.dot(step) / bend) < _RANGE:
                beyond = share


def _is_short(step: Array, radian: Array | float) -> bool:
    if not (isinstance(radian, float) and radian == 1):
        step = step / radian
    return step.dot(step) < _QUADRATIC_STEP**2 or abs(step).max() < _QUADRATIC_STEP / 3
