"""A Wiener filter on overlapping patches, whose gains come from a first estimate of the image."""

import itertools

import numpy as np
from scipy import fft

from stiefeldl.validation import Array

# Twice the stride loses 0.15 dB, and larger patches gain nothing.
_SIDE, _STRIDE = 8, 2
_DCT = fft.dct(np.eye(_SIDE), axis=0, norm="ortho")
_PATCH_DCT = np.kron(_DCT, _DCT).astype(np.float32)
# Keeps 0/0 away where a frequency holds neither signal nor noise.
_MIN_VARIANCE = 1e-12


def local_wiener(noisy: Array, pilot: Array, noise_power: Array) -> Array:
    """Remove coloured noise from a periodic float32 plane, of which `pilot` is a clean guess.

    `noise_power` is the noise's spectrum, laid out as by `fft2`; its mean is the variance.
    """
    variances = _coefficient_variances(noise_power)
    padding = [(_SIDE, _SIDE + -side % _SIDE) for side in noisy.shape]
    padded, guess = np.pad(noisy, padding, "wrap"), np.pad(pilot, padding, "wrap")
    total, weights = np.zeros_like(padded), np.zeros_like(padded)
    for corner in itertools.product(range(0, _SIDE, _STRIDE), repeat=2):
        power = _transform(_patches(guess, *corner)) ** 2
        gains = power / (power + variances)
        gains[..., 0] = 1
        # A patch counts for more, the less noise it lets through.
        trust = 1 / (gains**2 @ variances)[..., None]
        coefficients = trust * gains * _transform(_patches(padded, *corner))
        sums = _patches(total, *corner)
        sums += (coefficients @ _PATCH_DCT).reshape(sums.shape)
        _patches(weights, *corner)[:] += trust[..., None]
    inside = tuple(slice(_SIDE, _SIDE + side) for side in noisy.shape)
    return total[inside] / weights[inside]


def _coefficient_variances(noise_power: Array) -> Array:
    """Return the noise's variance in each of a patch's DCT coefficients."""
    down, across = (
        np.abs(_DCT @ np.exp(2j * np.pi * np.outer(np.arange(_SIDE), fft.fftfreq(side)))) ** 2
        for side in noise_power.shape
    )
    variances = (down @ noise_power @ across.T).ravel() / noise_power.size
    return np.maximum(variances, _MIN_VARIANCE).astype(np.float32)


def _patches(padded: Array, top: int, left: int) -> Array:
    """View the patches that tile the plane from a corner, as (rows, columns, side, side)."""
    window = padded[top : top - _SIDE, left : left - _SIDE]
    return window.reshape(len(window) // _SIDE, _SIDE, -1, _SIDE).swapaxes(1, 2)


def _transform(patches: Array) -> Array:
    return patches.reshape(*patches.shape[:2], -1) @ _PATCH_DCT.T
