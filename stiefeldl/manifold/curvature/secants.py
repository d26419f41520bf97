"""The memory of L-BFGS."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from stiefeldl.validation import Array


class Secants:
    """The last few steps s and changes of gradient y, on top of a preconditioner.

    The two-loop recursion solves with the triangle of the products sᵢ·yⱼ. Keeping that triangle's
    inverse turns it into six matrix-vector products, however long the memory is.
    """

    def __init__(self, memory: int, size: int, dtype: DTypeLike = np.float64) -> None:
        self.steps, self.changes = self.pairs = np.zeros((2, memory, size), dtype)
        self.bends, self.inverse = np.zeros(memory, dtype), np.zeros((memory, memory), dtype)
        self.newest = -1

    def __bool__(self) -> bool:
        return self.newest >= 0

    def slots(self) -> Array:
        """Return the rows of `pairs` that are in use."""
        return np.flatnonzero(self.inverse.diagonal())

    def clear(self) -> None:
        """Forget every pair."""
        self.inverse[:] = 0
        self.newest = -1

    def add(self, step: Array, change: Array) -> float:
        """Remember a pair, and return s·y. Where that is not positive, all is forgotten."""
        pair = self.next_pair()
        pair[0], pair[1] = step.ravel(), change.ravel()
        return self.keep()

    def next_pair(self) -> Array:
        """Return the two rows to write the next s and y in, which spares `add`'s copies."""
        return self.pairs[:, (self.newest + 1) % len(self.bends)]

    def keep(self) -> float:
        """Like `add`, for what has been written to `next_pair`."""
        slot = (self.newest + 1) % len(self.bends)
        products, inverse = self.steps.dot(self.changes[slot]), self.inverse
        if not (bend := products.item(slot)) > 0:
            self.clear()
            return bend
        inverse[slot] = 0  # the oldest pair is in no other row
        np.divide(inverse.dot(products), -bend, out=inverse[:, slot])
        inverse[slot, slot], self.bends[slot], self.newest = 1 / bend, bend, slot
        return bend

    def stretch(self, precondition: Callable[[Array], Array], shape: tuple[int, ...]) -> float:
        """Return the multiple of the preconditioner that best fits the newest pair."""
        change = self.changes[self.newest].reshape(shape)
        return float(self.bends[self.newest] / np.vdot(change, precondition(change)))

    def step(
        self, gradient: Array, precondition: Callable[[Array], Array], stretch: float | None = None
    ) -> Array:
        """Return the quasi-Newton step, on top of `stretch` times `precondition`."""
        if self.newest < 0:
            return -precondition(gradient)
        shape = gradient.shape
        first = self.inverse.dot(self.steps.dot(gradient.ravel()))
        vector = first.dot(self.changes).reshape(shape)
        vector -= gradient
        vector = precondition(vector)
        vector *= stretch or self.stretch(precondition, shape)
        second = (self.bends * first + self.changes.dot(vector.ravel())).dot(self.inverse)
        vector -= second.dot(self.steps).reshape(shape)
        return vector
