"""Vectors of unit length, as factors of one column."""

import math

import numpy as np
from numpy.typing import DTypeLike

from stiefeldl.manifold.constraints.factors import Factors
from stiefeldl.validation import Array, check_count


class Oblique(Factors):
    """Matrices whose columns have unit length, and need not be orthogonal.

    Parameters
    ----------
    n, p : int
        Rows and columns. p may exceed n.
    dtype : {float, complex}, default float

    Examples
    --------
    >>> np.linalg.norm(Oblique(2, 3).random_point(0), axis=0).round(12)
    array([1., 1., 1.])
    """

    def __init__(self, n: int, p: int, *, dtype: DTypeLike = float) -> None:
        self.n, self.p = check_count(n, "n"), check_count(p, "p")
        super().__init__((self.n, self.p), (self.p, self.n, 1), dtype)

    def __repr__(self) -> str:
        return self._signature(self.n, self.p)

    def factors(self, x: Array) -> Array:
        return x.T[..., None]

    def assemble(self, factors: Array) -> Array:
        return factors[..., 0].T

    def project(self, W: Array, name: str) -> Array:
        if not (used := self._view(W).any(axis=(1, 2))).all():
            raise ValueError(f"Column {np.argmin(used)} of {name} is zero, so it has no direction.")
        return super().project(W, name)


class Spheres(Factors):
    """An array of unit norm or, with `count`, one of that many rows of unit norm."""

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike, count: int | None = None) -> None:
        size = math.prod(shape)
        super().__init__(shape, (size, 1) if count is None else (count, size // count, 1), dtype)

    def __repr__(self) -> str:
        return "the sphere" if len(self.layout) == 2 else "the arrays with unit rows"
