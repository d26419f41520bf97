"""An objective as one run of a solver sees it."""

from stiefeldl.manifold.driver import NotFiniteError
from stiefeldl.manifold.objective import Objective, Point
from stiefeldl.validation import Array


class Cost:
    """Evaluates an objective, counts the evaluations, and ends the run at NaN or infinity."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.n_evals = 0

    def __call__(self, W: Array) -> Point:
        point = self.unguarded(W)
        if not point.is_finite:
            raise NotFiniteError
        return point

    def unguarded(self, W: Array) -> Point:
        """Evaluate, and leave it to the caller to check that the result is finite."""
        self.n_evals += 1
        return self.objective.evaluate(W)

    def measure_pairs(self, point: Point) -> Array | None:
        """Ask the objective for its better curvature, which counts as an evaluation."""
        pairs = self.objective.measure_pairs(point)
        self.n_evals += pairs is not None
        return pairs

    def noise(self, point: Point) -> float:
        """Return the change in the value near `point` that rounding alone can explain."""
        return self.objective.rounding * (abs(point.value) + abs(point.multipliers.trace()))

    def sharpen(self) -> bool:
        """Move to full precision, and tell whether that changed anything."""
        before, self.objective = self.objective, self.objective.precise()
        return self.objective is not before
