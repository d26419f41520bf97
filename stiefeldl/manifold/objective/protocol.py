"""The objective protocol: a smooth cost, and what the solvers may ask of it."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Generic

import numpy as np
from numpy.typing import ArrayLike

from stiefeldl.manifold.geometry import as_point
from stiefeldl.manifold.geometry.frame import Evaluate, Frame, Probe
from stiefeldl.manifold.geometry.point import Point
from stiefeldl.validation import Array

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    P = TypeVar("P", bound=Frame, default=Point)
else:  # a default needs Python 3.13
    from typing import TypeVar

    P = TypeVar("P", bound=Frame)


class Objective(ABC, Generic[P]):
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

    rounding: float = 1e-14
    threaded = False
    concave = False
    rescales = True  # an extreme cost, by a power of two
    n_calls = 1  # of the user's function, in one evaluation
    least_tol = 0.0  # below which the default `tol` would be out of reach

    @abstractmethod
    def evaluate(self, W: Array) -> P:
        """Evaluate the cost at a float64 matrix of shape (n, p)."""

    def __call__(self, W: ArrayLike) -> tuple[float, Array]:
        """Return the value and the Euclidean gradient at W, of shape (n, p) or (n,)."""
        point = self.evaluate(as_point(W, "W"))
        return point.value, point.gradient.reshape(np.shape(W))

    def measure_pairs(self, point: P) -> Array | None:
        """Return a better `Curvature.pairs` than the point's own, if one evaluation can buy it."""
        return None

    def signed_pairs(self, point: P) -> Array | None:
        """Return each pair's true curvature with its sign, if one evaluation can buy it.

        The check of convergence then looks for a saddle there, and spares its many evaluations.
        """
        return None

    def sample(self) -> "tuple[Objective[P], float] | None":
        """Return the same cost on a sample of its data, and the share of the work that it takes."""
        return None

    def precise(self) -> "Objective[P]":
        """Return the same cost in full precision: this object, unless it is an approximation."""
        return self

    def probe(self, point: P, evaluate: Evaluate) -> Probe:
        """Measure the gradient a little way from `point`, to give the residual its unit."""
        return point.probe(evaluate)

    def rough_residual(self, point: P, probe: Probe) -> float:
        """Return `residual`, or a quicker bound on it from below for the same `probe`."""
        return self.residual(point, probe)

    def residual(self, point: P, probe: Probe) -> float:
        """Return the Riemannian gradient relative to the Euclidean one, as a whole or by column.

        The larger of the two counts, so that one dominant column cannot hide the others.
        """
        return point.residual(probe)
