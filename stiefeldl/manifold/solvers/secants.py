"""The memory of L-BFGS."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from stiefeldl.manifold.geometry import inner
from stiefeldl.validation import Array


class Secants:
    """The last few steps s and changes of gradient y, on top of a preconditioner.

    They lie in two matrices, with their products s·y in a table, so that the two-loop recursion
    takes four matrix-vector products however long the memory is.
    """

    def __init__(self, memory: int, size: int, dtype: DTypeLike = np.float64) -> None:
        self.steps, self.changes = np.zeros((2, memory, size), dtype)
        self.bends = np.zeros((memory, memory))
        self.slots: list[int] = []  # the rows in use, oldest first

    def add(self, step: Array, change: Array) -> None:
        """Remember a pair. Where the cost is concave, what was learnt no longer holds."""
        if not inner(step, change) > 0:
            self.slots.clear()
            return
        slot = self.slots.pop(0) if len(self.slots) == len(self.steps) else len(self.slots)
        self.slots.append(slot)
        self.steps[slot], self.changes[slot] = step.ravel(), change.ravel()
        self.bends[:, slot] = self.steps @ self.changes[slot]

    def solve(self, gradient: Array, precondition: Callable[[Array], Array]) -> Array:
        """Apply the estimate of the inverse Hessian."""
        if not self.slots:
            return precondition(gradient)
        first, second = np.zeros((2, len(self.steps)), self.steps.dtype)
        along = self.steps @ gradient.ravel()
        for i in reversed(self.slots):
            first[i] = (along[i] - self.bends[i] @ first) / self.bends[i, i]
        newest = self.slots[-1]
        change = self.changes[newest].reshape(gradient.shape)
        vector = precondition(gradient - (first @ self.changes).reshape(gradient.shape))
        vector *= self.bends[newest, newest] / inner(change, precondition(change))
        along = self.changes @ vector.ravel()
        for i in self.slots:
            second[i] = first[i] - (along[i] + second @ self.bends[:, i]) / self.bends[i, i]
        vector += (second @ self.steps).reshape(gradient.shape)
        return vector
