"""An objective on its manifold, as one run of a solver sees it."""

import math
from collections.abc import Callable
from typing import Any

from stiefeldl.manifold.constraints.manifold import Manifold
from stiefeldl.manifold.curvature.scaling import Learned, Scaling, Supplied
from stiefeldl.manifold.driver import NotFiniteError
from stiefeldl.manifold.frames import Probe
from stiefeldl.manifold.objective import Objective, Point
from stiefeldl.validation import Array

# Each failure at least halves a step, so this many leave nothing of it.
MAX_SHORTENINGS = 30
# A cost beyond this binary exponent, either way, is rescaled: solvers take its fourth power.
_SAFE_EXPONENT = 100


def guard(point: Point) -> Point:
    """End the run at NaN or infinity."""
    if not point.is_finite:
        raise NotFiniteError
    return point


class Cost:
    """Evaluates an objective and counts the evaluations, and holds what they have shown of it.

    Attributes
    ----------
    factor : float
        The power of two by which every value and gradient is multiplied; 1 but for extreme costs.
    probe : Probe
        The latest, which tells how stiff the cost is.
    scaling : Scaling or None
        The preconditioner. It outlives a solver, so the check of convergence and a restart use it.
    """

    def __init__(self, objective: Objective, manifold: Manifold) -> None:
        self.objective, self.manifold = objective, manifold
        self.n_evals = 0
        self.factor, self.has_factor = 1.0, False
        self.probe = Probe()
        self.scaling: Scaling | None = None

    def __call__(self, W: Any) -> Point:
        """Evaluate, and end the run at NaN or infinity."""
        return guard(self.unguarded(W))

    def unguarded(self, W: Any) -> Point:
        """Evaluate, and leave it to the caller to check that the result is finite."""
        self.n_evals += 1
        point = self.objective.evaluate(W)
        if not self.has_factor and (size := point.peak or abs(point.value)):
            self.has_factor, exponent = True, math.frexp(size)[1]
            if abs(exponent) > _SAFE_EXPONENT:
                self.factor = 2.0 ** -max(exponent, -1000)
        return point if self.factor == 1 else point.scaled(self.factor)

    def reprobe(self, point: Point) -> float:
        """Probe the cost near `point`, and return the residual there."""
        self.probe = self.objective.probe(point, self.unguarded)
        return self.objective.residual(point, self.probe)

    def scaling_at(self, point: Point) -> Scaling:
        """Return the preconditioner, set to `point`."""
        if self.scaling is None:
            supplied = point.curvature is not None
            self.scaling = (
                Supplied(self.measure_pairs) if supplied else Learned(self.manifold.family())
            )
        self.scaling.point = point
        return self.scaling

    def measure_pairs(self, point: Point) -> Array | None:
        """Ask the objective for its better curvature, which counts as an evaluation."""
        return self._pairs(self.objective.measure_pairs, point)

    def signed_pairs(self, point: Point) -> Array | None:
        """Ask the objective for its signed curvature, which counts as an evaluation."""
        return self._pairs(self.objective.signed_pairs, point)

    def _pairs(self, measure: Callable[[Point], Array | None], point: Point) -> Array | None:
        pairs = measure(point if self.factor == 1 else point.scaled(1 / self.factor))
        self.n_evals += pairs is not None and pairs.size > 1
        return None if pairs is None else self.factor * pairs

    @property
    def stiffness(self) -> float:
        """The curvature along the probe's random direction, or 0 if none was measured."""
        return self.probe.ceiling if self.probe.ceiling < math.inf else 0.0

    def noise(self, point: Point) -> float:
        """Return the change in the value near `point` that rounding alone can explain."""
        return self.objective.rounding * (abs(point.value) + point.radial + self.stiffness)

    def sharpen(self) -> bool:
        """Move to full precision, and tell whether that changed anything."""
        before, self.objective = self.objective, self.objective.precise()
        return self.objective is not before
