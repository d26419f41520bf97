"""The objective protocol: a smooth cost, and what it returns at a point."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stiefeldl.manifold.frames import PROBE_DISTANCE, Frame, Probe
from stiefeldl.manifold.geometry import as_point, norm
from stiefeldl.validation import Array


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
class Point(Frame):
    """A matrix W, with the cost, its Euclidean gradient and perhaps its curvature there.

    It works out `multipliers` (M = WᵀG), `outside` (G − WM), `riemannian_gradient`, `excess`
    (WᵀW − I) and `is_finite` when first asked.
    """

    W: Array
    value: float
    gradient: Array
    curvature: Curvature | None = None


class Objective(ABC):
    """A smooth cost. Subclass it to give the solvers a curvature estimate or a residual of its own.

    Attributes
    ----------
    rounding : float
        The relative rounding error of a value.
    threaded : bool
        Whether it runs its own threads, so that BLAS should be held to one while it is solved.
    concave : bool
        Whether it is concave in W, so that the default solver may open with power steps.
    """

    rounding = 1e-14
    threaded = False
    concave = False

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

    def signed_pairs(self, point: Point) -> Array | None:
        """Return each pair's true curvature with its sign, if one evaluation can buy it.

        The check of convergence then looks for a saddle there, and spares its many evaluations.
        """
        return None

    def precise(self) -> "Objective":
        """Return the same cost in full precision: this object, unless it is an approximation."""
        return self

    def probe(self, point: Point, evaluate: Callable[[Array], Point]) -> Probe:
        """Measure the gradient a little way from `point`, to give the residual its unit."""
        direction = point.random_step(np.random.default_rng(0))
        if not direction.any():
            return Probe()
        near = evaluate(point.move(direction * (point.units * PROBE_DISTANCE / norm(direction))))
        return near.as_probe() if near.is_finite else Probe()

    def rough_residual(self, point: Point, probe: Probe) -> float:
        """Return `residual`, or a quicker bound on it from below for the same `probe`."""
        return self.residual(point, probe)

    def residual(self, point: Point, probe: Probe) -> float:
        """Return the Riemannian gradient relative to the Euclidean one, as a whole or by column.

        The larger of the two counts, so that one dominant column cannot hide the others.
        """
        return point.residual(probe)
