"""Preconditioned L-BFGS over matrices, for the inner solves of the incoherent update.

SciPy's takes no preconditioner, and atoms differ in how much they are used by orders of magnitude.
"""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from stiefeldl.validation import Array

# Secant pairs kept. With more, the recursion would cost as much as an evaluation.
_MEMORY = 5
# Armijo's share of the promised decrease, and the halvings after which only rounding is left.
_DECREASE = 1e-4
_MAX_HALVINGS = 20


def descend(
    cost: Callable[[Array], tuple[float, Array]], W: Array, scaling: Array
) -> Iterator[tuple[Array, Array]]:
    """Yield the start and each iterate with its gradient, until no step lowers the cost.

    `scaling` broadcasts against W, and estimates the inverse of the Hessian's diagonal.
    """
    value, gradient = cost(W)
    secants: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    while True:
        yield W, gradient
        step = _newton_step(gradient, secants, scaling)
        for _ in range(_MAX_HALVINGS):
            moved = W + step
            new_value, new_gradient = cost(moved)
            if new_value < value + _DECREASE * min(float(np.vdot(gradient, step)), 0):
                break
            step /= 2
        else:
            return
        change = new_gradient - gradient
        if (bend := float(np.vdot(step, change))) > 0:
            secants.append((step, change, bend))
        W, value, gradient = moved, new_value, new_gradient


def _newton_step(
    gradient: Array, secants: deque[tuple[Array, Array, float]], scaling: Array
) -> Array:
    """Apply the inverse Hessian's estimate to the negative gradient, by the two-loop recursion."""
    direction, weights = -gradient, []
    for step, change, bend in reversed(secants):
        weights.append(np.vdot(step, direction) / bend)
        direction -= weights[-1] * change
    if secants:
        _, change, bend = secants[-1]
        scaling = scaling * (bend / np.vdot(change, scaling * change))
    direction *= scaling
    for step, change, bend in secants:
        direction += (weights.pop() - np.vdot(change, direction) / bend) * step
    return direction
