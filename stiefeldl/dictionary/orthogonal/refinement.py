"""Refinement of an orthonormal dictionary under a model of sparse codes in noise.

The ℓm optimum is a consistent estimate of a planted dictionary, but not an efficient one. Here
each atom's codes are modelled as a mix of two zero-mean Gaussians, noise and signal. EM fits the
mix, and Newton steps on its likelihood move the atoms.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from stiefeldl.blocks import Rows
from stiefeldl.compiled import kernel
from stiefeldl.manifold.contrast import contrast_pass
from stiefeldl.manifold.curvature.scaling import newton_step
from stiefeldl.manifold.driver import Stopping, drive
from stiefeldl.manifold.geometry import excess, inner, norm, pull, spectral_bound, sym
from stiefeldl.manifold.objective import Curvature, Point
from stiefeldl.manifold.result import Iterate, Result
from stiefeldl.validation import Array

# Refinement ends when a step is this share of the atoms' own statistical error.
TOLERANCE = 0.3
MAX_STEPS = 30
# Where the model holds, each step shrinks the next step or the noise by this much at least.
_CONTRACTION = 0.5
# Rows that the mix is fitted on, and EM sweeps over them before each step.
_SAMPLE_SIZE = 2048
_EM_SWEEPS = 16
# The least noise variance, relative to the codes': safely above float32 rounding of the codes.
_NOISE_FLOOR = 1e-10
# If the noise fell faster than the error, what a pair of atoms still leaks into each other would
# pass for signal, and never be corrected. So it starts at the ℓm estimate's worst leak, which is
# _LEAK/√N, stays _LEAK times the last step's largest angle, and falls by at most _ANNEALING a step.
_LEAK = 3.0
_ANNEALING = 10.0
# Keeps the signal's share off 0 and 1, where its odds are not finite.
_MIN_SHARE = 1e-4
# Refinement is local, so a step is at most this long in the spectral norm.
_MAX_STEP = 0.3
# The likelihood's curvature has no unit. Below this, a pair is too Gaussian to tell apart.
_MIN_CURVATURE = 0.02


class _Mixture(NamedTuple):
    """The variance of the noise and of each atom's signal, and the share of codes with signal."""

    noise: float
    signal: Array
    share: float

    def coefficients(self) -> Array:
        """Return (c, K) of each atom's posterior of signal, R = 1 / (1 + K exp(−c z²/2))."""
        odds = (1 - self.share) / self.share * np.sqrt(self.signal / self.noise)
        return np.array([1 / self.noise - 1 / self.signal, odds], dtype=np.float32)


def refine(rows: Rows, W: Array, stopping: Stopping) -> Result:
    """Raise the likelihood from the feasible W; the result's `fun` is the fitted noise level."""
    return drive(_steps(rows, W), stopping)


def model_holds(result: Result) -> bool:
    """Tell whether a refinement converged, or else removed most of the noise that it met."""
    return result.converged or result.fun < _CONTRACTION * result.history["fun"][0]


def _steps(rows: Rows, W: Array) -> Iterator[Iterate]:
    sample = rows.thin(math.ceil(rows.n_samples / _SAMPLE_SIZE))
    n, p = W.shape
    n_angles = max(n * p - p * (p + 1) // 2, 1)
    power = sample.apply(_code_power, W.astype(np.float32))
    mixture, distance, floor = None, math.inf, _LEAK**2 / rows.n_samples
    earlier_noise = earlier_distance = math.inf
    while True:
        mixture, outside = sample.apply(_fit_mixture, W.astype(np.float32), mixture, power * floor)
        noise = rows.scale * mixture.noise**0.5
        yield Iterate(W, noise, distance, norm(excess(W)), extra={"noise": noise})
        if (
            distance > _CONTRACTION * earlier_distance
            and mixture.noise > _CONTRACTION * earlier_noise
        ):
            return
        earlier_noise, earlier_distance = mixture.noise, distance
        point = _likelihood(rows, W, mixture, outside)
        gradient = point.coordinates
        step = newton_step(point, gradient)
        distance = math.sqrt(rows.n_samples * inner(gradient, step) / n_angles)
        if (
            mixture.noise <= power * floor and floor > 2 * _NOISE_FLOOR
        ):  # the true noise is lower still
            distance = max(distance, 1.0)
        floor = max(floor / _ANNEALING**2, (_LEAK * np.abs(step).max()) ** 2, _NOISE_FLOOR)
        D = point.displacement(point.tangent(step))
        W = pull(W - D * (_MAX_STEP / max(spectral_bound(D), _MAX_STEP)))


def _likelihood(rows: Rows, W: Array, mixture: _Mixture, outside: float) -> Point:
    """Return the gradient and curvature of the negative log-likelihood, but not its value.

    What lies outside the atoms' span is taken to be Gaussian, of variance `outside`.
    """
    baseline = (1 / outside - 1 / mixture.signal).astype(np.float32)
    ascent, (slope, power) = rows.mean(
        contrast_pass, W.astype(np.float32), _score_sweep, mixture.coefficients(), baseline
    )
    strength = np.einsum("ij,ij->j", ascent, W)
    pairs = np.abs(sym(strength[:, None] - np.outer(slope, power)))
    columns = np.abs(strength - slope * outside)
    curvature = Curvature(np.maximum(pairs, _MIN_CURVATURE), np.maximum(columns, _MIN_CURVATURE))
    return Point(W, math.nan, -ascent, curvature)


def _code_power(sample: Array, W: Array) -> float:
    return float(np.square(sample @ W).mean()) or 1.0


def _fit_mixture(
    sample: Array, W: Array, mixture: _Mixture | None, floor: float
) -> tuple[_Mixture, float]:
    """Return the mix for the sample's codes, and the variance of a direction outside their span."""
    informative = sample.any(axis=1)  # zero rows would pass for proof that there is no noise
    sample = sample[informative] if informative.any() else sample
    codes = sample @ W
    squares = np.square(codes)
    power = squares.mean(axis=0, dtype=np.float64)
    if mixture is None:
        noise = max(power.mean() / 10, _NOISE_FLOOR)
        mixture = _Mixture(noise, 2 * np.maximum(power, noise), 0.5)
    for _ in range(_EM_SWEEPS):
        sums = _expectations(squares, mixture.coefficients()).astype(np.float64)
        shares = np.clip(sums[0] / len(sample), _MIN_SHARE, 1 - _MIN_SHARE)
        in_signal, in_noise = sums[1:] / len(sample)
        noise = max(in_noise.sum() / (1 - shares).sum(), floor)
        mixture = _Mixture(noise, np.maximum(in_signal / shares, 2 * noise), shares.mean())
    n_outside = len(W) - W.shape[1]
    outside = (
        np.square(sample - codes @ W.T).sum() / (len(sample) * n_outside)
        if n_outside
        else power.mean()
    )
    return mixture, max(float(outside), mixture.noise)


@kernel
def _noise_posterior(exponent: Any, odds: Any) -> Any:
    """Return odds / (odds + exp(exponent/2)), by a polynomial that vectorises where exp won't."""
    one, limit = np.float32(1), np.float32(128)
    u = (exponent if exponent < limit else limit) * np.float32(1 / 32)
    growth = one + u * (one + u * (np.float32(1 / 2) + u * np.float32(1 / 6)))
    growth *= growth
    growth *= growth
    growth *= growth
    return odds / (odds + growth * growth)


@kernel
def _expectations(squares: Array, coefficients: Array) -> Array:
    """Return each atom's sums of R, R z² and (1 − R) z²."""
    sums = np.zeros((3, squares.shape[1]), np.float32)
    rates, odds = coefficients[0], coefficients[1]
    count, in_signal, in_noise = sums[0], sums[1], sums[2]
    for i in range(squares.shape[0]):
        for j in range(squares.shape[1]):
            square = squares[i, j]
            quiet = _noise_posterior(rates[j] * square, odds[j])
            count[j] += np.float32(1) - quiet
            in_signal[j] += (np.float32(1) - quiet) * square
            in_noise[j] += quiet * square
    return sums


@kernel
def _score_sweep(codes: Array, coefficients: Array, baseline: Array) -> Array:
    """The sweep of `contrast_pass` for the score ρ′(z) = (baseline − c(1 − R)) z."""
    sums = np.zeros((2, codes.shape[1]), np.float32)
    rates, odds = coefficients[0], coefficients[1]
    slopes, squares = sums[0], sums[1]
    for i in range(codes.shape[0]):
        for j in range(codes.shape[1]):
            z = codes[i, j]
            exponent = rates[j] * z * z
            quiet = _noise_posterior(exponent, odds[j])
            weight = baseline[j] - rates[j] * quiet
            slopes[j] += weight + rates[j] * quiet * (np.float32(1) - quiet) * exponent
            squares[j] += z * z
            codes[i, j] = weight * z
    return sums
