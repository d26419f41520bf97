"""The Hessian at one point, explored by conjugate gradients on differences of the gradient."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stiefeldl.manifold.cost import Cost
from stiefeldl.manifold.geometry import norm
from stiefeldl.manifold.objective import Point
from stiefeldl.validation import Array

# The difference's step is the rounding error to this power: 2.5e-6 in float64. That is longer than
# the usual root, as soft curvature drowns in rounding long before truncation touches it.
_STEP_POWER = 0.4
# A central difference has less truncation, so its step is this much longer.
_CENTRAL_STRETCH = 10
# Up to this many coordinates, every direction is kept and stays conjugate to all the others.
_FULL_MEMORY = 2000


class Solution(NamedTuple):
    """How far a solve of Hx = b got, and the direction too flat to go along if it met one."""

    x: Array
    residual: float
    flat: Array | None = None
    curvature: float = math.nan


class Hessian:
    """Works in radians: each coordinate over its unit.

    Attributes
    ----------
    softest, stiffest : float
        The least positive curvature, and the largest, that the products have shown.
    """

    def __init__(self, cost: Cost, point: Point, is_late: Callable[[], bool]) -> None:
        self.cost, self.point, self.is_late = cost, point, is_late
        self.units, self.scaling = point.units, cost.scaling_at(point)
        self.gradient = point.coordinates * self.units
        self.step = cost.objective.rounding**_STEP_POWER
        self.softest, self.stiffest = math.inf, max(cost.stiffness, point.gradient_norm)
        self.keeps_all = self.gradient.size <= _FULL_MEMORY
        self.directions, self.images = np.empty((2, 0, self.gradient.size))
        self.count, self.is_central = 0, False

    def refine(self) -> None:
        """Start again with central differences, at two evaluations a product."""
        self.count, self.is_central, self.softest = 0, True, math.inf
        self.step *= _CENTRAL_STRETCH

    @property
    def noise(self) -> float:
        """The gradient that rounding alone can explain."""
        return self.cost.objective.rounding * self.stiffest

    @property
    def resolution(self) -> float:
        """The least curvature that a difference can tell from none."""
        return self.noise / (300 * self.step)  # `rounding` is a generous bound, by about this much

    def along(self, step: Array) -> Point:
        """Evaluate the cost `step` away."""
        step = step * self.units
        return self.cost.unguarded(self.point.move(self.point.limit(step) * step))

    def __call__(self, direction: Array) -> Array | None:
        """Multiply a unit vector, or return None if the cost is not finite on either side."""
        for step in (self.step, -self.step, self.step**1.5):
            if (near := self.along(step * direction)).is_finite:
                change = near.coordinates - self.point.coordinates
                if self.is_central and (behind := self.along(-step * direction)).is_finite:
                    change = (near.coordinates - behind.coordinates) / 2
                change = self.point.tangent(change)
                change *= self.units / step
                self.stiffest = max(self.stiffest, norm(change))
                return change
        return None

    def sample(self, direction: Array, flat: float) -> None:
        """Measure the curvature along one direction, for `softest` alone."""
        if (size := norm(direction)) and (image := self(direction / size)) is not None:
            self.softest = min(self.softest, max(direction.dot(image) / size, flat))

    def solve(
        self, b: Array, flat: float, budget: int, enough: Callable[[Array, float], bool]
    ) -> Solution:
        """Iterate until `enough(x, ‖b − Hx‖)`, or a curvature of at most `flat`, or the budget."""
        if not self.keeps_all:
            self.count = 0
        x, r = np.zeros_like(b), b.copy()
        self._absorb(x, r)
        for _ in range(budget):
            if enough(x, norm(r)) or self.is_late() or (direction := self._next(r)) is None:
                break
            if (image := self(direction)) is None:
                break
            curvature = float(direction.dot(image))
            if curvature <= flat:
                return Solution(x, norm(r), direction, curvature)
            length = direction.dot(r) / curvature
            x += length * direction
            r -= length * image
            self.softest = min(self.softest, curvature)
            self._keep(direction / curvature**0.5, image / curvature**0.5)
            self._absorb(x, r)  # inexact products leave some of r in the earlier directions
        if x.any() and (bend := float(x.dot(b - r) / x.dot(x))) > 0:  # x leans to the softest
            self.softest = min(self.softest, bend)
        return Solution(x, norm(r))

    def _absorb(self, x: Array, r: Array) -> None:
        """Move x along the kept directions, if that shrinks what r has left in them."""
        if not (self.keeps_all and self.count):
            return
        directions = self.directions[: self.count]
        weights = directions @ r
        rest = r - weights @ self.images[: self.count]
        if norm(directions @ rest) < norm(weights):
            x += weights @ directions
            r[:] = rest

    def _next(self, r: Array) -> Array | None:
        """Return the next conjugate unit direction, unless there is no room for one."""
        z = self.scaling(r / self.units) / self.units
        before = norm(z)
        for _ in range(1 + self.keeps_all):
            z -= (self.images[: self.count] @ z) @ self.directions[: self.count]
        z = self.point.tangent(z * self.units) / self.units
        return z / size if (size := norm(z)) > 1e-13 * before else None

    def _keep(self, direction: Array, image: Array) -> None:
        row = self.count if self.keeps_all else 0
        if row == len(self.directions):
            room = np.empty((max(row, 32) if self.keeps_all else 1, len(image)))
            self.directions, self.images = (
                np.vstack([A, room]) for A in (self.directions, self.images)
            )
        self.directions[row], self.images[row], self.count = direction, image, row + 1
