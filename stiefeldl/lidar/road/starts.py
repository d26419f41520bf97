"""DPCP's ℓ3 and ℓ1 planes of a small sample, as starts for the search.

A start needs no tolerance, history or callback, and on so few points that bookkeeping would be most
of a fit's time. So both models take a fixed number of steps here, side by side.
"""

import numpy as np

from stiefeldl.validation import Array

# Enough to come within the degree or two from which the refinement converges.
_N_STEPS = 8
# Distances are of unit vectors, so this is far below a scanner's noise.
_DISTANCE_FLOOR = 1e-6
# Keeps the second moment of a perfect plane invertible, relative to its trace.
_RIDGE = 1e-12


def dpcp_planes(sample: Array) -> Array:
    """Return the planes (a, b, c, d) of the ℓ3 and the ℓ1 model for a sample of shape (3, n).

    With M(w) = Σ wᵢxᵢxᵢᵀ over the lifted unit points and z = bᵀx, the whitened ℓ3 model's power
    step is b ← M(1)⁻¹M(|z|)b, and IRLS takes the least eigenvector of M(1/|z|).
    """
    sizes = np.abs(sample).max(axis=0)
    unit = np.partition(sizes, len(sizes) // 2)[len(sizes) // 2] or 1.0
    X = np.vstack([sample, np.full(len(sizes), unit)])
    X /= np.sqrt(np.einsum("ij,ij->j", X, X))
    values, vectors = np.linalg.eigh(X @ X.T)
    inverse = vectors / (np.abs(values) + _RIDGE * len(sizes)) @ vectors.T
    cubic = absolute = vectors[:, 0]
    for _ in range(_N_STEPS):
        z = cubic @ X
        ascent = inverse @ (X @ (z * np.abs(z)))
        if length := np.sqrt(ascent @ ascent):
            cubic = ascent / length
        weighted = X / np.maximum(np.abs(absolute @ X), _DISTANCE_FLOOR)
        absolute = np.linalg.eigh(weighted @ X.T).eigenvectors[:, 0]
    planes = np.array([cubic, absolute]) * [1, 1, 1, unit]
    lengths = np.linalg.norm(planes[:, :3], axis=1, keepdims=True)
    return planes / np.where(lengths > 0, lengths, 1)
