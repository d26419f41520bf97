"""The KKT residual of a point, with the search for the multipliers that make it least.

W is stationary if some Z in ∂h(AW) leaves the Lagrangian f + ⟨Z, A·⟩ with no Riemannian gradient.
A rounded AW is never quite on a kink, so Z may be a subgradient at a nearby Y instead. The residual
is the larger of the Lagrangian's relative gradient and the gap from AW to Y, in radians.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from stiefeldl.manifold.constraints.euclidean import Euclidean, Free
from stiefeldl.manifold.driver import NotFiniteError
from stiefeldl.manifold.geometry import inner, norm
from stiefeldl.manifold.geometry.frame import Evaluate, Frame, Probe
from stiefeldl.manifold.objective import Objective
from stiefeldl.manifold.regularizers.composite import Composite, Scale
from stiefeldl.manifold.regularizers.newton import proximal_step, suits_newton
from stiefeldl.manifold.regularizers.terms import Term
from stiefeldl.manifold.regularizers.unscaled import Unscaled
from stiefeldl.manifold.solvers.pennmf import pennmf
from stiefeldl.validation import Array

# Steps of the power method for the norm of A.
_POWER_STEPS = 8
# They leave the norm too low, by less than this factor.
_MARGIN = 1.5
# With bounded multipliers, a residual r is final once the dual gradient is this share of r².
_SETTLED = 0.1
# A residual under this is rounding error.
_ROUNDING = 1e-13
# The search is given up after this many steps without progress, or half of all so far.
_PATIENCE = 50
# Progress is a residual under this share of the last one that counted.
_PROGRESS = 0.9
# The dual's Hessian is the identity but for a part of low rank, which a long memory learns.
_MEMORY = 40
# The solver's first step is a radian over this.
_FIRST_STEPS = 10


class Certificate(NamedTuple):
    """A residual, and the multiplier of each term that gives it."""

    residual: float
    multipliers: list[Array]


def certify(
    problem: Composite, point: Frame, most: int | None = None, guesses: list[Array] | None = None
) -> Certificate:
    """Survey a point of f, and search for each term's multiplier in at `most` so many steps."""
    problem.survey(point)
    starts: Sequence[Array | None] = guesses or [None] * len(problem.terms)
    found = [
        _search(problem, term, scale, term.frame(point), guess, most)
        for term, scale, guess in zip(problem.terms, problem.scales, starts, strict=True)
    ]
    multipliers = [Z for Z, _ in found]
    lagrangian = problem.with_multipliers(point, multipliers, point.value)
    residuals = [lagrangian.residual(problem.probe), *(gap for _, gap in found)]
    return Certificate(float(np.max(residuals)), multipliers)


def _search(
    problem: Composite,
    term: Term,
    scale: Scale,
    frame: Frame,
    guess: Array | None,
    most: int | None,
) -> tuple[Array, float]:
    """Return a term's multiplier, and its gap."""
    if guess is not None or not suits_newton(term, frame.W):
        start = scale.subgradient if guess is None else guess
        return _Dual(problem, term, scale, frame).solve(start, most)
    t, leaf = scale.radian / scale.force, term.leaf

    def prox(U: Array) -> Array:
        return leaf.enter(problem.prox(term, term.image(U), t))

    U, Y = proximal_step(frame.W, -t * frame.gradient, prox, most)
    return term.image(U - Y) / t, norm(Y - frame.W) / scale.reach


class _Dual(Objective[Frame]):
    """The dual of the proximal gradient step: min ⟨g, s⟩ + ‖s‖²/2t + h(V + Ks) over tangent s.

    With s = −t(g + KᵀZ), that is a quadratic in Z plus the conjugate of h. Their forward-backward
    envelope is smooth and convex, and its forward-backward step gives a Z in ∂h(Y).
    """

    rescales = False

    def __init__(self, problem: Composite, term: Term, scale: Scale, frame: Frame) -> None:
        self.problem, self.term, self.scale, self.frame = problem, term, scale, frame
        self.V, self.t = term.image(frame.W), scale.radian / scale.force
        self.space = Euclidean(*self.V.shape, dtype=self.V.dtype)
        self.tau = 1 / (_MARGIN * self.t * self._squared_norm())
        self.least, self.best = math.inf, (scale.subgradient, math.nan)

    def _tangent(self, G: Array) -> Array:
        return self.term.leaf.point(self.frame.W, 0.0, G).coordinates

    def _squared_norm(self) -> float:
        term, frame = self.term, self.frame
        if term.A is None and getattr(term.leaf, "weights", None) is None:
            return 1.0
        step = frame.random_step(np.random.default_rng(0))
        for _ in range(_POWER_STEPS):
            moved = term.image(frame.displacement(step / (norm(step) or 1)))
            step = self._tangent(term.gradient(moved))
        return norm(step) or 1.0

    def _step(self, Z: Array) -> tuple[float, Array]:
        """Return ‖s‖, and V + Ks."""
        s = -self.t * self._tangent(self.frame.gradient + self.term.gradient(Z))
        return norm(s), self.V + self.term.image(self.frame.displacement(s))

    def evaluate(self, W: Array) -> Frame:
        problem, term, scale, tau = self.problem, self.term, self.scale, self.tau
        length, ahead = self._step(Z := self.space.leave(W))
        Y = problem.prox(term, U := ahead + Z / tau, 1 / tau)
        left, reached = self._step(subgradient := tau * (U - Y))
        gap = norm(Y - self.V) / scale.reach
        if (residual := max(left / scale.radian, gap)) < self.least:
            self.least, self.best = residual, (subgradient, gap)
        off = Y - ahead
        value = length**2 / (2 * self.t) + inner(Z, Y - self.V) - tau / 2 * inner(off, off)
        return Free(W, value - problem.h(term, Y), self.space.enter(Y - reached))

    def probe(self, point: Frame, evaluate: Evaluate) -> Probe:
        """Give the solver its rounding error, and a unit in which its first step is a plain one."""
        magnitude, step = self.scale.force * self.scale.radian, self.tau * point.slope
        return Probe(magnitude=magnitude, radian=_FIRST_STEPS * step or 1.0)

    def solve(self, guess: Array, most: int | None) -> tuple[Array, float]:
        """Return the best multiplier that was seen, and its gap."""
        cost, scale = Unscaled(self, self.space), self.scale
        point = cost.unguarded(self.space.enter(guess))
        cost.reprobe(point)
        mark, marked_at = self.least, 0
        with suppress(NotFiniteError):
            for count, found in enumerate(islice(pennmf(cost, point, memory=_MEMORY), most), 1):
                if self.least < _PROGRESS * mark:
                    mark, marked_at = self.least, count
                is_idle = count - marked_at > max(_PATIENCE, count / 2)
                is_settled = found.slope <= _SETTLED * self.least**2 * scale.reach
                if is_idle or is_settled or self.least < _ROUNDING:
                    break
        return self.best
