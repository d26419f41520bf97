"""Measuring a solver's points, and keeping the best."""

from stiefeldl.manifold.cost import Cost
from stiefeldl.manifold.objective import Point


def make_feasible(cost: Cost, point: Point) -> Point:
    """Return the nearest feasible point, evaluated. Only the penalty methods' points move."""
    return point if point.is_feasible else cost.unguarded(cost.manifold.polar(point.W))


def measure(cost: Cost, point: Point, tol: float) -> tuple[Point, float]:
    """Return the point and its residual. One within `tol` is made feasible and probed anew."""
    for estimate in (cost.objective.rough_residual, cost.objective.residual):
        if (residual := estimate(point, cost.probe)) > tol:
            return point, residual
    point = make_feasible(cost, point)
    return point, cost.reprobe(point)


class Best:
    """The lowest feasible point so far. Of values equal but for rounding, the later wins."""

    def __init__(self, cost: Cost, point: Point) -> None:
        self.cost, self.point = cost, point

    def offer(self, point: Point) -> None:
        """Keep `point` if it is feasible and no worse."""
        if not (point.is_feasible and point.is_finite):
            return
        rise = point.value - self.point.value
        if rise <= 0 or not self.point.is_feasible or rise <= self.cost.noise(point):
            self.point = point
