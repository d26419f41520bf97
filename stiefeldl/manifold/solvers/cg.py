"""pymanopt's Riemannian conjugate gradients, one step at a time.

Its `ConjugateGradient.run` cannot be paused, so the driver steps its parts instead: its manifold,
its line search and its rules for β. The tests hold the iterates equal to those of `run`.
"""

from collections.abc import Iterator

import numpy as np

from stiefeldl.manifold.cost import Cost
from stiefeldl.manifold.geometry import inner, norm
from stiefeldl.manifold.objective import Point
from stiefeldl.validation import Array, check_choice

# pymanopt's own default for the step below which it gives up.
_MIN_STEP = 1e-10
# Enough to get from a unit step to that one. pymanopt's 10 give up on a start near the optimum.
_HALVINGS = 35


def cg(cost: Cost, point: Point, *, beta_rule: str = "HestenesStiefel") -> Iterator[Point]:
    """Search along conjugate directions, evaluating the cost and its gradient once a point."""
    from pymanopt.manifolds import Stiefel
    from pymanopt.optimizers.conjugate_gradient import BETA_RULES
    from pymanopt.optimizers.line_search import AdaptiveLineSearcher

    check_choice(beta_rule, "beta_rule", BETA_RULES)
    manifold, searcher = Stiefel(*point.W.shape), AdaptiveLineSearcher(max_iterations=_HALVINGS)
    trial, direction = point, -point.riemannian_gradient

    def value(W: Array) -> float:
        nonlocal trial
        trial = cost(W)
        return trial.value

    while (old := point.riemannian_gradient).any():
        if not inner(old, direction) < 0:
            direction = -old
        slope = inner(old, direction)
        step, _ = searcher.search(value, manifold, point.W, direction, point.value, slope)
        if step < _MIN_STEP:
            return
        yield trial
        new = trial.riemannian_gradient
        direction = manifold.transport(point.W, trial.W, direction)
        with np.errstate(all="ignore"):
            beta = BETA_RULES[beta_rule](
                manifold=manifold,
                x=point.W,
                newx=trial.W,
                grad=old,
                Pgrad=old,
                gradPgrad=inner(old, old),
                gradient_norm=norm(old),
                oldgrad=manifold.transport(point.W, trial.W, old),
                newgrad=new,
                Pnewgrad=new,
                newgradPnewgrad=inner(new, new),
                descent_direction=direction,
            )
        point, direction = trial, (beta * direction if np.isfinite(beta) else 0) - new
