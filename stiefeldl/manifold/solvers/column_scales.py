"""A curvature estimate for costs that supply none."""

import numpy as np

from stiefeldl.validation import Array

# The scales change slowly, so one step in this many is learned from, and older ones fade by this.
_EVERY = 3
_FADING = 0.75
# This share of the average column is added to each, so that one at rest keeps a finite estimate.
_SMOOTHING = 1e-3


class ColumnScales:
    """Each column's relative curvature ‖Δgradient‖/‖ΔW‖, learned from the steps taken.

    The estimate is rough, so only its square root is applied.
    """

    def __init__(self, n_columns: int) -> None:
        self.squares = np.zeros((2, n_columns))
        self.inverse = np.ones(n_columns)
        self.inverse_pairs = np.ones((n_columns, n_columns))
        self.n_steps = 0

    def add(self, step: Array, change: Array) -> None:
        """Learn from a step and the change of gradient that it made, both in coordinates."""
        self.n_steps += 1
        if self.n_steps % _EVERY:
            return
        moved, changed = np.einsum("ij,ij->j", step, step), np.einsum("ij,ij->j", change, change)
        if moved.any() and changed.any():
            self.squares = _FADING * self.squares + np.array([moved, changed]) / moved.sum()
            moved, changed = self.squares + _SMOOTHING * self.squares.mean(axis=1, keepdims=True)
            scales = (changed / moved) ** 0.25
            scales /= scales.mean()
            self.inverse, self.inverse_pairs = 1 / scales, 2 / (scales[:, None] + scales)

    def __call__(self, gradient: Array) -> Array:
        """Divide coordinates by the estimate. A rotation gets the mean of its two columns'."""
        scaled, p = gradient * self.inverse, len(self.inverse)
        scaled[:p] = gradient[:p] * self.inverse_pairs
        return scaled
