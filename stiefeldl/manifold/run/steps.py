"""A solver's points, turned into the iterates that the driver stops on."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import cast

import numpy as np

from stiefeldl.blocks import single_threaded_blas
from stiefeldl.manifold.driver import Stopping, drive
from stiefeldl.manifold.evaluator import Evaluator
from stiefeldl.manifold.geometry.frame import Frame
from stiefeldl.manifold.objective.adapt import AnyObjective
from stiefeldl.manifold.objective.function import REACHABLE
from stiefeldl.manifold.result import Iterate, Result
from stiefeldl.manifold.run.check import Check, Verdict
from stiefeldl.manifold.run.stall import Stall
from stiefeldl.manifold.run.trail import Trail
from stiefeldl.manifold.solvers import Solver
from stiefeldl.manifold.solvers.pennmf import pennmf
from stiefeldl.validation import Array

# A solver that stays on the manifold has its feasibility measured for the history this often.
_MEASURE_EVERY = 16
_UNJUDGED = Verdict()


@contextmanager
def solving(objective: AnyObjective) -> Iterator[None]:
    """Leave the cores to a threaded objective, and let a trial step leave its domain unwarned."""
    with np.errstate(all="ignore"), single_threaded_blas() if objective.threaded else nullcontext():
        yield


def run(
    cost: Evaluator, start: Array, solver: Solver, stopping: Stopping, check: bool
) -> tuple[Result, Frame]:
    """Minimise from a feasible W, and return the result with the point that it describes."""
    with np.errstate(all="ignore"):
        point = cost.unguarded(start)
    steps = Steps(cost, point, stopping, check)
    return steps.run(solver), steps.last


class Steps:
    """Restarts the solver whenever a higher precision, a failed check or a stall gives a way on.

    Attributes
    ----------
    last, best : Frame
        The latest point, and the lowest feasible one. Of values equal but for rounding, the later.
    """

    def __init__(self, cost: Evaluator, start: Frame, stopping: Stopping, check: bool) -> None:
        self.cost, self.stopping, self.tol = cost, stopping, stopping.tol
        self.check = Check(cost, self.tol, stopping.is_out_of_time) if check else None
        self.last = self.best = start
        self.trail, self.verdict = Trail(start), _UNJUDGED
        self.n_iter, self.infeasibility, self.stalled_at = -1, 0.0, math.inf
        self.is_watched = stopping.callback is not None

    def run(self, solver: Solver) -> Result:
        """Iterate until `stopping` says."""
        with solving(self.cost.objective):
            return drive(self._iterates(solver), self.stopping, self._finish)

    def _iterates(self, chosen: Solver) -> Iterator[Iterate]:
        cost, solver = self.cost, chosen
        if not self.last.is_finite:
            yield self._describe(self.last, math.nan)
            return
        cost.manifold.vet(self.last, cost.unguarded)
        cost.reprobe(self.last)
        yield self._judge(self.last)
        while True:
            if (onward := self.verdict.onward) is not None:
                self.stalled_at = math.inf
                self.trail.add(onward)
                yield (state := self._judge(onward, is_onward=True))
                # Another method would creep where the gradient is small already.
                solver = pennmf if state.stationarity <= self.tol else chosen
            objective, stall = cost.objective, Stall(cost)
            for point in solver(cost, self.last):
                self.trail.add(point)
                yield (state := self._judge(point))
                if self.verdict.onward is not None or cost.objective is not objective:
                    break
                if stall.reached(self.last, state.stationarity):
                    break
            if self.verdict.onward is None and cost.objective is objective and not self._revive():
                return

    def _judge(self, point: Frame, is_onward: bool = False) -> Iterate:
        """Measure the point. One that looks solved is made feasible, probed anew and checked."""
        cost, check, tol = self.cost, self.check, self.tol
        residual = self._estimate(point)
        if max(residual, tol) < REACHABLE * cost.objective.rounding and cost.sharpen():
            point = self.best = cost(point.W)
            residual = self._estimate(point)
        verdict = self.verdict._replace(onward=None) if is_onward else _UNJUDGED
        if residual <= tol and not is_onward:
            verdict = (check and check.too_soon(point, self.trail)) or verdict
            if not verdict.doubt:
                residual = cost.reprobe(point := cost.feasible(point))
                if check and residual <= tol:
                    verdict = check.too_soon(point, self.trail) or check(point, self.trail)
                if verdict.onward and not verdict.doubt:  # as low, and nearer to stationary
                    point, verdict = verdict.onward, verdict._replace(onward=None)
                    residual = cost.reprobe(point)
        self.last, self.verdict = point, verdict
        self._offer(point)
        return self._describe(point, residual)

    def _estimate(self, point: Frame) -> float:
        objective, probe = self.cost.objective, self.cost.probe
        rough = objective.rough_residual(point, probe)
        return rough if rough > self.tol else objective.residual(point, probe)

    def _offer(self, point: Frame) -> None:
        if point.is_feasible and point.is_finite:
            rise = point.value - self.best.value
            if rise <= 0 or not self.best.is_feasible or rise <= self.cost.noise(point):
                self.best = point

    def _revive(self) -> bool:
        """Look for a way on from a stall, unless it is no better than the last one."""
        cost = self.cost
        if cost.sharpen():
            self.last = self.best = cost(cost.manifold.polar(self.last.W))
            return True
        self._offer(cost.feasible(self.last))
        self.last = point = self.best
        cost.reprobe(point)
        if point.slope < self.stalled_at / 2:
            self.stalled_at = point.slope
            cost.forget_curvature()  # what was learned far from here may be what holds it up
            return True
        if self.check is not None:
            self.verdict = self.check(point, Trail(point))
        return self.verdict.onward is not None

    def _finish(self, state: Iterate) -> Iterate:
        """Return the best feasible point, measured."""
        cost, point, residual = self.cost, self.last, state.stationarity
        if self.best.is_finite and (residual > self.tol or state.doubt):
            self._offer(cost.feasible(point))
            residual = cost.reprobe(point := cost.feasible(self.best))
            if self.check and residual <= self.tol and self.verdict is _UNJUDGED:
                self.verdict = self.check(point, Trail(point))
        self.last, self.is_watched = point, True
        final = self._describe(point, residual)
        return replace(final, feasibility=cost.manifold.feasibility(final.x))

    def _describe(self, point: Frame, residual: float) -> Iterate:
        """The iterate holds the point in the user's shape only if somebody is watching."""
        self.n_iter += 1
        cost, (distance, doubt, _) = self.cost, self.verdict
        if self.is_watched or not self.n_iter % _MEASURE_EVERY or not point.is_feasible:
            self.infeasibility = point.infeasibility
        x = cast(Array, cost.manifold.leave(point.W)) if self.is_watched else point.W
        value = point.value / cost.factor if point.is_finite else math.nan
        return Iterate(
            x, value, residual, self.infeasibility, cost.n_evals, self.n_iter, {}, distance, doubt
        )
