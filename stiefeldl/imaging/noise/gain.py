"""The noise level function: how the noise's variance depends on brightness."""

from functools import reduce
from math import comb
from typing import NamedTuple

import numpy as np

from stiefeldl.validation import Array

# A quadratic covers read noise, photon noise and speckle exactly.
_DEGREE = 2
# A camera's tone curve and colour matrix need a cubic.
_SHARED_DEGREE = 3
# The weight, in patches, of a prior that the gain is constant. It decides where none is quiet.
_PRIOR = 0.15
# Multiplicative updates converge slowly, but each fit starts from the last.
_N_UPDATES = 20


class Gain(NamedTuple):
    """A variance that is a Bernstein polynomial in a patch's mean colour, and so stays positive.

    Each channel has its own, in its own brightness, as on a sensor. Or else they have a `shared`
    one in all channels, as after a camera has mixed them. It is constant outside `low` to
    `low + span`.
    """

    low: Array
    span: Array
    shared: bool
    weights: Array = np.ones((1, 1, 1))

    def basis(self, colours: Array) -> Array:
        """Return the polynomials at colours (n, channels), of shape (channels or 1, n, terms)."""
        t = np.clip((colours - self.low) / self.span, 0, 1).T
        n = _SHARED_DEGREE if self.shared else _DEGREE
        terms = np.stack([comb(n, k) * t**k * (1 - t) ** (n - k) for k in range(n + 1)], axis=2)
        return reduce(_outer, terms)[None] if self.shared else terms

    def variance(self, colours: Array) -> Array:
        """Return the variance at colours (n, channels), of shape (n, channels or 1)."""
        return np.asarray((self.basis(colours) @ self.weights)[..., 0].T)

    def in_units(self, zero: float, unit: float) -> "Gain":
        """Return the same gain for the image (image − zero) / unit."""
        return self._replace(low=(self.low - zero) / unit, span=self.span / unit)


def _outer(first: Array, second: Array) -> Array:
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1)


def regress(basis: Array, levels: Array, weights: Array, density: float) -> Array:
    """Improve `weights` so that levels ≈ basis @ weights, by Itakura–Saito NMF's update.

    That is the maximum likelihood for sample variances. `density` patches cover each pixel.
    """
    usual = np.median(levels, axis=1, keepdims=True)
    prior = _PRIOR * density * (_DEGREE + 1) / basis.shape[2]
    for _ in range(_N_UPDATES):
        fitted = basis @ weights
        rise = basis.mT @ (levels / fitted**2) + prior * usual / weights**2
        weights = weights * rise / (basis.mT @ (1 / fitted) + prior / weights)
    return weights
