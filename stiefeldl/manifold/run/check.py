"""The check of convergence: is a point with a small gradient a minimum, and how far off is it?

A small gradient proves nothing at a saddle, or where one direction is far stiffer than the rest.
Conjugate gradients on a random right-hand side cannot shrink its part along a direction of no or
negative curvature. So they either find such a direction, or show that there is none and how soft
the softest is. A second solve gives the Newton step, which is the distance and the way on.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stiefeldl.manifold.cost import Cost
from stiefeldl.manifold.curvature.scaling import newton_step
from stiefeldl.manifold.frames import join, split
from stiefeldl.manifold.geometry import norm
from stiefeldl.manifold.objective import Point
from stiefeldl.manifold.run.descents import falls_beyond, falls_by, gradient_is_wrong, off_saddle
from stiefeldl.manifold.run.hessian import Hessian, Solution
from stiefeldl.manifold.solvers.line_search import backtrack
from stiefeldl.validation import Array

# A right-hand side has unit variance along any direction, so a residual this small hides a
# direction from the solve about once in a hundred.
_CERTAIN = 0.0125
# Products for a solve: enough for every direction, if there are at most this many; or else this
# many, or this share of the run's evaluations. A gradient that is nothing but rounding error marks
# a symmetric start or a badly conditioned cost, which get the most.
_SMALL_PROBLEM, _USUAL_PRODUCTS, _PRODUCT_SHARE, _MOST_PRODUCTS = 400, 100, 0.2, 2000
# The same for an objective that measures its pairs, which leaves only what is outside the span.
_DEAR_PRODUCTS = 8
# A pair is tried as a saddle if its curvature is below this multiple of the estimate in use.
_CLEARLY_NEGATIVE = -0.05
# What was measured of the Hessian holds this far from where it was.
_NEARBY = 0.01
# A run that has failed this many checks is not getting anywhere.
_MAX_FAILURES = 25
_WRONG_GRADIENT = "The gradient disagrees with the values; see check_gradient."


class Verdict(NamedTuple):
    """The estimated distance, why the point is no solution if it is not, and where to go on."""

    distance: float = math.nan
    doubt: str = ""
    onward: Point | None = None


class Check:
    """Judges the points of one run that meet `tol`, or at which its solver stalls.

    With an infinite `tol`, it looks for saddles alone.
    """

    def __init__(self, cost: Cost, tol: float, is_late: Callable[[], bool]) -> None:
        self.cost, self.tol, self.is_late = cost, tol, is_late
        self.near_enough = math.sqrt(tol) / 10
        self.earlier: Point | None = None  # the way from here is along the softest directions
        self.failure: Verdict | None = None
        self.first_value, self.stalled_at = math.nan, math.inf
        self.n_failures, self.softest, self.wanted = 0, 0.0, math.inf

    def on_the_way(self, point: Point, residual: float) -> Verdict:
        """Judge a solver's point if it meets `tol`, and what the last failure asked of it."""
        if math.isnan(self.first_value):
            self.first_value = point.value
        if residual > 100 * self.tol and self.failure is None:
            self.earlier = point
        if residual <= self.tol and (
            self.failure is None or norm(point.coordinates * point.units) <= self.wanted
        ):
            return self(point)
        return self.failure or Verdict()

    def at_stall(self, point: Point, residual: float) -> Verdict | None:
        """Judge a point that the solver cannot leave, unless it is no better than the last such."""
        if residual > max(self.tol, self.stalled_at / 2):
            return None
        self.stalled_at = residual
        verdict = self(point, is_stalled=True)
        # The other doubts are of a small gradient, and the status says that this one is not.
        if residual > self.tol and verdict.doubt != _WRONG_GRADIENT:
            self.failure, verdict = None, verdict._replace(doubt="")
        return verdict

    def __call__(self, point: Point, is_stalled: bool = False) -> Verdict:
        """Judge a feasible point."""
        if (pairs := self.cost.signed_pairs(point)) is not None:
            verdict = self._by_pairs(point, pairs)
        else:
            verdict = self._as_before(point) or self._by_products(point, is_stalled)
        if not verdict.doubt and self.is_late():
            return Verdict(doubt="There was no time left to check the point.")
        if verdict.doubt:
            self.n_failures += 1
            self.earlier, self.failure = point, verdict._replace(onward=None)
        return verdict if self.n_failures <= _MAX_FAILURES else verdict._replace(onward=None)

    def _as_before(self, point: Point) -> Verdict | None:
        """Pass a point by the curvature measured at the last one, if that was close by."""
        if not (self.failure and self.earlier and self.softest and self.cost.manifold.is_bounded):
            return None
        distance = norm(point.coordinates * point.units) / self.softest
        way = point.since(self.earlier) / point.units
        if not (norm(way) <= _NEARBY and distance <= self.near_enough):
            return None
        hessian = Hessian(self.cost, point, self.is_late)
        return self._past_optimum(hessian, way) or Verdict(distance)

    def _by_products(self, point: Point, is_stalled: bool) -> Verdict:
        hessian = Hessian(self.cost, point, self.is_late)
        slope = norm(hessian.gradient)
        is_last = (
            is_stalled
            or slope <= hessian.noise
            or (slope <= self.wanted < math.inf and not self.softest)
        )
        # Off a stationary point, even a symmetry has a curvature of the gradient's size.
        flat = 0.0 if is_last else 2 * slope
        budget = self._budget(hessian, slope)
        survey = self._survey(hessian, flat, budget)
        if self.near_enough == math.inf:
            return self._leave_saddle(hessian, survey, flat) or Verdict()
        return (
            self._by_slopes(hessian, survey)
            or self._leave_saddle(hessian, survey, flat)
            or self._by_newton(hessian, survey, flat, budget, is_last)
        )

    def _by_slopes(self, hessian: Hessian, survey: Solution) -> Verdict | None:
        """Refuse a gradient whose error moves the optimum by more than is near enough.

        An error e moves it by H⁻¹e. The survey's x is H⁻¹b, so ⟨e, x⟩ is a sample of that move.
        """
        if survey.flat is None and survey.x.any():
            is_wrong = gradient_is_wrong(hessian, survey.x, self.near_enough)
        else:  # with no inverse to go by, the curvature of a random direction stands for all
            side = hessian.point.random_step(np.random.default_rng(self.n_failures))
            is_wrong = gradient_is_wrong(hessian, side, self.near_enough * self.cost.stiffness)
        if not is_wrong:
            return None
        self.softest = self.wanted = 0.0
        return Verdict(doubt=_WRONG_GRADIENT)

    def _by_newton(
        self, hessian: Hessian, survey: Solution, flat: float, budget: int, is_last: bool
    ) -> Verdict:
        """Measure the distance by a Newton step, which is also the way on if that is too long."""
        point, is_bounded = hessian.point, self.cost.manifold.is_bounded
        slope = norm(hessian.gradient)
        if self.earlier is not None:
            hessian.sample(point.since(self.earlier) / point.units, flat)
        is_flat = survey.flat is not None or hessian.softest <= max(flat, hessian.resolution)

        # Free variables may be softer than the resolution says, and their values will tell.
        def enough(x: Array, residual: float) -> bool:
            if is_flat:
                return residual <= is_bounded * max(hessian.noise / 10, 1e-5 * slope)
            return residual <= min(slope / 3, hessian.softest * self.near_enough / 2)

        least = max(flat, hessian.resolution) if is_bounded else flat
        newton = hessian.solve(-hessian.gradient, least, budget, enough)
        if (verdict := self._leave_saddle(hessian, newton, flat)) is not None:
            return verdict
        self.softest = 0.0 if is_flat or newton.flat is not None else hessian.softest
        distance = norm(newton.x)
        if is_last:  # the gradient can fall no further, so only the solve must have finished
            left = max(self.softest * self.near_enough, hessian.noise) if self.softest else math.inf
            is_solved = distance <= self.near_enough and newton.residual <= left
        else:
            is_solved = newton.residual <= self.softest * (self.near_enough - distance)
        if is_solved:
            return (
                self._past_optimum(hessian, newton.x)
                or (not is_bounded and self._by_value(hessian, newton))
                or Verdict(distance)
            )
        self.wanted = max(self.softest * self.near_enough, hessian.noise)
        found = backtrack(self.cost, point, newton.x * point.units, point.value)
        if distance > self.near_enough:
            doubt = f"The gradient is small, but the optimum is about {distance:.1e} rad away."
        else:
            doubt = "The gradient is small, but the cost is too flat for that to place the optimum."
        return Verdict(distance, doubt, found and found[0])

    def _by_pairs(self, point: Point, pairs: Array) -> Verdict:
        """Look for a saddle alone: such an objective's own residual is fair to every column."""
        assert point.curvature is not None
        hessian = Hessian(self.cost, point, self.is_late)
        turns, (n, p) = _saddle_turns(pairs / point.curvature.pairs), point.W.shape
        if turns.any():
            direction = join(turns, np.zeros((n, p)) if p < n else None)
            if verdict := self._leave_saddle(hessian, Solution(direction, 0, direction, 0), 0):
                return verdict
        if p < n:
            side = point.random_step(np.random.default_rng(self.n_failures))
            split(side, (n, p), side.dtype)[0][:] = 0
            survey = hessian.solve(side, hessian.resolution, _DEAR_PRODUCTS, _is_certain)
            if verdict := self._leave_saddle(hessian, survey, hessian.resolution):
                return verdict
        return Verdict(norm(newton_step(point, point.coordinates)))

    def _budget(self, hessian: Hessian, slope: float) -> int:
        if hessian.gradient.size <= _SMALL_PROBLEM or slope <= hessian.noise:
            return min(hessian.gradient.size + 1, _MOST_PRODUCTS)
        return min(max(_USUAL_PRODUCTS, int(_PRODUCT_SHARE * self.cost.n_evals)), _MOST_PRODUCTS)

    def _survey(self, hessian: Hessian, flat: float, budget: int) -> Solution:
        """Solve for a random right-hand side."""
        side = self._random_side(hessian)
        survey = hessian.solve(side, max(flat, hessian.resolution), budget, _is_certain)
        if survey.flat is None and survey.residual > _CERTAIN and budget > side.size:
            hessian.refine()  # every direction was tried, so the products were not accurate enough
            survey = hessian.solve(side, max(flat, hessian.resolution), budget, _is_certain)
        return survey

    def _random_side(self, hessian: Hessian) -> Array:
        """Draw a right-hand side, without the coordinates that the cost does not depend on."""
        point, generator = hessian.point, np.random.default_rng(self.n_failures)
        side = point.random_step(generator)
        if side.any() and (far := hessian.along(0.5 / norm(side) * side)).is_finite:
            used = abs(far.coordinates * point.units) + abs(hessian.gradient) > hessian.noise / 10
            return point.tangent(point.random_step(generator) * used)
        return side

    def _leave_saddle(self, hessian: Hessian, found: Solution, flat: float) -> Verdict | None:
        """Follow a direction too flat or concave for a minimum, if the value falls along it."""
        if found.flat is None or (flat and found.curvature > -flat):
            return None
        if (lower := off_saddle(hessian, found.flat, found.curvature)) is None:
            return None
        self.softest, self.wanted = 0.0, math.inf
        doubt = "The gradient is small, but the point is a saddle or a maximum."
        return Verdict(lower[1], doubt, lower[0])

    def _past_optimum(self, hessian: Hessian, way: Array) -> Verdict | None:
        """Look past an inflection, as of x³, which curves like a minimum on its upper side."""
        lower = falls_beyond(hessian, way, _NEARBY + 2 * self.near_enough)
        return None if lower is None else self._still_falls(hessian, lower, math.inf)

    def _still_falls(self, hessian: Hessian, lower: Point, wanted: float) -> Verdict:
        self.softest, self.wanted = 0.0, wanted
        distance = norm(lower.since(hessian.point) / hessian.units)
        return Verdict(distance, "The gradient is small, but the cost still falls.", lower)

    def _by_value(self, hessian: Hessian, newton: Solution) -> Verdict | None:
        """A free factor's distance has no natural unit, so its cost must be level within `tol`."""
        point, cost = hessian.point, self.cost
        size = abs(point.value)
        rounding = point.radial + math.sqrt(size * abs(self.first_value))
        amount = self.tol * size + cost.objective.rounding * rounding
        for direction in (newton.x, newton.flat, hessian.gradient):
            if direction is not None and (lower := falls_by(hessian, direction, amount)):
                return self._still_falls(hessian, lower, norm(hessian.gradient) / 100)
        return None


def _is_certain(x: Array, residual: float) -> bool:
    return residual <= _CERTAIN


def _saddle_turns(relative: Array) -> Array:
    """Return a rotation of disjoint pairs, taking those of the most negative curvature first."""
    turns = np.zeros_like(relative)
    rows, columns = np.nonzero(np.triu(relative < _CLEARLY_NEGATIVE, 1))
    for k in np.argsort(relative[rows, columns], kind="stable"):
        i, j = rows[k], columns[k]
        if not turns[[i, j]].any():
            turns[i, j], turns[j, i] = 1, -1
    return turns
