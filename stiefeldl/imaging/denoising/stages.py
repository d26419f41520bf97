"""Learning, coding and filtering, at one scale for white noise and at several for grain."""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage
from sklearn.exceptions import ConvergenceWarning

from stiefeldl.coding.greedy import Pursuit
from stiefeldl.coding.supports import subtract_codes
from stiefeldl.dictionary.bases import dct_dictionary
from stiefeldl.imaging.denoising.filtering import centre, filter_patches
from stiefeldl.imaging.denoising.whitening import Whitening
from stiefeldl.imaging.denoising.wiener import grouped_wiener
from stiefeldl.imaging.noise import Noise
from stiefeldl.imaging.patches import Patches
from stiefeldl.support.lengths import unit_rows
from stiefeldl.validation import Array, Seed, make_generator

# Elad and Aharon's settings: atoms, training patches, and the residual at which coding stops,
# in units of σ. The last is for 64 values, and means 1.8 standard deviations of the noise's power.
_N_ATOMS = 256
_N_TRAINING = 40_000
_ERROR_GAIN = 1.15
# Grain is overrated by these factors in the two stages. Neighbouring patches share more of it than
# of white noise, so averaging them removes less, and the first estimate passes some off as signal.
_CODING_MARGIN, _WIENER_MARGIN = 1.1, 1.5
# Grain that is wider than a patch is removed at half size, and so on down to this fraction.
_MAX_POOLING = 4
# The coarse levels use fixed atoms, on patches of this side.
_COARSE_SIZE = 8
# Their patches overlap less, as they only remove blotches.
_COARSE_STRIDE = 2
# A coarse result's own finest detail is poor, so its correction is smoothed by this many pixels.
_FUSION_BLUR = 0.7


@dataclass(frozen=True)
class Stages:
    """The settings of a denoising; `model` is an unfitted estimator, or the atoms."""

    model: Any
    second_stage: bool
    size: int
    stride: int
    n_jobs: int | None
    seed: Seed

    def run(self, noisy: Array, noise: Noise | None, pooling: int = 1) -> Array:
        """Denoise a float32 image (height, width, channels) in units of σ.

        With no `noise`, it is white and equally strong everywhere.
        """
        height, width, channels = noisy.shape
        estimate = self._one_scale(noisy, noise, pooling)
        is_grain = noise is not None and noise.correlated
        if not is_grain or pooling >= _MAX_POOLING or min(height, width) < 4 * _COARSE_SIZE:
            return estimate
        atoms = fixed_atoms((_COARSE_SIZE, _COARSE_SIZE, channels))
        coarser = replace(self, model=atoms, size=_COARSE_SIZE, stride=_COARSE_STRIDE)
        correction = coarser.run(_halve(noisy), noise, 2 * pooling) - _halve(estimate)
        correction = ndimage.gaussian_filter(correction, (_FUSION_BLUR, _FUSION_BLUR, 0))
        for channel in range(channels):
            doubled = ndimage.zoom(
                correction[..., channel], 2, order=1, mode="nearest", grid_mode=True
            )
            estimate[..., channel] += doubled[:height, :width]
        return estimate

    def _one_scale(self, noisy: Array, noise: Noise | None, pooling: int) -> Array:
        height, width, _ = noisy.shape
        padding = [(0, (self.size - side) % self.stride) for side in (height, width)]
        if np.any(padding):
            noisy = np.pad(noisy, [*padding, (0, 0)], mode="reflect")
        margins = (_CODING_MARGIN, _WIENER_MARGIN) if noise and noise.correlated else (1, 1)
        coding, wiener = (noise and Whitening(noise, self.size, pooling, m) for m in margins)
        atoms = unit_rows(self._atoms(noisy, coding)).astype(np.float32)
        limit = error_limit(atoms.shape[1]) * (coding.power if coding else 1)
        pursuit = Pursuit(atoms, atoms.shape[1], ols=True, max_error=limit)
        approximate = partial(_approximate, pursuit, atoms)
        estimate = filter_patches([noisy], self.size, self.stride, approximate, self.n_jobs, coding)
        if self.second_stage:
            estimate = filter_patches(
                [noisy, estimate], self.size, self.stride, grouped_wiener, self.n_jobs, wiener
            )
        return estimate[:height, :width]

    def _atoms(self, noisy: Array, whitening: Whitening | None) -> Array:
        if not hasattr(self.model, "fit"):
            return self.model if whitening is None else self.model @ whitening.matrix
        patches = training_patches(noisy, self.size, make_generator(self.seed), whitening)
        with warnings.catch_warnings():  # a fixed number of sweeps is the method, not a failure
            warnings.simplefilter("ignore", ConvergenceWarning)
            return self.model.fit(patches).components_


def fixed_atoms(shape: tuple[int, int, int]) -> Array:
    """Return the overcomplete DCT for patches of that shape."""
    return dct_dictionary(shape, max(_N_ATOMS, 2 * int(np.prod(shape))))


def error_limit(n_features: int) -> float:
    """Return the squared residual, in units of σ², that noise alone seldom exceeds."""
    return n_features + (_ERROR_GAIN**2 - 1) * (64 * n_features) ** 0.5


def training_patches(
    image: Array, size: int, generator: np.random.Generator, whitening: Whitening | None = None
) -> Array:
    """Draw centred float32 patches from an image of shape (height, width, channels)."""
    patches = Patches(image, size, dtype=np.float32)
    sample = patches.take(generator.choice(len(patches), min(len(patches), _N_TRAINING), False))
    means = centre(sample, image.shape[2])
    return sample if whitening is None else whitening.apply(sample, means)


def _approximate(pursuit: Pursuit, atoms: Array, patches: Array) -> tuple[Array, Array]:
    residual = np.empty_like(patches)
    subtract_codes(patches, atoms, residual, *pursuit(patches)[0])
    return np.subtract(patches, residual, out=residual), np.ones(len(patches), np.float32)


def _halve(image: Array) -> Array:
    """Average squares of four pixels, repeating the edge of an odd side."""
    even = np.pad(image, [(0, len(image) % 2), (0, image.shape[1] % 2), (0, 0)], mode="edge")
    return (even[::2, ::2] + even[::2, 1::2] + even[1::2, ::2] + even[1::2, 1::2]) / 4
