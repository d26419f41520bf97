"""The check of convergence: nudge the point, and solve again.

A small gradient proves nothing at a saddle, or where one direction is far softer than the rest.
A random nudge has a part along every direction. From a minimum, the solver undoes it and comes
back: to the point or, along a symmetry of the cost, to its value. From elsewhere it ends lower.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stiefeldl.manifold.evaluator import Evaluator
from stiefeldl.manifold.geometry import norm
from stiefeldl.manifold.geometry.frame import Frame
from stiefeldl.manifold.run.nudge import NUDGE, End, Landing, Nudge, least
from stiefeldl.manifold.run.pairs import distance_by_pairs, off_saddle_of_pairs
from stiefeldl.manifold.run.slopes import error_in_gradient
from stiefeldl.manifold.run.trail import Trail

# The gradient over the softest curvature bounds the distance, and overstates it. On real problems
# that are solved, it is up to 1.4 times the distance allowed.
_SLACK = 5
# A refusal with no way on stands until the gradient has fallen by this factor.
_RETRY = 0.1

_FALLS = "The gradient is small, but the point is a saddle, or the cost still falls."


class Verdict(NamedTuple):
    """The estimated distance, why the point is no solution if it is not, and a better point."""

    distance: float = math.nan
    doubt: str = ""
    onward: Frame | None = None


class Check:
    """Judges the points of one run that meet `tol`, or at which its solver stalls."""

    def __init__(self, cost: Evaluator, tol: float, is_late: Callable[[], bool]) -> None:
        self.cost, self.is_late = cost, is_late
        self.near_enough = math.sqrt(tol) / 10
        self.generator = np.random.default_rng(1)  # the probe's direction has the seed 0
        self.refusal, self.retry_at = Verdict(), math.inf

    def too_soon(self, point: Frame, trail: Trail) -> Verdict | None:
        """Refuse, at no cost, a point like the last one refused, or that the solver is passing."""
        if point.slope > self.retry_at:
            return self.refusal
        if point.curvature is not None:  # such an objective's residual is fair to every direction
            return None
        return self._too_far(trail.distance(point, self.cost.probe.radian))

    def __call__(self, point: Frame, trail: Trail) -> Verdict:
        """Judge a feasible point, at which the cost has just been probed."""
        if (pairs := self.cost.signed_pairs(point)) is None:
            verdict = self._by_nudges(point, trail)
        elif lower := off_saddle_of_pairs(self.cost, point, pairs):
            verdict = Verdict(math.nan, _FALLS, lower)
        elif len(point.W) > len(pairs):  # the pairs say nothing of what is outside the span
            verdict = self._by_nudges(point, trail)
        else:
            verdict = Verdict(distance_by_pairs(point))
        if not verdict.doubt and self.is_late():
            return Verdict(doubt="There was no time left to check the point.")
        is_stuck = verdict.doubt and verdict.onward is None
        self.refusal, self.retry_at = verdict, _RETRY * point.slope if is_stuck else math.inf
        return verdict

    def _too_far(self, distance: float) -> Verdict | None:
        doubt = f"The gradient is small, but the optimum is about {distance:.1e} rad away."
        return Verdict(distance, doubt) if distance > self.near_enough else None

    def _by_nudges(self, point: Frame, trail: Trail) -> Verdict:
        """Nudge past the point, as seen from where the solver came, or else both ways.

        An inflection, as of x³, looks like a minimum from its upper side.
        """
        cost, radian = self.cost, self.cost.probe.radian
        noise = point.random_step(self.generator)
        if not noise.any():
            return Verdict(0.0)
        noise /= norm(noise)
        nudge, (way, along_trail) = Nudge(cost, point, trail), trail.heading(point, radian)
        if length := norm(way):
            directions, softest = [math.copysign(1, way.dot(noise)) * noise + way / length], 0.0
        else:
            directions, softest = [noise, -noise], self._along_gradient(nudge)
        for direction in directions:
            landing = nudge.solve(direction, self.is_late)
            softest = least(softest, landing.curvature)
            verdict = self._judge(nudge, landing, softest)
            if verdict.doubt or verdict.onward:
                break
        softest = least(softest, along_trail) or cost.probe.stiffness
        if error_in_gradient(cost, point, noise, self.near_enough * softest):
            return Verdict(doubt="The gradient disagrees with the values; see check_gradient.")
        return verdict

    def _judge(self, nudge: Nudge, landing: Landing, softest: float) -> Verdict:
        (end, other, trail, _), slope = landing, nudge.slope(nudge.point)
        if end is End.LOWER:
            return Verdict(norm(nudge.way(other)), _FALLS, other)
        if end is End.LEVEL and nudge.slope(other) <= nudge.noise < slope:  # the better of the two
            return Verdict(trail.distance(other, nudge.radian), "", other)
        at_most = softest and (slope - nudge.noise) / softest
        too_far = self._too_far(at_most) if at_most > _SLACK * self.near_enough else None
        return too_far or Verdict(nudge.distance or (softest and slope / softest))

    def _along_gradient(self, nudge: Nudge) -> float:
        """Return the curvature on the way that a solver would take from here, or else 0."""
        point, slope = nudge.point, nudge.slope(nudge.point)
        if slope <= nudge.noise:
            return 0.0
        near = self.cost.after(point, -NUDGE / slope * point.coordinates * nudge.radian**2)
        return Trail(point).secant(near, nudge.radian)[1] if near.is_finite else 0.0
