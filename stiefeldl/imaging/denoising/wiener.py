"""The second stage of denoising: a Wiener filter for each group of similar, nearby patches."""

import numpy as np
from scipy import sparse

from stiefeldl.validation import Array

# Enough patches to estimate a covariance from, and few enough to be alike.
_GROUP_SIZE = 32
# One patch in this many seeds a group. It is prime, so that the seeds do not line up in a tile.
_SEED_SPACING = 17
# The weight of a patch that is in no group, and so keeps its first estimate.
_FALLBACK_WEIGHT = np.float32(1e-3)


def grouped_wiener(noisy: Array, pilots: Array) -> tuple[Array, Array]:
    """Filter a tile's patches, whose noise has unit variance, guided by their first estimates.

    A group's k pilots P give the covariance PᵀP/k, and so the filter Pᵀ(PPᵀ + kI)⁻¹P.
    """
    k = min(_GROUP_SIZE, len(pilots))
    distances = np.vecdot(pilots, pilots) - 2 * pilots[::_SEED_SPACING] @ pilots.T
    members = np.argpartition(distances, k - 1, axis=1)[:, :k]
    P = pilots[members].astype(np.float64)  # at low noise, float32 would lose kI beside PPᵀ
    filtered = noisy[members] @ P.mT @ np.linalg.inv(P @ P.mT + k * np.eye(k)) @ P
    slots = np.arange(members.size + 1)
    scatter = sparse.csc_array(
        (np.ones(members.size), members.ravel(), slots), (len(noisy), members.size)
    )
    counts = (
        np.bincount(members.ravel(), minlength=len(noisy)).astype(np.float32) + _FALLBACK_WEIGHT
    )
    sums = (scatter @ filtered.reshape(members.size, -1)).astype(np.float32)
    return (sums + _FALLBACK_WEIGHT * pilots) / counts[:, None], np.minimum(counts, 1)
