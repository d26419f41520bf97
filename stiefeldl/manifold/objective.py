"""The objective protocol, and the adapters that give it to callables and pymanopt problems."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stiefeldl.manifold.geometry import as_point, excess, norm, pull, skew, sym, tangent
from stiefeldl.validation import Array

# How far from W the gradient is probed: near enough to be local, far enough to clear rounding.
_PROBE_DISTANCE = 0.01
# A unit smaller than this share of the gradient would ask for more digits than float64 has.
_LEAST_UNIT = 1e-7


class Probe(NamedTuple):
    """Bounds on the unit of a column's residual, from the gradient a little way off.

    The floor serves where the Euclidean gradient vanishes at the optimum. The ceiling serves where
    most of it is normal to the manifold, and so says nothing of the cost there.
    """

    floor: Array | float = 0.0
    ceiling: float = math.inf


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


@dataclass(frozen=True)
class Point:
    """A matrix W, with the cost, its Euclidean gradient and perhaps its curvature there."""

    W: Array
    value: float
    gradient: Array
    curvature: Curvature | None = None

    @cached_property
    def multipliers(self) -> Array:
        """M = WᵀG, whose symmetric part estimates the Lagrange multipliers."""
        return self.W.T @ self.gradient

    @cached_property
    def outside(self) -> Array:
        """G − WM, the part of the gradient outside the span of W."""
        return self.gradient - self.W @ self.multipliers

    @cached_property
    def riemannian_gradient(self) -> Array:
        """G − W sym(M), which is zero exactly at a stationary point."""
        return self.gradient - self.W @ sym(self.multipliers)

    @cached_property
    def excess(self) -> Array:
        """WᵀW − I."""
        return excess(self.W)

    @cached_property
    def is_finite(self) -> bool:
        """Whether the cost and its gradient are free of NaN and infinity."""
        return math.isfinite(self.value) and math.isfinite(norm(self.gradient))


class Objective(ABC):
    """A smooth cost. Subclass it to give the solvers a curvature estimate or a residual of its own.

    Attributes
    ----------
    rounding : float
        The relative rounding error of a value.
    threaded : bool
        Whether it runs its own threads, so that BLAS should be held to one while it is solved.
    """

    rounding = 1e-14
    threaded = False

    @abstractmethod
    def evaluate(self, W: Array) -> Point:
        """Evaluate the cost at a float64 matrix of shape (n, p)."""

    def __call__(self, W: ArrayLike) -> tuple[float, Array]:
        """Return the value and the Euclidean gradient at W, of shape (n, p) or (n,)."""
        point = self.evaluate(as_point(W, "W"))
        return point.value, point.gradient.reshape(np.shape(W))

    def measure_pairs(self, point: Point) -> Array | None:
        """Return a better `Curvature.pairs` than the point's own, if one evaluation can buy it."""
        return None

    def precise(self) -> "Objective":
        """Return the same cost in full precision: this object, unless it is an approximation."""
        return self

    def probe(self, point: Point, evaluate: Callable[[Array], Point]) -> Probe:
        """Measure the gradient a little way from `point`, to give the residual its unit."""
        direction = tangent(point.W, np.random.default_rng(0).standard_normal(point.W.shape))
        if point.W.size == 1:
            return Probe()
        near = evaluate(pull(point.W + direction * (_PROBE_DISTANCE / norm(direction))))
        if not near.is_finite:
            return Probe()
        reach = norm(near.riemannian_gradient) / _PROBE_DISTANCE
        return Probe(np.linalg.norm(near.gradient, axis=0), reach)

    def residual(self, point: Point, probe: Probe) -> float:
        """Return the Riemannian gradient relative to the Euclidean one, as a whole or by column.

        The larger of the two counts, so that one dominant column cannot hide the others.
        """
        G = point.gradient
        sizes = np.maximum(np.sqrt(np.einsum("ij,ij->j", G, G)), probe.floor)
        if not sizes.any():
            return 0.0
        sizes = np.minimum(sizes, np.maximum(probe.ceiling, _LEAST_UNIT * sizes))
        sizes = np.maximum(sizes, _LEAST_UNIT * sizes.max())
        rotation = skew(point.multipliers)
        outside = np.einsum("ij,ij->j", point.outside, point.outside)
        whole = (norm(rotation) ** 2 + outside.sum()) / (sizes @ sizes)
        by_column = norm(rotation / ((sizes[:, None] + sizes) / 2)) ** 2 + outside @ sizes**-2
        return math.sqrt(max(whole, by_column / len(sizes)))


class _Function(Objective):
    """A user's callable, which sees W in the shape that the user gave."""

    def __init__(self, function: Callable[[Array], Any], shape: tuple[int, ...]) -> None:
        self.function, self.shape = function, shape

    def evaluate(self, W: Array) -> Point:
        returned = self.function(W.reshape(self.shape).copy())
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise ValueError(
                f"fun must return (value, gradient), but returned {type(returned).__name__}. "
                "For automatic differentiation, pass a pymanopt.Problem."
            )
        value, gradient = map(np.asarray, returned)
        if value.size != 1 or gradient.shape != self.shape:
            raise ValueError(
                f"fun must return a scalar value and a gradient of shape {self.shape}, but their "
                f"shapes are {value.shape} and {gradient.shape}."
            )
        if np.iscomplexobj(value) or np.iscomplexobj(gradient):
            raise ValueError("fun returned complex values; only real costs are supported.")
        # The copy lets fun reuse one buffer for its gradient.
        gradient = np.array(gradient, dtype=np.float64, order="C").reshape(W.shape)
        return Point(W, float(value.item()), gradient)


def as_objective(fun: Any, shape: tuple[int, ...]) -> Objective:
    """Adapt a callable or a `pymanopt.Problem` whose points have the given shape."""
    if isinstance(fun, Objective):
        return fun
    if hasattr(fun, "manifold") and hasattr(fun, "cost"):
        return _Function(_problem_function(fun, shape), shape)
    if not callable(fun):
        raise ValueError(f"fun must be a callable or a pymanopt.Problem, not {type(fun).__name__}.")
    return _Function(fun, shape)


def _problem_function(problem: Any, shape: tuple[int, ...]) -> Callable[[Array], Any]:
    from pymanopt.manifolds import Sphere, Stiefel

    manifold = problem.manifold
    wanted = manifold.zero_vector(None).shape if type(manifold) in (Sphere, Stiefel) else None
    if wanted is None or len(wanted) > (1 if type(manifold) is Sphere else 2):
        raise ValueError(
            f"The problem must be on one Stiefel manifold or a Sphere of vectors, not: {manifold}."
        )
    if wanted != shape:
        raise ValueError(f"The point has shape {shape}, but the problem's manifold has {wanted}.")
    try:
        gradient = problem.euclidean_gradient
    except NotImplementedError:  # a NumPy cost, which may come with a Riemannian gradient
        try:
            gradient = problem.riemannian_gradient
        except NotImplementedError:
            raise ValueError(
                "The problem has no gradient; give it euclidean_gradient or an autodiff backend."
            ) from None
    return lambda W: (problem.cost(W), gradient(W))
