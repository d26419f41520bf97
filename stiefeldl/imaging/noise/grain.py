"""The fit with any spectrum, as a camera's grain needs."""

import numpy as np
from scipy.fft import dct, idctn

from stiefeldl.imaging.noise.fitting import TINY, Bands, fit_gain, normalised
from stiefeldl.imaging.noise.model import Noise, frequency_order
from stiefeldl.imaging.noise.sampling import Sample
from stiefeldl.validation import Array

# The share of the patches in each round. It stays high, so that every colour keeps some.
_SHARES = (1, 0.5, 0.25, 0.25, 0.25)
# The spectrum is measured in this share of the patches, the quietest.
_QUIET_SHARE = 0.1
# This larger share shows what the scene adds to it.
_BUSIER_SHARE = 0.4
# Grain lives at the frequencies with this share of its mean power. The rest hold only rounding.
_LIVE_SHARE = 0.5
# The gain is measured with weights of the grain's share of each frequency, to this power. The
# trials' real frames favour less, and their textured photographs more.
_SHARPNESS = 1.5


def fit_grain(sample: Sample) -> tuple[Noise, float]:
    """Fit any spectrum, and return the excess kurtosis of what was taken for noise.

    The frequencies are split as a chequerboard is, and each half chooses patches for the other.
    """
    waves = _without_shading(dct(sample.waves, axis=1, norm="ortho"))
    order = frequency_order(waves.shape[2:])
    halves = np.array([(order % 2 == parity) & (order > 1) for parity in (0, 1)])
    bands = _bands(np.square(waves) + np.float32(TINY), halves, sample.count(_QUIET_SHARE))
    gain, variances = fit_gain(sample, bands, _SHARES, shared=True)
    quiet = bands.quietest(variances, sample.count(_QUIET_SHARE))
    busier = bands.quietest(variances, sample.count(_BUSIER_SHARE))
    gain, deviations = normalised(sample, gain, variances)
    waves /= deviations[..., None]
    spectrum = _spectrum(waves, halves, quiet)
    power = np.einsum("uvaa->auv", spectrum) + TINY
    kurtosis = _kurtosis(waves[np.union1d(*quiet)], power)
    # Even quiet patches hold some of the scene, and most where busier ones hold more. So the fall
    # from those to these is extrapolated, in each ring of frequencies.
    more = np.einsum("uvaa->auv", _spectrum(waves, halves, busier)) + TINY
    rings = order[..., None] == np.arange(order.max() + 1)
    fall = np.minimum(np.tensordot(power, rings) / np.tensordot(more, rings), 1).T[order] ** 0.5
    spectrum *= fall[..., None] * fall[..., None, :]
    mixing = dct(np.eye(len(power)), axis=0, norm="ortho")
    return Noise.of(mixing.T @ spectrum @ mixing, gain, sample.unit), kurtosis


def _without_shading(waves: Array) -> Array:
    """Take from each patch the slope that fits it best, in place. That empties orders 0 and 1."""
    for edge in (waves[..., 0, :], waves[..., :, 0]):
        ramp = dct(np.linspace(-1, 1, edge.shape[-1], dtype=np.float32), norm="ortho")
        edge -= (edge @ ramp)[..., None] * ramp / (ramp @ ramp)
    return waves


def _bands(power: Array, halves: Array, n_quiet: int) -> Bands:
    """Sum the halves. The measure favours the frequencies where the scene adds least."""

    def sums(weights: Array) -> Array:
        rows = (halves[:, None] * weights).reshape(2, -1).astype(np.float32)
        return (rows @ power.reshape(len(power), -1).T).astype(np.float64)[:, None, :, None] + TINY

    plain = sums(np.ones(power.shape[1:]))
    rough = power[plain.sum(axis=0).argsort(axis=None, kind="stable")[:n_quiet]].mean(axis=0)
    live = rough >= _LIVE_SHARE * rough[:, halves.any(axis=0)].mean()
    weights = live * (rough / power.mean(axis=0)) ** _SHARPNESS
    measured = sums(weights)
    return Bands(plain[::-1], measured / np.median(measured, axis=2, keepdims=True))


def _spectrum(waves: Array, halves: Array, chosen: list[Array]) -> Array:
    """Return the channels' covariance at each frequency. It is taken to level off at the lowest."""
    spectrum = np.zeros((*waves.shape[2:], waves.shape[1], waves.shape[1]))
    for half, rows in zip(halves, chosen, strict=True):
        part = waves[rows][..., half].T.astype(np.float64)
        spectrum[half] = part @ part.mT / len(rows)
    order = frequency_order(spectrum.shape)
    spectrum[order < 2] = spectrum[order == 2].mean(axis=0)
    return spectrum


def _kurtosis(waves: Array, power: Array) -> float:
    """Return the excess kurtosis within a whitened patch, in the channel with the most grain.

    It is taken over that of the same waves with random signs, which form no edges.
    """
    channel = power.sum(axis=(1, 2)).argmax()
    live = (power[channel] >= _LIVE_SHARE * power.mean()) & (frequency_order(power.shape[1:]) > 1)
    whitened = waves[:, channel] * live / np.sqrt(power[channel])
    signs = np.random.default_rng(0).choice([-1, 1], whitened.shape)
    squares = idctn(np.array([whitened, signs * whitened]), axes=(2, 3)) ** 2 + TINY
    found, expected = np.mean(np.mean(squares**2, (2, 3)) / np.mean(squares, (2, 3)) ** 2, axis=1)
    return float(found - expected)
