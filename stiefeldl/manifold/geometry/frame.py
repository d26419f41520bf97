"""What a solver may ask of an evaluated point, whatever its constraint.

A solver sees the gradient and its own steps as flat real vectors of coordinates. Each geometry
says what those are, and how to move by them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from stiefeldl.manifold.geometry.lazy import lazy
from stiefeldl.manifold.geometry.matrices import inner, norm
from stiefeldl.validation import Array

# A unit smaller than this share of the gradient would ask for more digits than float64 has.
_LEAST_UNIT = 1e-7
# The same share for a coarser cost, for each unit of its rounding error, and at most: float32's.
_UNIT_PER_ROUNDING = 1e7
_COARSEST_UNIT = 1e-2
# How far from W the gradient is probed: near enough to be local, far enough to clear rounding.
PROBE_DISTANCE = 0.01


class Curvature(NamedTuple):
    """A positive diagonal estimate of the Riemannian Hessian.

    Attributes
    ----------
    pairs : ndarray of shape (p, p)
        Curvature of rotating columns i and j into each other. Symmetric.
    columns : ndarray of shape (p,)
        Curvature of moving column j out of the span of W.
    """

    pairs: Array
    columns: Array


class Probe(NamedTuple):
    """What the gradient a little way from a point tells of the cost's scale there.

    The floor and the ceiling bound the unit of a column's residual. The floor serves where the
    Euclidean gradient vanishes at the optimum. The ceiling serves where most of it is normal to
    the manifold, and so says nothing of the cost there.
    """

    floor: Array | float = 0.0
    ceiling: float = math.inf
    size: float = 0.0  # of the whole Euclidean gradient
    stiffness: float = 0.0  # the curvature along a random direction, per square radian
    magnitude: float = 0.0  # a change in the value that rounding the point scales down
    radian: Array | float = 1.0  # the change in each coordinate that counts as one radian
    parts: tuple["Probe", ...] = ()  # of a product's factors

    def coarsened(self, rounding: float) -> "Probe":
        """Raise the ceiling until a gradient with this rounding error can meet the default tol."""
        least = min(_UNIT_PER_ROUNDING * rounding, _COARSEST_UNIT) * self.size
        parts = tuple(part.coarsened(rounding) for part in self.parts)
        return self._replace(ceiling=max(self.ceiling, least), parts=parts)

    def units(self, sizes: Array) -> Array | None:
        """Bound the lengths of the gradient's columns. None means that there is no gradient."""
        sizes = np.maximum(sizes, self.floor)
        largest = sizes.max()
        if largest > self.ceiling:
            sizes = np.minimum(sizes, np.maximum(self.ceiling, _LEAST_UNIT * sizes))
            largest = sizes.max()
        return np.maximum(sizes, _LEAST_UNIT * largest) if largest else None


Evaluate = Callable[[Array], "Frame"]


@dataclass(frozen=True)
class Frame(ABC):
    """A point W as the solvers hold it, with the cost and its Euclidean gradient there."""

    W: Array
    value: float
    gradient: Array
    curvature: Curvature | None = None

    # Whether W is many small factors, which need few secants.
    is_long_stack = False

    @lazy
    def coordinates(self) -> Array:
        """The Riemannian gradient as a flat real vector."""
        return self.as_step(self.gradient)

    @lazy
    def slope(self) -> float:
        """The norm of the Riemannian gradient."""
        return math.sqrt(self.coordinates.dot(self.coordinates))

    @lazy
    def gradient_norm(self) -> float:
        """‖G‖."""
        return norm(self.gradient)

    @lazy
    def is_finite(self) -> bool:
        """Whether the cost and its gradient are free of NaN and infinity."""
        return math.isfinite(self.value) and math.isfinite(self.gradient_norm)

    @lazy
    def infeasibility(self) -> float:
        """‖WᴴW − I‖, or the largest in a stack."""
        return 0.0

    @lazy
    def is_feasible(self) -> bool:
        """Whether W is on the manifold. Only the penalty methods leave it."""
        return True

    @lazy
    def radial(self) -> float:
        """|⟨W, G⟩|, the size of the terms that the value is likely to be a sum of."""
        return abs(inner(self.W, self.gradient))

    @property
    def units(self) -> float:
        """A first guess at the length that counts as one radian. A `Probe` has the measured one."""
        return 1.0

    @property
    def peak(self) -> float:
        """The largest magnitude in the gradient."""
        return float(np.abs(self.gradient).max())

    def mark_feasible(self) -> None:
        """Spare the test of `is_feasible`, for a W that came from `move`."""
        self.__dict__["is_feasible"] = True

    def scaled(self, factor: float) -> Self:
        """Return this point of the cost multiplied by `factor`."""
        curvature = self.curvature and Curvature(*(factor * part for part in self.curvature))
        value, gradient = factor * self.value, factor * self.gradient
        return replace(self, value=value, gradient=gradient, curvature=curvature)

    @abstractmethod
    def displacement(self, step: Array) -> Array:
        """Return the tangent vector that has the coordinates `step`."""

    @abstractmethod
    def as_step(self, D: Array) -> Array:
        """Return the coordinates of the tangent part of D."""

    @abstractmethod
    def limit(self, step: Array) -> float:
        """Return the share of `step`, at most 1, that `move` can take."""

    @abstractmethod
    def move(self, step: Array) -> Array:
        """Return the feasible W that `step` leads to."""

    @abstractmethod
    def residual(self, probe: Probe) -> float:
        """Return the Riemannian gradient relative to the Euclidean one, at or beside the point."""

    def tangent(self, vector: Array) -> Array:
        """Remove from coordinates what is not tangent."""
        return self.as_step(self.displacement(vector))

    def random_step(self, generator: np.random.Generator) -> Array:
        """Draw a standard Gaussian step."""
        return self.tangent(generator.standard_normal(self.coordinates.size))

    def as_gradient(self, vector: Array) -> Array:
        """Return the Riemannian gradient that has the coordinates `vector`."""
        return self.displacement(self.tangent(vector))

    def since(self, earlier: "Frame") -> Array:
        """Return, to first order, the step that led here from `earlier`."""
        return self.as_step(self.W - earlier.W)

    def probe(self, evaluate: Evaluate) -> Probe:
        """Measure the gradient a little way off."""
        direction = self.random_step(np.random.default_rng(0))
        if not (length := norm(direction)):
            return Probe()
        near = evaluate(self.move(direction * (PROBE_DISTANCE / length)))
        return near.as_probe() if near.is_finite else Probe()

    def as_probe(self) -> Probe:
        """Return the bounds that this point sets for one `PROBE_DISTANCE` away."""
        stiffness = self.slope / PROBE_DISTANCE
        return Probe(self.gradient_sizes(), stiffness, self.gradient_norm, stiffness, stiffness)

    def gradient_sizes(self) -> Array:
        """Return the lengths of the parts of the gradient that `residual` measures apart."""
        return np.array(self.gradient_norm)
