"""A curvature estimate for costs that supply none."""

import numpy as np

from stiefeldl.validation import Array

# Older secants fade by this factor a step.
_FADING = 0.9
# This share of the average column is added to each, so that one at rest keeps a finite estimate.
_SMOOTHING = 1e-3


class ColumnScales:
    """Each column's relative curvature ‖Δgradient‖/‖ΔW‖, learned from the steps taken.

    The estimate is rough, so only its square root is applied.
    """

    def __init__(self, n_columns: int) -> None:
        self.squares = np.zeros((2, n_columns))
        self.inverse = np.ones(n_columns)

    def add(self, step: Array, change: Array) -> None:
        """Learn from a step and the change of gradient that it made, both in coordinates."""
        moved, changed = np.einsum("ij,ij->j", step, step), np.einsum("ij,ij->j", change, change)
        if moved.any() and changed.any():
            self.squares = _FADING * self.squares + np.array([moved, changed]) / moved.sum()
            moved, changed = self.squares + _SMOOTHING * self.squares.mean(axis=1, keepdims=True)
            self.inverse = (moved / changed) ** 0.25

    def __call__(self, gradient: Array) -> Array:
        """Divide coordinates by the estimate. A rotation gets the mean of its two columns'."""
        scaled, p = gradient * self.inverse, len(self.inverse)
        scaled[:p] = gradient[:p] * (2 / np.add.outer(1 / self.inverse, 1 / self.inverse))
        return scaled
