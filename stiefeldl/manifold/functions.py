"""From what a user passes to a manifold and an objective on it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from stiefeldl.manifold.constraints.manifold import Manifold, as_numbers
from stiefeldl.manifold.constraints.oblique import Spheres
from stiefeldl.manifold.constraints.pymanopt_manifolds import from_pymanopt
from stiefeldl.manifold.constraints.stiefel import Stiefel
from stiefeldl.manifold.frames import Probe
from stiefeldl.manifold.objective import Objective, Point
from stiefeldl.manifold.problems import is_problem, problem_function

# A value's imaginary part is rounding error up to this share of the cost's size.
_IMAGINARY = 1e-8
# `Objective.rounding` of a cost that returns float32.
_SINGLE_ROUNDING = 1e-6


class Function(Objective):
    """A user's callable, which sees each point in the user's own shape.

    With `is_riemannian`, its gradient holds only on the manifold, and only along it.
    """

    def __init__(
        self, function: Callable[[Any], Any], manifold: Manifold, is_riemannian: bool = False
    ) -> None:
        self.function, self.manifold, self.is_riemannian = function, manifold, is_riemannian
        self.is_new = True

    def evaluate(self, W: Any) -> Point:
        manifold = self.manifold
        # The penalty methods leave the manifold, so the cost is extended as a constant off it.
        is_off = self.is_riemannian and manifold.is_plain and not Point(W, 0, W).is_feasible
        returned = self.function(manifold.leave(manifold.polar(W) if is_off else W))
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise ValueError(
                f"fun must return (value, gradient), but returned {type(returned).__name__}. "
                "For automatic differentiation, pass a pymanopt.Problem."
            )
        if self.is_new:
            self.is_new = False
            self.rounding = _SINGLE_ROUNDING if _has_single(returned) else self.rounding
        # The copy lets fun reuse one buffer for its gradient.
        gradient = manifold.enter_gradient(manifold.conform(returned[1], "The gradient from fun"))
        if isinstance(returned[0], float):
            return manifold.point(W, float(returned[0]), gradient)
        value = as_numbers(returned[0], "The value from fun")
        if value.size != 1:
            raise ValueError(f"fun must return a scalar value, but its shape is {value.shape}.")
        point = manifold.point(W, float(value.real.item()), gradient)
        if abs(value.imag.item()) > _IMAGINARY * (abs(point.value) + point.gradient_norm):
            raise ValueError(f"fun returned the complex value {value.item()}; a cost must be real.")
        return point

    def rough_residual(self, point: Point, probe: Probe) -> float:
        return point.slope and point.slope / math.hypot(point.gradient_norm, probe.size)


def _has_single(returned: Any) -> bool:
    if isinstance(returned, tuple | list):
        return any(map(_has_single, returned))
    return str(getattr(returned, "dtype", "")).endswith(("float32", "complex64"))


def as_manifold(fun: Any, x: Any, manifold: Any, name: str) -> Manifold:
    """Return the manifold given, or else the problem's, or else the one that x's shape tells."""
    if is_problem(fun):
        if manifold is not None and manifold is not fun.manifold:
            raise ValueError("A pymanopt.Problem has its own manifold, so pass no other.")
        manifold = fun.manifold
    if isinstance(manifold, type):
        raise ValueError(f"manifold is the class {manifold.__name__}; call it with its sizes.")
    if manifold is not None:
        return manifold if isinstance(manifold, Manifold) else from_pymanopt(manifold)
    if x is None:
        raise ValueError(f"Pass {name}, or a manifold such as Stiefel(n, p) to draw it from.")
    array = as_numbers(x, name)
    dtype = complex if array.dtype.kind == "c" else float
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}.")
    if array.ndim == 1:
        return Spheres(array.shape, dtype)
    if array.ndim not in (2, 3):
        raise ValueError(
            f"{name} must have shape (n,), (n, p) or (k, n, p), but has {array.shape}; reshape it."
        )
    *stack, n, p = array.shape
    return Stiefel(n, p, k=stack[0] if stack else None, dtype=dtype)


def as_objective(fun: Any, manifold: Manifold) -> Objective:
    """Adapt a callable, a `pymanopt.Problem` or an `Objective` to the manifold."""
    if is_problem(fun):
        function, is_riemannian = problem_function(fun)
        return Function(function, manifold, is_riemannian)
    if not callable(fun):
        raise ValueError(f"fun must be a callable or a pymanopt.Problem, not {type(fun).__name__}.")
    if not isinstance(fun, Objective):
        return Function(fun, manifold)
    if manifold.is_plain and type(manifold) in (Stiefel, Spheres):
        return fun
    precise = fun.precise()

    def on_matrix(x: Any) -> tuple[float, Any]:
        if not isinstance(x, np.ndarray) or x.ndim > 2 or x.dtype.kind == "c":
            raise ValueError(f"{type(fun).__name__} takes one real matrix, not {manifold}.")
        point = precise.evaluate(x.reshape(len(x), -1))
        return point.value, point.gradient.reshape(x.shape)

    return Function(on_matrix, manifold)


def as_preconditioner(function: Any, manifold: Manifold, as_matrices: bool) -> Any:
    """Adapt a user's `function(x, gradient)` to the solvers' points.

    With `as_matrices`, it gets a vector on the sphere as a matrix of one column.
    """
    if not callable(function):
        raise ValueError(f"preconditioner must be callable, but is {function!r}.")

    name = "The preconditioner's result"

    def precondition(W: Any, V: Any) -> Any:
        x, gradient = manifold.leave(W), manifold.leave_gradient(V)
        if as_matrices and manifold.is_plain:
            step = as_numbers(function(x.reshape(W.shape), gradient.reshape(W.shape)), name)
            is_vector = step.ndim == 1 or W.shape[1] == 1
            return manifold.enter(
                manifold.conform(
                    step.reshape(x.shape) if is_vector and step.size == x.size else step, name
                )
            )
        return manifold.enter(manifold.conform(function(x, gradient), name))

    return precondition
