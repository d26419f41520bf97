"""Tests of a stationary point by the cost's values, which differences of a gradient cannot fool."""

import math

import numpy as np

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
# A wrong gradient must show at both of these steps, as noise in the values would not.
_SLOPE_STEPS = (1e-4, 1e-2)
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
    step, lowest, found = direction * (-2 * amount / slope), hessian.point.value - amount, None
    for _ in range(_MAX_STRETCHES):
        if not ((trial := hessian.along(step)).is_finite and trial.value < lowest):
            break
        step, lowest, found = _STRETCH * step, trial.value, trial
    return found


def gradient_is_wrong(hessian: Hessian) -> bool:
    """Tell whether the values slope where the gradient says that they are level."""
    direction = hessian.point.random_step(np.random.default_rng(0))
    if not direction.any():
        return False
    direction /= norm(direction)
    gaps = []
    for step in _SLOPE_STEPS:
        ends = [hessian.along(sign * step * direction) for sign in (1, -1)]
        ahead, behind = (float(end.coordinates.dot(direction * hessian.units)) for end in ends)
        gaps.append((ends[0].value - ends[1].value) / (2 * step) - (ahead + behind) / 2)
        allowance = abs(ahead - behind) + hessian.cost.noise(hessian.point) / step
        if len(gaps) == 1 and not abs(gaps[0]) > allowance:
            return False
    return abs(gaps[1] - gaps[0]) < abs(gaps[0]) / 2
