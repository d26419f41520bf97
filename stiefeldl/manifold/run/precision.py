"""When a run moves from an objective's quick approximation to its full precision."""

from stiefeldl.manifold.cost import Cost

# A residual is trusted down to this multiple of the objective's rounding error.
_TRUSTED_RESIDUAL = 100


def raise_precision(cost: Cost, residual: float, tol: float) -> bool:
    """Sharpen the cost once both the residual and `tol` need it, and tell whether that happened."""
    return max(residual, tol) < _TRUSTED_RESIDUAL * cost.objective.rounding and cost.sharpen()
