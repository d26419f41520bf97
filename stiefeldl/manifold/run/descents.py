"""Tests of a stationary point by the cost's values, which differences of a gradient cannot fool."""

import math

from stiefeldl.manifold.geometry import norm
from stiefeldl.manifold.objective import Point
from stiefeldl.manifold.run.hessian import Hessian
from stiefeldl.validation import Array

# The steps tried along a direction of no or negative curvature. The first turns a pair by 45°. A
# free factor has no natural length, so shorter ones are tried there too.
_ANGLES = (1.0, 0.1, 0.01, 0.001)
_FREE_LENGTHS = (1e-4, 1e-5, 1e-6)
# Curvature this many times the resolution below zero is trusted where values cannot confirm it.
_PLAINLY_CONCAVE = 1000
# Slopes are compared over a step of the rounding error to this power: 1e-4 in float64. A wrong
# gradient is as wrong at these shares of it, within this part, as truncation and noise are not.
_SLOPE_POWER, _SLOPE_SHARES, _SAME_GAP = 2 / 7, (0.3, 0.2, 0.1, 0.05), 0.25
# A step that has lowered the cost is stretched by this factor, so many times at the most.
_STRETCH, _MAX_STRETCHES = 4, 30


def off_saddle(hessian: Hessian, direction: Array, curvature: float) -> tuple[Point, float] | None:
    """Return a lower point along `direction`, and how far off it is."""
    point, cost = hessian.point, hessian.cost
    downhill, noise = math.copysign(1, -direction.dot(hessian.gradient)), cost.noise(point)
    is_concave = curvature < -_PLAINLY_CONCAVE * hessian.resolution
    for length in _ANGLES + _FREE_LENGTHS * (not cost.manifold.is_bounded):
        for step in (downhill * length * direction, -downhill * length * direction):
            if not (trial := hessian.along(step)).is_finite:
                continue
            slope = trial.coordinates.dot(step * hessian.units)
            is_steepening = is_concave and length > _ANGLES[2] and slope < curvature * length**2 / 2
            if trial.value < point.value + (noise if is_steepening else -noise):
                return trial, length
    return None


def falls_by(hessian: Hessian, direction: Array, amount: float) -> Point | None:
    """Return a point that is lower by `amount`, if the slope along `direction` delivers one."""
    if not (slope := direction.dot(hessian.gradient)):
        return None
    return _follow(hessian, direction * (-2 * amount / slope), hessian.point.value - amount)


def falls_beyond(hessian: Hessian, direction: Array, length: float) -> Point | None:
    """Return a lower point, if value and gradient agree that the cost falls `length` away."""
    if not (size := norm(direction)):
        return None
    point, step = hessian.point, direction * (length / size)
    trial = hessian.along(step)
    is_lower = trial.is_finite and trial.value < point.value - hessian.cost.noise(point)
    if not (is_lower and trial.coordinates.dot(step * hessian.units) < 0):
        return None
    return _follow(hessian, _STRETCH * step, trial.value) or trial


def _follow(hessian: Hessian, step: Array, lowest: float) -> Point | None:
    """Stretch `step` for as long as the value falls, from below `lowest`."""
    found = None
    for _ in range(_MAX_STRETCHES):
        if not ((trial := hessian.along(step)).is_finite and trial.value < lowest):
            break
        step, lowest, found = _STRETCH * step, trial.value, trial
    return found


def gradient_is_wrong(hessian: Hessian, direction: Array, bearable: float) -> bool:
    """Tell whether the values show an error e in the gradient, with |⟨e, direction⟩| > bearable."""
    if not (length := norm(direction)):
        return False
    unit, cost = direction / length, hessian.cost
    step = cost.objective.rounding**_SLOPE_POWER
    gap = _slope_gap(hessian, unit, step)
    return abs(gap) > bearable / length + cost.noise(hessian.point) / step and all(
        abs(_slope_gap(hessian, unit, share * step) - gap) < _SAME_GAP * abs(gap)
        for share in _SLOPE_SHARES
    )


def _slope_gap(hessian: Hessian, unit: Array, step: float) -> float:
    """Return the values' slope less the gradient's, or 0 if the values are too coarse to differ."""
    ahead, behind = (hessian.along(sign * step * unit) for sign in (1, -1))
    claimed = float((ahead.coordinates + behind.coordinates).dot(unit * hessian.units)) / 2
    return (rise := ahead.value - behind.value) and rise / (2 * step) - claimed
