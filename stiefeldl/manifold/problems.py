"""A `pymanopt.Problem`'s cost, gradient and preconditioner, on plain arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stiefeldl.manifold.geometry import adjoint, skew


def is_problem(fun: Any) -> bool:
    """Tell a problem from a callable, without importing pymanopt."""
    return hasattr(fun, "manifold") and hasattr(fun, "cost")


def problem_function(problem: Any) -> tuple[Callable[[Any], tuple[Any, Any]], bool]:
    """Return x ↦ (value, gradient), and whether that gradient is the user's Riemannian one."""
    # The problem wraps a gradient that it is given, and not one that it derives for itself.
    own: Any = getattr(problem, "_riemannian_gradient", None)
    if hasattr(own, "__wrapped__"):
        return lambda x: (problem.cost(x), _embed(problem.manifold, x, own(x))), True
    try:
        gradient = problem.euclidean_gradient
    except NotImplementedError:
        raise ValueError(
            "The problem has no gradient; give it euclidean_gradient, riemannian_gradient or a "
            "cost with an autodiff backend."
        ) from None
    return lambda x: (problem.cost(x), gradient(x)), False


def problem_preconditioner(problem: Any) -> Callable[[Any, Any], Any] | None:
    """Return the problem's preconditioner, on tangent vectors as they lie in the ambient space."""
    if getattr(problem.preconditioner, "__qualname__", "").startswith("Problem.__init__"):
        return None  # the identity, which the problem fills in
    manifold = problem.manifold
    return lambda x, V: _embed(manifold, x, problem.preconditioner(x, _unembed(manifold, x, V)))


def _embed(manifold: Any, x: Any, vector: Any) -> Any:
    """pymanopt's groups hold the tangent vector XΩ as Ω, which its products do not undo."""
    if factors := getattr(manifold, "manifolds", None):
        if not isinstance(vector, list | tuple) or len(vector) != len(factors):
            return vector  # refused, by its structure, as any gradient is
        return [_embed(*parts) for parts in zip(factors, x, vector, strict=True)]
    return manifold.embedding(x, vector) if np.shape(vector) == np.shape(x) else vector


def _unembed(manifold: Any, x: Any, V: Any) -> Any:
    if factors := getattr(manifold, "manifolds", None):
        parts = [_unembed(*parts) for parts in zip(factors, x, V, strict=True)]
        return type(manifold.zero_vector(x))(parts)  # a list that can be added and scaled
    return skew(adjoint(x) @ V) if type(manifold).__name__.endswith("Group") else V
