"""Centring and whitening of the rows that a screen accepts."""

from dataclasses import dataclass

import numpy as np

from stiefeldl.blocks import Rows, scratch
from stiefeldl.dictionary.complete.screening import Screen
from stiefeldl.validation import Array

# A covariance's eigenvalues are lost in its own rounding below this share of the largest.
_NULL_EIGENVALUE = 1e-14
# A direction that varies by less than this many roundings of the data is taken to be empty.
_ROUNDINGS = 2.0


@dataclass(frozen=True)
class Whitening:
    """The map from x to (y, 1), where y = (x − mean) @ forward is white and x ≈ mean + y @ back.

    A wild row becomes all zeros, so that the last column's sum counts the others.
    """

    screen: Screen
    mean: Array
    forward: Array
    back: Array
    accepted: float

    def __call__(self, block: Array) -> Array:
        rows = np.empty((len(block), self.forward.shape[1] + 1))
        with np.errstate(over="ignore", invalid="ignore"):
            np.matmul(_shifted(block, self.mean), self.forward, out=rows[:, :-1])
        rows[:, -1] = 1
        if self.accepted < 1:
            rows[self.screen.rejects(_shifted(block, self.screen.centre))] = 0
        return rows


def whiten(rows: Rows, screen: Screen, n_axes: int, precision: float) -> Whitening:
    """Whiten along the `n_axes` strongest principal axes, or as many as the data has.

    The rank is judged with every feature at unit variance, so that their units do not matter.
    `precision` is the relative rounding error of the data.
    """
    accepted, first, second = rows.mean(_moments, screen, rows.scale, dtype=np.float64)
    shift = first / accepted
    covariance = second / accepted - np.outer(shift, shift)
    mean, spreads = screen.centre + shift, np.sqrt(np.maximum(covariance.diagonal(), 0))
    rounding = _ROUNDINGS * precision * np.hypot(mean, spreads)
    inverse = np.divide(1, spreads, out=np.zeros_like(spreads), where=spreads > rounding)
    values, vectors = np.linalg.eigh(covariance * inverse * inverse[:, None])
    noise = np.square(rounding * inverse) @ np.square(vectors)
    real = values > np.maximum(noise, _NULL_EIGENVALUE * values[-1])
    sizes, vectors = np.sqrt(values[real]), vectors[:, real]
    forward, back = inverse[:, None] * vectors / sizes, (spreads[:, None] * vectors * sizes).T
    if n_axes < len(back):
        _, sizes, axes = np.linalg.svd(back, full_matrices=False)
        forward, back = axes[:n_axes].T / sizes[:n_axes], sizes[:n_axes, None] * axes[:n_axes]
    return Whitening(screen, mean, forward, back, float(accepted))


def _shifted(block: Array, centre: Array) -> Array:
    return np.subtract(block, centre, out=scratch("shifted", block.shape, np.float64))


def _moments(block: Array, screen: Screen, scale: float) -> tuple[Array, Array, Array]:
    """Return the accepted rows' count, and their sum and Gram matrix about the screen's centre."""
    shifted = _shifted(block if scale == 1 else block * scale, screen.centre)
    wild = screen.rejects(shifted)
    shifted[wild] = 0
    return np.sum(~wild), np.ones(len(block)) @ shifted, shifted.T @ shifted
