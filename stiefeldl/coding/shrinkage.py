"""Shrinkage operators: the proximal maps of the sparsity penalties."""

import numpy as np

from stiefeldl.validation import Array


def keep_largest(codes: Array, count: int) -> Array:
    """Zero all but the `count` largest magnitudes of each row, in place."""
    n_dropped = codes.shape[1] - count
    if n_dropped > 0:
        smallest = np.argpartition(np.abs(codes), n_dropped - 1, axis=1)[:, :n_dropped]
        np.put_along_axis(codes, smallest, 0, axis=1)
    return codes
