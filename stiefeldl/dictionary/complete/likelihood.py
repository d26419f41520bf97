"""How likely data is under a complete dictionary, whatever its sources' kinds."""

import math

import numpy as np
from scipy.special import gammaln

from stiefeldl.blocks import Rows
from stiefeldl.validation import Array

# The densities ∝ exp(−|z/a|^β) that a code may have. Each β is twice the one before.
_EXPONENTS = np.array([0.5, 1.0, 2.0, 4.0, 8.0])
# No scale is taken to be below this share of the data's, where only rounding would be scored.
_LEAST_SCALE = 1e-6


def log_likelihood(rows: Rows, atoms: Array, unmixing: Array, mean: Array) -> float:
    """Return the mean log-density of the rows, with each code's shape and scale at their best."""
    moments, outside, spread = rows.mean(
        _sums, atoms, unmixing, mean / rows.scale, dtype=np.float64
    )
    beta, least = _EXPONENTS[:, None], _LEAST_SCALE * (math.sqrt(spread / rows.n_features) or 1)
    scales = rows.scale * np.maximum((beta * moments) ** (1 / beta), least)
    entropies = np.log(2 * scales) + gammaln(1 + 1 / beta) + 1 / beta
    total = entropies.min(axis=0).sum() + np.log(np.linalg.svdvals(atoms)).sum()
    if n_outside := rows.n_features - len(atoms):
        variance = rows.scale**2 * max(float(outside) / n_outside, least**2)
        total += n_outside * math.log(2 * math.pi * math.e * variance) / 2
    return -float(total)


def _sums(block: Array, atoms: Array, unmixing: Array, mean: Array) -> tuple[Array, Array, Array]:
    """Return each code's sums of |z|^β, the energy that the atoms leave, and the whole energy."""
    centred = block - mean
    codes = centred @ unmixing.T
    left = centred - codes @ atoms
    powers, sums = np.sqrt(np.abs(codes)), []
    for _ in _EXPONENTS:
        sums.append(powers.sum(axis=0))
        powers *= powers
    return np.array(sums), np.vdot(left, left), np.vdot(centred, centred)
