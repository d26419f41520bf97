"""Denoising by sparse codes in a dictionary learned from the noisy image itself."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from stiefeldl.blocks import single_threaded_blas
from stiefeldl.coding.greedy import Pursuit
from stiefeldl.coding.supports import subtract_codes
from stiefeldl.dictionary.bases import dct_dictionary
from stiefeldl.dictionary.l0 import L0DictionaryLearning
from stiefeldl.dictionary.overcomplete.multi_block import SCHEMES
from stiefeldl.imaging.denoising.filtering import centre, filter_patches
from stiefeldl.imaging.denoising.wiener import grouped_wiener
from stiefeldl.imaging.files import split_alpha
from stiefeldl.imaging.noise import estimate_sigma
from stiefeldl.imaging.patches import Patches, as_planes
from stiefeldl.lengths import unit_rows
from stiefeldl.naming import called
from stiefeldl.validation import (
    Array,
    Seed,
    check_choice,
    check_count,
    check_number,
    finite_array,
    float_dtype,
    make_generator,
)

# Elad and Aharon's settings: atoms, training patches, and the residual at which coding stops,
# in units of σ. The last is for 64 values, and means 1.8 standard deviations of the noise's power.
_N_ATOMS = 256
_N_TRAINING = 40_000
_ERROR_GAIN = 1.15
# The price of a code in units of σ²: a code must stand 4σ out of the noise.
_PENALTY = 8.0
# Beyond this many pixels, every second patch each way gives nearly the same result.
_LARGE_IMAGE = 4_000_000
# Noise this far below the image's range is lost in float32 arithmetic.
_NEGLIGIBLE_NOISE = 1e-6


def denoise(
    image: ArrayLike,
    sigma: float | None = None,
    *,
    learner: Any = "hybrid",
    second_stage: bool = True,
    patch_size: int | None = None,
    stride: int | None = None,
    n_iter: int = 12,
    n_jobs: int | None = None,
    random_state: Seed = 0,
) -> Array:
    """Remove white Gaussian noise from a grey or colour image.

    Parameters
    ----------
    image : array of shape (height, width) or (height, width, channels)
        Any real dtype. With 2 or 4 channels, the last is alpha and is returned unchanged.
    sigma : float, optional
        The noise's standard deviation, on the image's own scale. By default it is estimated.
    learner : str, estimator or array, default "hybrid"
        A solver of `L0DictionaryLearning`; "dct" for no learning; any estimator that learns
        `components_`, which is given centred patches in units of σ; or the atoms themselves.
    second_stage : bool, default True
        Whether to Wiener-filter the image again, guided by the first estimate. False gives the
        published pipeline.
    patch_size : int, optional
        By default 8 for grey and 6 for colour, and at most the image's shorter side.
    stride : int, optional
        The distance between patches. By default 1, and 2 beyond four megapixels.
    n_iter : int, default 12
        Sweeps of a learner that is given by name.
    n_jobs : int, optional
        Threads; by default every usable core. The result does not depend on it.
    random_state : int or Generator, default 0
        Chooses the training patches.

    Returns
    -------
    ndarray
        The image's shape and scale, unclipped; float32 for float32 input, otherwise float64.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 10, (32, 32))
    >>> bool(denoise(noisy, 10).std() < 2)
    True
    """
    planes = as_planes(image)
    colour = np.atleast_3d(split_alpha(planes)[0])
    height, width, channels = colour.shape
    sigma = estimate_sigma(image) if sigma is None else check_number(sigma, "sigma")
    size = (
        (8 if channels == 1 else 6) if patch_size is None else check_count(patch_size, "patch_size")
    )
    size = min(size, height, width)
    step = 1 + (height * width > _LARGE_IMAGE) if stride is None else check_count(stride, "stride")
    step = min(step, size)
    model = _learner(learner, (size, size, channels), n_iter, n_jobs)
    low, high = float(colour.min()), float(colour.max())
    if high == low or sigma <= _NEGLIGIBLE_NOISE * (high - low):
        if sigma > 0 and high > low:
            message = (
                f"{called('sigma')}={sigma:g} is too small to resolve beside values "
                f"from {low:g} to {high:g}, "
                "so the image is unchanged. Fill any no-data pixels first."
            )
            warnings.warn(message, stacklevel=2)
        return planes.astype(float_dtype(planes)).reshape(np.shape(image))
    padding = [(0, (size - side) % step) for side in (height, width)]
    estimate = np.empty(colour.shape, np.float32)
    np.subtract(colour, low, out=estimate, dtype=np.float64)
    estimate /= sigma
    estimate = np.pad(estimate, [*padding, (0, 0)], mode="reflect")
    with single_threaded_blas():
        estimate = _estimate(estimate, model, second_stage, size, step, n_jobs, random_state)
    result = planes.astype(float_dtype(planes))
    restored = result[..., :channels]
    np.multiply(estimate[:height, :width], sigma, out=restored, dtype=result.dtype)
    restored += low
    return result.reshape(np.shape(image))


def _learner(learner: Any, shape: tuple[int, int, int], n_iter: int, n_jobs: int | None) -> Any:
    """Return an unfitted estimator, or the atoms themselves."""
    n_features = int(np.prod(shape))
    if hasattr(learner, "fit"):
        return clone(learner)
    if not isinstance(learner, str):
        atoms = finite_array(learner, "learner", [2])
        if atoms.shape[1] != n_features:
            raise ValueError(
                f"The atoms have {atoms.shape[1]} values, but a patch has {n_features}."
            )
        return atoms
    check_choice(learner, "learner", [*SCHEMES, "dct"])
    start = dct_dictionary(shape, max(_N_ATOMS, 2 * n_features))
    if learner == "dct":
        return start
    limit = {"max_error": _error_limit(n_features)} if learner == "ksvd" else {"alpha": _PENALTY}
    model = L0DictionaryLearning(solver=learner, init=start, tol=0, max_iter=n_iter, n_jobs=n_jobs)
    return model.set_params(**limit)


def _error_limit(n_features: int) -> float:
    """Return the squared residual, in units of σ², that noise alone seldom exceeds."""
    return n_features + (_ERROR_GAIN**2 - 1) * (64 * n_features) ** 0.5


def _estimate(
    noisy: Array,
    model: Any,
    second_stage: bool,
    size: int,
    stride: int,
    n_jobs: int | None,
    seed: Seed,
) -> Array:
    """Denoise a float32 image whose noise has unit variance."""
    atoms = model
    if hasattr(model, "fit"):
        with warnings.catch_warnings():  # a fixed number of sweeps is the method, not a failure
            warnings.simplefilter("ignore", ConvergenceWarning)
            atoms = model.fit(training_patches(noisy, size, make_generator(seed))).components_
    atoms = unit_rows(atoms).astype(np.float32)
    pursuit = Pursuit(atoms, atoms.shape[1], ols=True, max_error=_error_limit(atoms.shape[1]))
    first = filter_patches([noisy], size, stride, partial(_approximate, pursuit, atoms), n_jobs)
    if not second_stage:
        return first
    return filter_patches([noisy, first], size, stride, grouped_wiener, n_jobs)


def training_patches(image: Array, size: int, generator: np.random.Generator) -> Array:
    """Draw centred float32 patches from an image of shape (height, width, channels)."""
    patches = Patches(image, size, dtype=np.float32)
    sample = patches.take(generator.choice(len(patches), min(len(patches), _N_TRAINING), False))
    centre(sample, image.shape[2])
    return sample


def _approximate(pursuit: Pursuit, atoms: Array, patches: Array) -> tuple[Array, Array]:
    residual = np.empty_like(patches)
    subtract_codes(patches, atoms, residual, *pursuit(patches)[0])
    return np.subtract(patches, residual, out=residual), np.ones(len(patches), np.float32)
