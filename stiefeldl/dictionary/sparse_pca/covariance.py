"""The covariance of the sound rows, as something to multiply by."""

import copy
from functools import partial

import numpy as np

from stiefeldl.blocks.rows import Kernel, Sums
from stiefeldl.dictionary.outliers import Fence, Screened
from stiefeldl.validation import Array

# The covariance or the centred rows, whichever is smaller, are held if they have at most so many
# entries. Otherwise each product is a pass over the data.
_HELD_ENTRIES = 2**27
# Steps of subspace iteration: the axes are only a start.
_POWER_STEPS = 6
# Its oversampling, as Halko, Martinsson and Tropp advise.
_SPARE = 10


class Covariance:
    """C, with `C @ W`, the `mean` of the rows and the `total` variance."""

    def __init__(self, screened: Screened) -> None:
        self.rows = rows = screened.rows
        self.fence = screened.fence if screened.n_outliers else None
        count, width = rows.n_samples - screened.n_outliers, rows.n_features
        self.mean = np.zeros(width)
        for _ in range(2):  # the second pass removes the rounding error of the first
            sums, squares = self._sum(_sums)
            self.mean = self.mean + sums / count
        self.divisor: float = max(count - 1, 1)
        self.total = float(max(squares - sums @ sums / count, 0)) / self.divisor
        self.matrix = self.centred = None
        if width <= 2 * count and width**2 <= _HELD_ENTRIES:
            self.matrix = self._sum(_gram)[0] / self.divisor
        elif count * width <= _HELD_ENTRIES:
            self.centred = rows.select(partial(_is_sound, self.fence), count)[0] - self.mean

    def _sum(self, function: Kernel, *args: Array) -> list[Array]:
        rows = self.rows
        means = rows.mean(
            _on_centred, function, rows.scale, self.mean, self.fence, *args, dtype=np.float64
        )
        return [rows.n_samples * mean for mean in means]

    def __matmul__(self, W: Array) -> Array:
        if self.matrix is not None:
            return self.matrix @ W
        (product,) = self._sum(_product, W) if self.centred is None else _product(self.centred, W)
        return product / self.divisor

    def standardised(self) -> "Covariance":
        """Return C with a total of 1, rounded to float32's digits if it is held.

        Rough solves on a kinked cost amplify the last digits, and those depend on the data's unit.
        """
        twin = copy.copy(self)
        twin.total, twin.divisor = 1.0, self.divisor * self.total
        if self.matrix is not None:
            twin.matrix = _rounded(self.matrix / self.total)
        elif self.centred is not None:
            twin.centred, twin.divisor = _rounded(self.centred / twin.divisor**0.5), 1.0
        return twin

    def axes_within(self, W: Array) -> Array:
        """Turn orthonormal columns into the principal axes of their span, strongest first."""
        return W @ np.linalg.eigh(W.T @ (self @ W))[1][:, ::-1]

    def leading_axes(self, count: int, generator: np.random.Generator) -> Array:
        """Estimate the principal axes, by subspace iteration."""
        W = generator.standard_normal((len(self.mean), min(count + _SPARE, len(self.mean))))
        for _ in range(_POWER_STEPS):
            W = np.linalg.qr(self @ W)[0]
        return np.ascontiguousarray(self.axes_within(W)[:, :count])


def _rounded(A: Array) -> Array:
    A[:] = A.astype(np.float32)
    return A


def _on_centred(
    block: Array, function: Kernel, scale: float, mean: Array, fence: Fence | None, *args: Array
) -> Sums:
    block = scale * block
    return function(block[_is_sound(fence, block)] - mean, *args)


def _is_sound(fence: Fence | None, block: Array) -> Array:
    return np.ones(len(block), bool) if fence is None else ~fence.rejects(block)


def _sums(centred: Array) -> Sums:
    return centred.sum(axis=0), np.asarray(np.vdot(centred, centred))


def _gram(centred: Array) -> Sums:
    return (centred.T @ centred,)


def _product(centred: Array, W: Array) -> Sums:
    return (((centred @ W).T @ centred).T,)
