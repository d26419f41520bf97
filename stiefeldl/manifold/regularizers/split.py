"""One term's constraint AW = Y in the method of multipliers, and how its penalty is chosen."""

import math

import numpy as np

from stiefeldl.manifold.geometry import inner, norm
from stiefeldl.manifold.regularizers.composite import Composite, Scale
from stiefeldl.validation import Array

# The first penalty rounds off each kink over about a typical entry.
_FIRST_PENALTY = 1.0
# A round leaves its cost unsolved, and with a whole step the multiplier would oscillate.
_DAMPING = 0.6
# Residual balancing (Boyd et al.) changes the penalty by this factor a round.
_GROWTH = 1.5
# The penalty grows only if a round leaves more than this share of the gap.
_FALL = 0.6
# And only if the round's gradient is under this multiple of the gap times the stiffness.
_BEHIND = 2.0
# The penalty shrinks if the gradient is over this multiple of the gap times the stiffness.
_AHEAD = 20.0
# Under this multiple of the stiffness, a penalty slows no solve, so it shrinks no further.
_SOFTEST = 5.0
# Too low a penalty lets the rounds cycle on a non-convex cost, with a gap over this many radians.
_WIDE = 1e-3
# Such a gap must halve within this many rounds, or the penalty grows.
_CYCLE = 10
# A round is solved once its gradient is this share of what the new multiplier will add to it.
_SOLVED = 0.3


class Split:
    """The penalty ρ and the multiplier Z = ρ·shift of the term with this `index`.

    Attributes
    ----------
    Y, excess : ndarray
        At the latest point: Y = prox(AW + shift), which leaves `excess` over.
    """

    def __init__(self, problem: Composite, index: int, W: Array, boost: float) -> None:
        self.problem, self.index, self.term = problem, index, problem.terms[index]
        self.Y, scale = self.term.image(self.term.own(W)), self.scale
        slope = scale.slope or scale.force / scale.gain
        self.penalty = _FIRST_PENALTY * boost * slope / max(norm(self.Y), scale.reach)
        self.shift = self.excess = np.zeros_like(self.Y)
        self.gap_before = self.mark = math.inf
        self.n_idle = 0

    @property
    def scale(self) -> Scale:
        """The term's latest."""
        return self.problem.scales[self.index]

    @property
    def gap(self) -> float:
        """‖AW − Y‖."""
        return norm(self.excess - self.shift)

    @property
    def offset(self) -> float:
        """‖Z‖²/2ρ, by which the envelope exceeds the term at a solution."""
        return self.penalty / 2 * inner(self.shift, self.shift)

    def envelope(self, W: Array) -> tuple[float, Array]:
        """Return the Moreau envelope of h at AW + shift, and its gradient there."""
        term, penalty = self.term, self.penalty
        U = term.image(term.own(W)) + self.shift
        self.Y = Y = self.problem.prox(term, U, 1 / penalty)
        self.excess = excess = U - Y
        return self.problem.h(term, Y) + penalty / 2 * inner(excess, excess), penalty * excess

    def is_solved(self, slope: float) -> bool:
        """Tell whether the factor's gradient is so small that the multiplier should move."""
        scale = self.scale
        stiffness = min(self.penalty * scale.gain, _BEHIND / 2 / _SOLVED * scale.stiffness)
        return slope <= _SOLVED * stiffness * self.gap

    def update(self, slope: float) -> None:
        """Move the multiplier, and balance the penalty against the factor's gradient."""
        gap, scale = self.gap, self.scale
        self.shift = self.shift + _DAMPING * (self.excess - self.shift)
        is_stiff = self.penalty * scale.gain > _SOFTEST * scale.stiffness
        is_behind = gap > _FALL * self.gap_before and slope < _BEHIND * scale.stiffness * gap
        self.n_idle += 1
        if gap < self.mark / 2:
            self.mark, self.n_idle = gap, 0
        if is_behind or (self.n_idle > _CYCLE and gap > _WIDE * scale.reach):
            self.stiffen(_GROWTH)
        elif is_stiff and slope > _AHEAD * scale.stiffness * gap:
            self.stiffen(1 / _GROWTH)
        self.gap_before = gap

    def stiffen(self, factor: float) -> None:
        """Multiply the penalty, and keep the multiplier."""
        self.penalty, self.shift = factor * self.penalty, self.shift / factor
