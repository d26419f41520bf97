"""A start that does not share the data's symmetries."""

import numpy as np

from stiefeldl.manifold.geometry import pull, skew
from stiefeldl.manifold.lm_norm import NULL_CODES
from stiefeldl.validation import Array

# The angle by which `nudge` turns each atom: far above any tolerance, and far inside any basin.
_NUDGE = 0.1


def nudge(axes: Array, powers: Array) -> Array:
    """Turn the orthonormal columns `axes` a little, the same way every time.

    Principal axes share every symmetry of the data, and so does each iterate that follows them.
    An axis leans towards another only as far as their `powers` are alike, so that a strong one
    does not swamp a weak one.
    """
    (n, p), generator = axes.shape, np.random.default_rng(0)
    sizes = np.sqrt(np.maximum(powers, 0) / (powers.max() or 1)) + NULL_CODES
    likeness = np.minimum.outer(sizes, sizes) / np.maximum.outer(sizes, sizes)
    turn = axes @ (likeness * skew(generator.standard_normal((p, p)))) * (2 / p) ** 0.5
    if p < n:
        outside = generator.standard_normal((n, p)) * (sizes.min() / sizes / n**0.5)
        turn += outside - axes @ (axes.T @ outside)
    return pull(axes + _NUDGE * turn)
