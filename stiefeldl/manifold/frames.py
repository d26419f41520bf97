"""The geometry at one orthonormal matrix, or at a stack of them, in the terms that solvers use.

A solver sees a flat real vector of coordinates: the rotations of pairs of columns and then, for
p < n, the moves out of the span. They turn with W, so that each pair keeps its own scale and the
secants from earlier points stay useful.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from stiefeldl.manifold.geometry import (
    FEASIBLE,
    MAX_STEP,
    adjoint,
    column_squares,
    excess,
    inner,
    largest_norm,
    norm,
    pull,
    skew,
    spectral_bound,
    sym,
)
from stiefeldl.manifold.lazy import lazy
from stiefeldl.validation import Array

# A unit smaller than this share of the gradient would ask for more digits than float64 has.
_LEAST_UNIT = 1e-7
# How far from W the gradient is probed: near enough to be local, far enough to clear rounding.
PROBE_DISTANCE = 0.01


class Probe(NamedTuple):
    """Bounds on the unit of a column's residual, from the gradient a little way off.

    The floor serves where the Euclidean gradient vanishes at the optimum. The ceiling serves where
    most of it is normal to the manifold, and so says nothing of the cost there. For a product,
    the floor holds each factor's probe.
    """

    floor: Any = 0.0
    ceiling: float = math.inf
    size: float = 0.0  # of the whole Euclidean gradient

    def units(self, sizes: Array) -> Array | None:
        """Bound the lengths of the gradient's columns. None means that there is no gradient."""
        sizes = np.maximum(sizes, self.floor)
        largest = sizes.max()
        if largest > self.ceiling:
            sizes = np.minimum(sizes, np.maximum(self.ceiling, _LEAST_UNIT * sizes))
            largest = sizes.max()
        return np.maximum(sizes, _LEAST_UNIT * largest) if largest else None


def split(vector: Array, shape: tuple[int, ...], dtype: Any) -> tuple[Array, Array | None]:
    """View coordinates as the rotations and the part outside the span, keeping any leading axes."""
    *stack, n, p = shape
    entries, lead = vector.view(dtype), vector.shape[:-1]
    if n == p:
        return entries.reshape(lead + shape), None
    cut = entries.shape[-1] // (n + p) * p
    return entries[..., :cut].reshape(*lead, *stack, p, p), entries[..., cut:].reshape(lead + shape)


def join(rotation: Array, outside: Array | None) -> Array:
    """Undo `split`."""
    flat = rotation.ravel()
    return (flat if outside is None else np.concatenate((flat, outside.ravel()))).view(np.float64)


class Frame:
    """What a point can work out from its `W` and `gradient`. Other geometries override it."""

    W: Any
    value: float
    gradient: Any
    # A long stack's coordinates are ambient, so a short step for `move` need not be quite tangent.
    is_long_stack = False

    @lazy
    def multipliers(self) -> Array:
        """M = WᴴG, whose symmetric part estimates the Lagrange multipliers."""
        return self.W.conj().mT @ self.gradient

    @lazy
    def outside(self) -> Array:
        """G − WM, the part of the gradient outside the span of W."""
        return self.gradient - self.W @ self.multipliers

    @lazy
    def riemannian_gradient(self) -> Array:
        """G − W sym(M), which is zero exactly at a stationary point."""
        return self.gradient - self.W @ sym(self.multipliers)

    @lazy
    def excess(self) -> Array:
        """WᴴW − I."""
        return excess(self.W)

    @lazy
    def rotation(self) -> Array:
        """skew(M), the part of the gradient that turns columns into each other."""
        return skew(self.multipliers)

    @lazy
    def coordinates(self) -> Array:
        """The Riemannian gradient as a flat real vector."""
        n, p = self.W.shape[-2:]
        return join(self.rotation, self.outside if p < n else None)

    @lazy
    def slope(self) -> float:
        """The norm of the Riemannian gradient."""
        return math.sqrt(self.coordinates.dot(self.coordinates))

    @lazy
    def gradient_norm(self) -> float:
        """‖G‖."""
        return norm(self.gradient)

    @property
    def is_finite(self) -> bool:
        """Whether the cost and its gradient are free of NaN and infinity."""
        return math.isfinite(self.value) and math.isfinite(self.gradient_norm)

    @lazy
    def infeasibility(self) -> float:
        """‖WᴴW − I‖, or the largest in a stack."""
        return largest_norm(self.excess)

    @property
    def is_feasible(self) -> bool:
        """Whether W is on the manifold. Only the penalty methods leave it."""
        return self.infeasibility <= FEASIBLE

    @lazy
    def radial(self) -> float:
        """|⟨W, G⟩|, the size of the terms that the value is likely to be a sum of."""
        return abs(inner(self.W, self.gradient))

    @lazy
    def units(self) -> Array | float:
        """The change in each coordinate that counts as one radian."""
        return 1.0

    @property
    def peak(self) -> float:
        """The largest magnitude in the gradient."""
        return float(np.abs(self.gradient).max())

    def scaled(self, factor: float) -> Self:
        """Return this point of the cost multiplied by `factor`."""
        point: Any = self
        curvature = point.curvature and type(point.curvature)(
            *(factor * c for c in point.curvature)
        )
        value, gradient = factor * self.value, factor * self.gradient
        return replace(point, value=value, gradient=gradient, curvature=curvature)

    def tangent(self, vector: Array) -> Array:
        """Remove what a step has inside the span. Its rotations must be skew already."""
        rotation, outside = split(vector, self.W.shape, self.W.dtype)
        if outside is None:
            return vector
        return join(rotation, outside - self.W @ (self.W.conj().mT @ outside))

    def random_step(self, generator: np.random.Generator) -> Array:
        """Draw a standard Gaussian step."""
        noise = generator.standard_normal(self.coordinates.size)
        rotation, outside = split(noise, self.W.shape, self.W.dtype)
        return self.tangent(join(skew(rotation), outside))

    def displacement(self, step: Array) -> Any:
        """Return the tangent vector that has the coordinates `step`."""
        rotation, outside = split(step, self.W.shape, self.W.dtype)
        return self.W @ rotation if outside is None else self.W @ rotation + outside

    def as_gradient(self, vector: Array) -> Any:
        """Return the Riemannian gradient that has the coordinates `vector`."""
        return self.displacement(self.tangent(vector))

    def as_step(self, D: Any) -> Array:
        """Return the coordinates of the tangent part of D."""
        n, p = self.W.shape[-2:]
        inside = adjoint(self.W) @ D
        return join(skew(inside), D - self.W @ inside if p < n else None)

    def since(self, earlier: "Frame") -> Array:
        """Return, to first order, the step that led here from `earlier`."""
        return self.as_step(self.W - earlier.W)

    def limit(self, step: Array) -> float:
        """Return the share of `step`, at most 1, that `move` can take."""
        if step.dot(step) <= MAX_STEP**2:
            return 1.0
        return min(1.0, MAX_STEP / spectral_bound(self.displacement(step)))

    def move(self, step: Array) -> Any:
        """Return the feasible matrix that `step` leads to."""
        return pull(self.W + self.displacement(step))

    def as_probe(self) -> Probe:
        """Return the bounds that this point sets for one `PROBE_DISTANCE` away."""
        sizes = np.sqrt(column_squares(self.gradient))
        return Probe(sizes, self.slope / PROBE_DISTANCE, self.gradient_norm)

    def residual(self, probe: Probe) -> float:
        """Return the Riemannian gradient relative to the Euclidean one, as a whole or by column.

        The larger of the two counts, so that one dominant column cannot hide the others.
        """
        sizes = probe.units(np.sqrt(column_squares(self.gradient)))
        if sizes is None:
            return 0.0
        by_column = 4 * norm(self.rotation / (sizes[..., None] + sizes[..., None, :])) ** 2
        if self.W.shape[-1] < self.W.shape[-2]:
            by_column += inner(column_squares(self.outside), sizes**-2)
        return max(self.slope / norm(sizes), math.sqrt(by_column / sizes.size))
