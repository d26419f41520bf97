"""How far a solver still has to go, judged by how far it has just come."""

import math

from stiefeldl.manifold.geometry import norm
from stiefeldl.manifold.geometry.frame import Frame
from stiefeldl.validation import Array

# A leg is this share of the steps so far, in which a linear rate halves the error.
_SHORT_LEG = 0.05
# The last few steps may all be stiff ones, or undo an overshoot. A long leg shows the trend.
_LONG_LEG = 0.4
# No leg has fewer steps.
_LEAST_LEG = 2


class _Legs:
    """Holds the point `older`, which is between one and two legs back."""

    def __init__(self, start: Frame, share: float) -> None:
        self.older = self.newer = start
        self.share, self.due = share, _LEAST_LEG

    def add(self, point: Frame, n_steps: int) -> None:
        if n_steps >= self.due:
            self.older, self.newer = self.newer, point
            self.due = n_steps + max(_LEAST_LEG, int(self.share * n_steps))


class Trail:
    """Remembers where a solver was a few steps ago, and where it was long before."""

    def __init__(self, start: Frame) -> None:
        self.short, self.long = _Legs(start, _SHORT_LEG), _Legs(start, _LONG_LEG)
        self.n_steps = 0

    def add(self, point: Frame) -> None:
        """Take in the next point."""
        self.n_steps += 1
        self.short.add(point, self.n_steps)
        self.long.add(point, self.n_steps)

    def secant(
        self, point: Frame, radian: Array | float, *, long: bool = False
    ) -> tuple[Array, float]:
        """Return the way to `point` in radians, and the curvature along it, or else 0."""
        older = (self.long if long else self.short).older
        way = point.since(older)
        bend = float(way.dot(point.coordinates - older.coordinates))
        way = way / radian
        return way, max(bend, 0) / (way.dot(way) or 1)

    def heading(self, point: Frame, radian: Array | float) -> tuple[Array, float]:
        """Like `secant`, but the way is reversed if the last steps went against the trend."""
        way, curvature = self.secant(point, radian)
        trend = point.since(self.long.older) / radian
        return math.copysign(1, way.dot(trend)) * way, curvature

    def distance(self, point: Frame, radian: Array | float) -> float:
        """Return the way's length or, where the rate is faster than linear, a Newton step's."""
        way, curvature = self.secant(point, radian)
        length = norm(way)
        return min(length, norm(point.coordinates * radian) / curvature) if curvature else length
