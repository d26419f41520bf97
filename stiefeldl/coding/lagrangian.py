"""ℓp codes by the augmented Lagrangian, for atoms too alike for gradient steps."""

import numpy as np

from stiefeldl.coding.lp_shrinkage import dead_zone, gain_table, shrink_by_table
from stiefeldl.validation import Array

# The codes' threshold starts here: high enough to pick a support, and low enough to be reached by
# codes that are at first spread over all the atoms.
_FIRST_THRESHOLD = 0.06
# It ends at this times √alpha, the size of a code that just pays for itself ...
_LAST_THRESHOLD = 0.1
# ... unless the step would be shorter than this; well below 1, no atom could enter for small p.
_MIN_STEP = 0.7
# Over-relaxation, which reaches a lower objective in the same number of rounds.
_RELAXATION = 1.6


class AugmentedLagrangian:
    """Minimises ½‖x − cD − e‖² + alpha·(Σ|c|^p + Σ|e|^q) for a block of samples, in float32.

    For q = 2 there are no gross errors e. Each round solves the least-squares part exactly, in the
    basis `axes` of D's right singular vectors, and thresholds a copy of the unknowns. Samples and
    atoms must have about unit length.
    """

    def __init__(
        self, atoms: Array, axes: Array, alpha: float, p: float, q: float, n_iter: int
    ) -> None:
        self.axes = axes.astype(np.float32)
        self.atoms = atoms.astype(np.float32) @ self.axes.T
        self.powers = np.sum(self.atoms**2, axis=0)
        self.p, self.q = p, q
        self.schedule = _schedule(alpha, p, n_iter)

    def solve(self, X: Array) -> tuple[Array, Array]:
        """Return the codes and the gross errors."""
        X = X.astype(np.float32)
        codes = _SparseCopy((len(X), len(self.atoms)), self.p)
        if self.q == 2:
            targets = X @ self.axes.T
            for step, weight in self.schedule:
                c = codes.anchor(step)
                c += (targets - c @ self.atoms) / (self.powers + 1 / step) @ self.atoms.T
                codes.follow(c, weight)
            return codes.values, np.zeros_like(X)
        errors = _SparseCopy(X.shape, self.q)
        for step, weight in self.schedule:
            c, e, damping = codes.anchor(step), errors.anchor(step), 1 + 1 / step
            clean, fitted = X - e, c @ self.atoms
            correction = (clean @ self.axes.T - fitted) / (self.powers + damping)
            fitted += correction * self.powers
            codes.follow(c + correction @ self.atoms.T, weight)
            errors.follow(e + (clean - fitted @ self.axes) / damping, weight)
        return codes.values, errors.values


def _schedule(alpha: float, p: float, n_iter: int) -> list[tuple[float, float]]:
    """Return each round's step and weight. The weight is step·alpha, or at first less."""
    last = max(_LAST_THRESHOLD * alpha**0.5, dead_zone(_MIN_STEP * alpha, p))
    weights = (np.geomspace(last, _FIRST_THRESHOLD, n_iter)[::-1] / dead_zone(1.0, p)) ** (2 - p)
    return [(max(weight / alpha, _MIN_STEP), weight) for weight in weights.tolist()]


class _SparseCopy:
    """The thresholded copy of some unknowns, and the multipliers that tie it to them."""

    def __init__(self, shape: tuple[int, ...], p: float) -> None:
        self.values, self.multipliers = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        self.p, self.table, self.step = p, gain_table(p), 1.0

    def anchor(self, step: float) -> Array:
        """Begin a round, and return the point that the unknowns are drawn to."""
        self.multipliers *= step / self.step  # they are stored times the step
        self.step = step
        return self.values - self.multipliers

    def follow(self, unknowns: Array, weight: float) -> None:
        """End the round with the new unknowns, thresholded under the given weight."""
        self.multipliers += _RELAXATION * unknowns + (1 - _RELAXATION) * self.values
        self.values = shrink_by_table(self.multipliers, dead_zone(weight, self.p), self.table)
        self.multipliers -= self.values
