"""The fit with a flat spectrum, which a scene's texture disturbs least."""

import numpy as np

from stiefeldl.imaging.noise.fitting import TINY, Bands, fit_gain, normalised
from stiefeldl.imaging.noise.model import Noise, frequency_order
from stiefeldl.imaging.noise.sampling import Sample
from stiefeldl.validation import Array

# The least share of the patches in each round. The first keeps all, since until the gain is known
# the quietest patches are merely the darkest.
_SHARES = (1, 0.5, 0.25, 0.02, 0.02)
# The noise is measured in this share of the frequencies, the highest.
_HIGH_SHARE = 0.25
# Powers are raised by this share of their median, so that a clipped channel still has a level.
_LEAST_LEVEL = 1e-3


def fit_white(sample: Sample) -> Noise:
    """Fit the channels' covariance, and a gain for each."""
    bands, high = _bands(sample)
    gain, variances = fit_gain(sample, bands, _SHARES, shared=False)
    (rows,) = bands.quietest(variances, sample.count(_SHARES[-1]), limit=1)
    gain, deviations = normalised(sample, gain, variances)
    measured = high[rows] / deviations[rows]
    covariance = np.einsum("naf,nbf->ab", measured, measured) / max(measured[:, 0].size, 1)
    return Noise.of(covariance[None, None], gain, sample.unit)


def faintest_sigma(sample: Sample) -> float:
    """Return the deviation in the quietest patches, with no regard to their brightness."""
    bands, high = _bands(sample)
    (rows,) = bands.quietest(np.ones(1), sample.count(_SHARES[-1]))
    return sample.unit * float(np.linalg.norm(high[rows]) / max(high[rows].size, 1) ** 0.5)


def _bands(sample: Sample) -> tuple[Bands, Array]:
    """Choose by the low frequencies and measure in the high, whose coefficients come second."""
    waves = sample.waves.reshape(*sample.colours.shape, -1)
    rising = frequency_order(sample.waves.shape[2:]).argsort(axis=None, kind="stable")[1:]
    low, high = np.split(waves[..., rising], [int((1 - _HIGH_SHARE) * len(rising))], axis=2)
    return Bands(*(_mean_power(band).T[None, ..., None] for band in (low, high))), high


def _mean_power(waves: Array) -> Array:
    power = np.vecdot(waves, waves).astype(np.float64) / max(waves.shape[-1], 1)
    return np.asarray(power + _LEAST_LEVEL * np.median(power) + TINY)
