"""Measuring grain in an image's quietest patches, and what tells it from the scene's texture."""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, dctn, idctn

from stiefeldl.imaging.noise.grain import Grain, interpolate
from stiefeldl.imaging.noise.sampling import is_painted, sample_patches
from stiefeldl.validation import Array

# Wide enough for the blotches of a camera's colour noise, and still often free of the scene.
_SIDE = 16
# A bound on time and memory; and the least area, in patches, on which a spectrum can be measured.
_MAX_PATCHES, _MIN_AREA = 4000, 48
# Clipping hides noise, so one channel of a patch must have at most this share black or white.
_MAX_CLIPPED = 0.2
# The share of the patches, the quietest, that is measured; and their least area, in patches.
_QUIET_SHARE, _MIN_QUIET_AREA = 0.1, 6
# A patch with this many times the median energy of the quiet ones holds some of the scene.
_OUTLIER = 2.5
# The gain is measured in groups of like colour: by this many halvings, down to this area.
_N_SPLITS, _MIN_GROUP_AREA = 4, 30
# A group whose noise seems more than this many times the faintest has no flat area.
_MAX_GAIN = 2.5
# Grain lives at the frequencies that have at least this share of its mean power.
_LIVE_SHARE = 0.5
# The gain is measured in this share of those, where the scene adds least.
_CLEAREST_SHARE = 0.3

_ORDER = np.add.outer(np.arange(_SIDE), np.arange(_SIDE))
# Noise is independent in the two colours of a chequerboard of frequencies. So choosing patches by
# one half does not bias what is measured in the other. Orders 0 and 1 are lost with the shading.
_HALVES = np.array([(parity == _ORDER % 2) & (_ORDER > 1) for parity in (0, 1)])


class Survey(NamedTuple):
    """What the quietest patches hold, if it is grain, and the evidence on whether it is.

    Attributes
    ----------
    grain : Grain
    power : ndarray of shape (channels, n, n)
        Its spectrum in brightness and the colour differences, in units of its variance.
    clutter : float
        The energy of the patches at the lower quartile, in units of the grain's.
    kurtosis : float
        The excess kurtosis of the quiet patches, once whitened. It is 0 for Gaussian noise.
    span, contrast : float
        The range and the standard deviation of the image's values.
    """

    grain: Grain
    power: Array
    clutter: float
    kurtosis: float
    span: float
    contrast: float


def survey_grain(colour: Array, missing: Array | None) -> Survey | None:
    """Measure the grain of an image (height, width, channels); None if too little of it shows."""
    area = (colour[..., 0].size - (0 if missing is None else missing.sum())) / _SIDE**2
    if min(colour.shape[:2]) < _SIDE or area < _MIN_AREA:
        return None
    patches = sample_patches(colour, _SIDE, _MAX_PATCHES, missing)
    if not len(patches) or not np.ptp(patches):
        return None
    black, span, density = patches.min(), np.ptp(patches), len(patches) / area
    patches -= black
    patches /= span
    clipped = ((patches == 0) | (patches == 1)).mean(axis=(2, 3)) > _MAX_CLIPPED
    contrast = span * float(patches.std())
    patches = patches[~(clipped | is_painted(patches)).all(axis=1)].astype(np.float32)
    if len(patches) < density * max(_MIN_AREA / 2, _QUIET_SHARE * area):
        return None
    colours, waves = patches.mean(axis=(2, 3)), _waves(patches)
    n_least = int(_MIN_QUIET_AREA * density) + 1
    rough = _power(_spectrum(waves, _quiet(_energies(waves, 1), n_least)))
    if not rough.any():
        return None
    energies = _energies(waves, _weights(rough) * _clearest(rough, waves))
    groups = _group(colours, np.arange(len(colours)), _MIN_GROUP_AREA * density, _N_SPLITS)
    knots, gains = _gains(energies, colours, groups, n_least)
    local = interpolate(colours, knots, gains)
    unit = float(np.sqrt(np.mean(local**2)))
    waves *= (unit / local)[:, None, None, None]
    quiet = _quiet(_energies(waves, 1), n_least)
    spectrum = _spectrum(waves, quiet)
    power = _power(spectrum)
    variance = float(power.mean())
    mixing = dct(np.eye(len(power)), axis=0, norm="ortho")
    grain = Grain(
        float(span * variance**0.5),
        mixing.T @ spectrum @ mixing / variance,
        black + span * knots,
        gains / unit,
    )
    energy = _energies(waves, 1).sum(axis=0) / power[:, _ORDER > 1].sum()
    kurtosis = _kurtosis(waves[np.union1d(*quiet)], power)
    return Survey(
        grain, power / variance, float(np.quantile(energy, 0.25)), kurtosis, float(span), contrast
    )


def _waves(patches: Array) -> Array:
    """Return the DCT of each patch over its channels too, less the plane that fits it best."""
    waves = dctn(patches, axes=(1, 2, 3), norm="ortho")
    ramp = dct(np.linspace(-1, 1, _SIDE, dtype=np.float32), norm="ortho")
    ramp /= np.linalg.norm(ramp)
    waves[..., 0, 0] = 0
    for edge in (waves[..., 0, :], waves[..., :, 0]):
        edge -= (edge @ ramp)[..., None] * ramp
    return waves


def _energies(waves: Array, weights: Array | float) -> Array:
    """Return each patch's weighted energy in the two halves, of shape (2, n_patches)."""
    masks = np.broadcast_to(_HALVES[:, None] * weights, (2, *waves.shape[1:]))
    return masks.reshape(2, -1).astype(np.float32) @ np.square(waves).reshape(len(waves), -1).T


def _quiet(energies: Array, n_least: int) -> list[Array]:
    """Return the patches in which to measure each half, chosen by the other half."""
    count = max(n_least, int(_QUIET_SHARE * energies.shape[1]))
    chosen = energies[::-1].argsort(axis=1, kind="stable")[:, :count]
    return [
        rows[energy[rows] <= _OUTLIER * np.median(energy[rows])]
        for rows, energy in zip(chosen, energies, strict=True)
    ]


def _spectrum(waves: Array, quiet: list[Array]) -> Array:
    """Return the channels' covariance at each frequency. It is taken to level off at the lowest."""
    spectrum = np.zeros((_SIDE, _SIDE, waves.shape[1], waves.shape[1]))
    for half, rows in zip(_HALVES, quiet, strict=True):
        part = waves[rows][..., half].astype(np.float64)
        spectrum[half] = np.einsum("naf,nbf->fab", part, part) / len(rows)
    spectrum[_ORDER <= 1] = spectrum[_ORDER == 2].mean(axis=0)
    return spectrum


def _power(spectrum: Array) -> Array:
    return np.einsum("uvaa->auv", spectrum)


def _weights(power: Array) -> Array:
    """Return 1 / power at the frequencies where the grain lives, and 0 elsewhere."""
    live = (power >= _LIVE_SHARE * power.mean()) & (_ORDER > 1)
    return np.divide(1, power, out=np.zeros_like(power), where=live)


def _clearest(power: Array, waves: Array) -> Array:
    """Mark the frequencies at which the grain is the largest part of all that the image holds."""
    share = power / (np.square(waves).mean(axis=0) + np.finfo(np.float32).tiny)
    return share >= np.quantile(share[_weights(power) > 0], 1 - _CLEAREST_SHARE)


def _group(colours: Array, rows: Array, least: float, n_splits: int) -> list[Array]:
    """Halve the patches again and again, across the direction in which their colours vary most."""
    if n_splits == 0 or len(rows) < 2 * least:
        return [rows]
    centred = colours[rows] - colours[rows].mean(axis=0)
    order = np.argsort(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1], kind="stable")
    halves = np.array_split(rows[order], 2)
    return [group for half in halves for group in _group(colours, half, least, n_splits - 1)]


def _gains(
    energies: Array, colours: Array, groups: list[Array], n_least: int
) -> tuple[Array, Array]:
    """Return the colour of each group that has a flat area, and the level of its noise."""
    knots, levels = np.empty((len(groups), colours.shape[1])), np.empty(len(groups))
    for i, rows in enumerate(groups):
        quiet = [rows[chosen] for chosen in _quiet(energies[:, rows], n_least)]
        knots[i] = colours[np.concatenate(quiet)].mean(axis=0)
        levels[i] = np.sqrt(energies[0, quiet[0]].mean() + energies[1, quiet[1]].mean())
    flat = levels <= _MAX_GAIN * levels.min()
    return (knots[flat], levels[flat]) if levels.all() else (knots[:1], np.ones(1))


def _kurtosis(waves: Array, power: Array) -> float:
    """Return the excess kurtosis within a whitened patch, in the channel with the most grain.

    It is taken over that of the same waves with random signs, which form no edges.
    """
    channel = power.sum(axis=(1, 2)).argmax()
    whitened = waves[:, channel] * np.sqrt(_weights(power)[channel], dtype=np.float64)
    signs = np.random.default_rng(0).choice([-1, 1], whitened.shape)
    squares = idctn(np.array([whitened, signs * whitened]), axes=(2, 3)) ** 2 + 1e-30
    found, expected = np.mean(np.mean(squares**2, (2, 3)) / np.mean(squares, (2, 3)) ** 2, axis=1)
    return float(found - expected)
