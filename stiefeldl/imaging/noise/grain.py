"""Grain: noise that is correlated between pixels and channels, and varies with colour."""

from typing import NamedTuple

import numpy as np

from stiefeldl.validation import Array


class Grain(NamedTuple):
    """Stationary noise, times a gain that depends on the local colour.

    Attributes
    ----------
    sigma : float
        The root mean square over the image's pixels and channels.
    spectrum : ndarray of shape (n, n, channels, channels)
        The channels' covariance at the frequencies πu/n and πv/n, in units of σ².
    colours : ndarray of shape (k, channels)
        On the image's scale.
    gains : ndarray of shape (k,)
        The gain at each colour; `interpolate` gives it between them.
    """

    sigma: float
    spectrum: Array
    colours: Array
    gains: Array

    def covariance(self, size: int, pooling: int = 1) -> Array:
        """Return the covariance of a flattened patch (size, size, channels), in units of σ².

        Each of its pixels is the mean of `pooling` × `pooling` pixels of the image.
        """
        n = len(self.spectrum)
        edges = np.append(np.maximum(np.arange(n) - 0.5, 0), n)[:, None, None] / n
        places = np.arange(size * pooling)
        # The autocorrelation of unit power in each band of frequencies, along one axis.
        bands = np.diff(edges * np.sinc(edges * (places[:, None] - places)), axis=0)
        bands = bands.reshape(n, size, pooling, size, pooling).mean(axis=(2, 4))
        covariance = np.einsum("uvab,uij,vkl->ikajlb", self.spectrum, bands, bands, optimize=True)
        return covariance.reshape(size * size * self.spectrum.shape[2], -1)


def interpolate(colours: Array, knots: Array, gains: Array) -> Array:
    """Return the float32 gain at each colour, as a mean that the nearest knots dominate."""
    distances = np.square(colours[:, None] - knots).sum(axis=2) + np.finfo(np.float32).tiny
    weights = np.square(distances.min(axis=1, keepdims=True) / distances)
    return (weights @ gains / weights.sum(axis=1)).astype(np.float32)
