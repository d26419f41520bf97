"""The method of multipliers: a few steps of the smooth solver, then new multipliers, and again."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

from stiefeldl.manifold.driver import Stopping, drive
from stiefeldl.manifold.geometry.frame import Frame
from stiefeldl.manifold.regularizers.composite import Composite
from stiefeldl.manifold.regularizers.envelope import Envelope
from stiefeldl.manifold.regularizers.kkt import Certificate, certify
from stiefeldl.manifold.regularizers.split import Split
from stiefeldl.manifold.regularizers.unscaled import Unscaled
from stiefeldl.manifold.result import Iterate, Result
from stiefeldl.manifold.run.check import Check, Verdict
from stiefeldl.manifold.run.steps import solving
from stiefeldl.manifold.run.trail import Trail
from stiefeldl.manifold.solvers import Solver
from stiefeldl.validation import Array

# The most steps in a round. From 4 to 50 serve about as well, since the secants are kept.
_STEPS = 8
# The first round sees the smoothest cost. Solving it further leads to lower minima.
_FIRST_STEPS = 30
# It ends at a gradient this many times smaller than another round's, before secants are rounding.
_FIRST_RIGOUR = 300
# A start with a residual under this is a warm start: it keeps its multipliers.
_NEAR = 0.1
# Its penalties are up to this many times higher, so that the smoothing does not carry it off.
_MOST_BOOST = 300.0
# After a refusal, the residual must fall by this factor before the point is judged again.
_RETRY = 3.0
# A stall is this many evaluations without progress: compressed modes can drift for thousands.
_PATIENCE = 10_000
# Progress is a lower value, or a residual under this share of the last one that counted.
_PROGRESS = 0.9
# Steps spent on the start's multipliers, which only tell whether it is a warm start.
_FIRST_SEARCH = 20
# Steps spent on those of a last point that is no solution, to report its residual.
_LAST_SEARCH = 200


class Rounds:
    """One run from `start`, a point of f. Each of its iterations is a round.

    With `afresh`, a residual is found from the point alone, as `stationarity` must find it.
    Without, it is the bound that the run's own multipliers give, which takes no search.
    """

    def __init__(
        self, problem: Composite, start: Frame, stopping: Stopping, check: bool, afresh: bool = True
    ) -> None:
        self.problem, self.stopping, self.start, self.afresh = problem, stopping, start, afresh
        self.envelope = Envelope(problem, [])
        self.cost = Unscaled(self.envelope, problem.manifold)
        self.check = Check(self.cost, stopping.tol, stopping.is_out_of_time) if check else None
        self.n_iter, self.verdict, self.left_at = -1, Verdict(), math.inf
        self.caution = 1.0  # how many times the measured residual is thought to exceed the estimate
        self.lowest, self.best = math.inf, (start.W, start.W)  # as it was, and on the kinks

    def run(self, solver: Solver) -> Result:
        """Iterate until `stopping` says."""
        with solving(self.problem.objective):
            return drive(self._iterates(solver), self.stopping, self._finish)

    def _iterates(self, solver: Solver) -> Iterator[Iterate]:
        problem, cost, envelope = self.problem, self.cost, self.envelope
        if not self.start.is_finite:
            yield self._describe(self.start.W, math.nan, math.nan)
            return
        certificate = certify(problem, self.start, _FIRST_SEARCH)
        point = self._open(certificate)
        yield self._measure(point, certificate.residual)
        mark, marked_at, level = math.inf, 0, math.inf
        for count in itertools.count(1):
            if (onward := self.verdict.onward) is not None:
                self.verdict, mark = Verdict(), math.inf
                point = cost(onward.W)
            point = self._descend(solver, point, count == 1 and certificate.residual > _NEAR)
            if count > 2 and count.bit_count() == 1:
                problem.survey(problem.smooth(point.W))
                cost.reprobe(point)
            gap = max(split.gap / split.scale.reach for split in envelope.splits)
            residual = max(gap, point.residual(problem.probe))
            yield self._measure(point, residual)
            if self.verdict.doubt and math.isnan(self.verdict.distance):
                return  # no further round mends a wrong gradient
            if residual < _PROGRESS * mark or self.lowest < level - self._unsure(point):
                mark, marked_at, level = min(mark, residual), cost.n_evals, self.lowest
            elif cost.n_evals - marked_at > max(_PATIENCE, cost.n_evals / 2):
                return
            if self.verdict.onward is None:
                point = envelope.at(point)
                for split in envelope.splits:
                    split.update(split.term.frame(point).slope)
                point = cost(point.W)

    def _open(self, certificate: Certificate) -> Frame:
        problem, cost, splits, W = self.problem, self.cost, self.envelope.splits, self.start.W
        boost = max(_NEAR / max(_NEAR / _MOST_BOOST, certificate.residual), 1)
        splits += [Split(problem, index, W, boost) for index in range(len(problem.terms))]
        if not (point := cost.unguarded(W)).is_finite:
            raise ValueError(
                "The regularizer's prox is NaN or infinite at the start, or its value is so at "
                "the point that prox returns."
            )
        cost.reprobe(point)
        problem.manifold.vet(point, cost.unguarded)
        if boost > 1:
            for split, Z in zip(splits, certificate.multipliers, strict=True):
                split.shift = Z / split.penalty
        return self.envelope.at(point) if boost == 1 else cost(W)

    def _descend(self, solver: Solver, start: Frame, is_first: bool) -> Frame:
        splits, point = self.envelope.splits, start
        rigour, most = (_FIRST_RIGOUR, _FIRST_STEPS) if is_first else (1, _STEPS)
        for count, point in enumerate(itertools.islice(solver(self.cost, start), most), 1):
            is_solved = count > 1 and all(
                split.is_solved(rigour * split.term.frame(point).slope) for split in splits
            )
            if is_solved or self.stopping.is_out_of_time():
                break
        return self.envelope.at(point)

    def _measure(self, point: Frame, estimate: float) -> Iterate:
        """Describe the latest point. One that looks solved is put on its kinks, and judged."""
        problem, tol = self.problem, self.stopping.tol
        value, exact = problem.value(problem.smooth(point.W)), self.envelope.on_kinks(point.W)
        if value <= self.lowest + self.cost.noise(point):
            self.lowest, self.best = value, (point.W, exact)
        if not self.caution * estimate <= tol:
            return self._describe(point.W, value, self.caution * estimate)
        if not (smooth := problem.smooth(exact)).is_finite:
            return self._describe(point.W, value, math.inf)
        residual = max(self._residual(smooth), self._feasibility(exact))
        self.cost.reprobe(point)
        self.verdict = self._checked(point) if residual <= tol else Verdict()
        if self.verdict.onward is None and estimate:
            self.caution = _RETRY * tol / estimate
        return self._describe(exact, problem.value(smooth), residual)

    def _residual(self, point: Frame, most: int | None = None) -> float:
        if self.afresh:
            return certify(self.problem, point, most).residual
        own = [split.penalty * split.excess for split in self.envelope.splits]
        return certify(self.problem, point, 0, own).residual

    def _checked(self, point: Frame) -> Verdict:
        """Let the smooth check look for a way down, unless the last way that it found led no lower.

        It holds the multipliers fixed, so it also sees one along a symmetry that would turn them.
        """
        level = point.value - sum(split.offset for split in self.envelope.splits)
        if self.check is None or level > self.left_at - self._unsure(point):
            return Verdict()
        verdict = self.check(point, Trail(point))
        if not verdict.doubt:
            return Verdict(verdict.distance)
        self.left_at = math.inf if verdict.onward is None else level
        return verdict

    def _unsure(self, point: Frame) -> float:
        """Return what a solution's value may lack: a slope of tol, over √tol/10 radians."""
        return self.stopping.tol**1.5 / 10 * self.problem.probe.magnitude + self.cost.noise(point)

    def _feasibility(self, W: Array) -> float:
        return self.problem.manifold.feasibility(self.problem.manifold.leave(W))

    def _finish(self, state: Iterate) -> Iterate:
        """Return the solution, or else the lowest point: on its kinks, if it is feasible there."""
        problem, tol = self.problem, self.stopping.tol
        if self.start.is_finite and not self.stopping.is_met(state):
            W, exact = self.best
            point = problem.smooth(exact if self._feasibility(exact) <= tol else W)
            point = point if point.is_finite else problem.smooth(W)
            residual, is_unproven = self._residual(point, _LAST_SEARCH), point.W is not exact
            if (self.check or is_unproven) and residual <= tol and not self.verdict.doubt:
                self.verdict = Verdict(doubt="The run ended before the point was checked.")
            state = self._describe(point.W, problem.value(point), residual)
        return replace(state, feasibility=problem.manifold.feasibility(state.x))

    def _describe(self, W: Array, value: float, residual: float) -> Iterate:
        self.n_iter += 1
        problem, (distance, doubt, _) = self.problem, self.verdict
        x, fun = cast(Array, problem.manifold.leave(W)), value / problem.factor
        return Iterate(x, fun, residual, 0.0, problem.n_evals, self.n_iter, {}, distance, doubt)
