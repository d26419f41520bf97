"""A second solve, from a little way off a point that looks solved, and where it ends."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from stiefeldl.manifold.driver import NotFiniteError
from stiefeldl.manifold.evaluator import MAX_SHORTENINGS, Evaluator
from stiefeldl.manifold.geometry import norm
from stiefeldl.manifold.geometry.frame import Frame
from stiefeldl.manifold.run.stall import Stall
from stiefeldl.manifold.run.trail import Trail
from stiefeldl.manifold.solvers.pennmf import pennmf
from stiefeldl.validation import Array

# The nudge, in radians: well clear of rounding, and within any basin that matters.
NUDGE = 0.01
# A solver that is this many nudges from the point has left it.
_ESCAPE = 3
# A good first step leaves at most this share of what the nudge added to the value.
_UNDONE = 0.5
# It is back at the point within this share of the nudge's part along one direction.
_BACK = 0.1
# It takes at least so many steps to come back to the point, and to the value alone: a soft
# direction shows only once the stiff ones are solved.
_STEPS_TO_POINT = 10
_STEPS_TO_VALUE = 20
# It is cut off after so many steps, or this share of the first solve's if that is more.
_USUAL_STEPS = 100
_STEP_SHARE = 0.3
# A gradient of pure rounding error marks a symmetric start, from which the first solve has shown
# nothing. The second then gets this many, and must come back ten times as near.
_MOST_STEPS = 2000
# No step is worth taking once the gradient is this share of the bound on its rounding error.
_FLAT = 0.1


class End(Enum):
    """Where the second solve ended: back at the point, or else at what value."""

    BACK = auto()
    LOWER = auto()
    LEVEL = auto()
    HIGHER = auto()


class Landing(NamedTuple):
    """How a second solve ended, its last point, the way there, and the least curvature or 0."""

    end: End
    point: Frame
    trail: Trail
    curvature: float = 0.0


class Nudge:
    """Solves again around `point`, which a solver reached by `trail`.

    Attributes
    ----------
    noise : float
        A bound on the rounding error of a slope.
    same : float
        Values within this are level: it is what the point may still lack of its optimum.
    """

    def __init__(self, cost: Evaluator, point: Frame, trail: Trail) -> None:
        self.cost, self.point, self.radian = cost, point, cost.probe.radian
        self.is_round = np.all(self.radian == 1)
        self.noise = cost.objective.rounding * (point.radial + cost.probe.magnitude)
        self.distance = trail.distance(point, self.radian)
        self.same = self.slope(point) * self.distance + cost.noise(point)
        usual = max(_USUAL_STEPS, _STEP_SHARE * trail.n_steps)
        is_symmetric = self.slope(point) <= self.noise
        self.budget: float = _MOST_STEPS if is_symmetric else usual
        self.back = _BACK**2 if is_symmetric else _BACK

    def slope(self, other: Frame) -> float:
        """Return the gradient's norm, per radian."""
        return other.slope if self.is_round else norm(other.coordinates * self.radian)

    def way(self, other: Frame) -> Array:
        """Return the way from the point to `other`, in radians."""
        return other.since(self.point) / self.radian

    def solve(self, direction: Array, is_late: Callable[[], bool]) -> Landing:
        """Nudge the point in that direction, by less if the cost's domain ends, and solve."""
        for halvings in range(MAX_SHORTENINGS):
            length = NUDGE / 2**halvings
            if (start := self.cost.after(self.point, length * direction * self.radian)).is_finite:
                return self._solve_from(start, length, is_late)
        return Landing(End.BACK, self.point, Trail(self.point))

    def _solve_from(
        self, start: Frame, length: float, is_late: Callable[[], bool], is_retry: bool = False
    ) -> Landing:
        same, flat, first = self.same, _FLAT * self.noise, max(self.slope(start), self.noise)
        used = abs(start.coordinates * self.radian) > flat  # a cost of the span ignores rotations

        def is_back(other: Frame) -> bool:
            return norm(used * self.way(other)) <= self.back * length / math.sqrt(used.size)

        other, stall, trail = start, Stall(self.cost), Trail(start)
        with suppress(NotFiniteError):
            for other in self._steps(start, _ESCAPE * length):
                trail.add(other)
                rise, slope = other.value - self.point.value, self.slope(other)
                # Where rounding hides a fall, a growing gradient still shows it.
                is_falling = rise < -same or (rise < same and slope > first)
                if is_falling and norm(self.way(other)) > _ESCAPE * length:
                    return Landing(End.LOWER, other, trail)
                if slope <= flat or trail.n_steps >= self.budget or is_late():
                    break
                if stall.reached(other, slope):
                    self.cost.forget_curvature()  # it has been fitted to rounding errors
                    if rise > same and not is_retry:  # which may be all that held the solver up
                        return self._solve_from(start, length, is_late, is_retry=True)
                    break
                is_level = abs(rise) <= same and slope <= self.slope(self.point)
                is_done = (trail.n_steps >= _STEPS_TO_VALUE and is_level) or (
                    trail.n_steps >= _STEPS_TO_POINT and is_back(other)
                )
                if is_done and trail.secant(other, self.radian)[1]:
                    break
        rise = other.value - self.point.value
        end = End.LOWER if rise < -same else End.HIGHER if rise > same else End.LEVEL
        end = End.BACK if is_back(other) else end
        curvature = least(
            *(trail.secant(other, self.radian, long=long)[1] for long in (False, True))
        )
        if end is End.HIGHER and not curvature:
            curvature = Trail(self.point).secant(other, self.radian)[1]
        return Landing(end, other, trail, curvature)

    def _steps(self, start: Frame, reach: float) -> Iterator[Frame]:
        """Reuse the curvature that the run has learned, but only if its first step bears it out.

        It may know nothing of the directions that the run never took, which are the ones to test.
        """
        steps, level = pennmf(self.cost, start), self.point.value + self.same
        first = next(steps, start)
        if first.value <= level or (
            first.value - level <= _UNDONE * (start.value - level)
            and norm(self.way(first)) <= reach
        ):
            yield first
        else:
            self.cost.forget_curvature()
            steps = pennmf(self.cost, start)
        yield from steps


def least(first: float, second: float) -> float:
    """Return the lesser of two curvatures, of which 0 means unknown."""
    return min(first or second, second or first)
