"""A solver's points, turned into the iterates that the driver stops on."""

import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from stiefeldl.blocks import single_threaded_blas
from stiefeldl.manifold.cost import Cost
from stiefeldl.manifold.driver import Stopping, drive
from stiefeldl.manifold.objective import Point
from stiefeldl.manifold.result import Iterate, Result
from stiefeldl.manifold.run.check import Check, Verdict
from stiefeldl.manifold.run.measure import Best, make_feasible, measure
from stiefeldl.manifold.run.precision import raise_precision
from stiefeldl.manifold.run.stall import Stall
from stiefeldl.manifold.solvers import Solver

# Curvature learned where the gradient was larger by more than this may be what holds a solver up.
_OUTGROWN = 1e-20


def run(
    cost: Cost, start: Any, solver: Solver, stopping: Stopping, check: bool
) -> tuple[Result, Point]:
    """Minimise from a feasible W, and return the result with the point that it describes."""
    checker = Check(cost, stopping.tol, stopping.is_out_of_time) if check else None
    steps = Steps(cost, stopping.tol, checker, stopping.callback is not None)
    # A trial step may leave the cost's domain, which is no matter for a warning.
    with (
        np.errstate(all="ignore"),
        single_threaded_blas() if cost.objective.threaded else nullcontext(),
    ):
        return drive(steps.of(solver, start), stopping, steps.finish), steps.last


class Steps:
    """Restarts the solver whenever a higher precision or a failed check gives it a way on.

    Iterates hold the point in the user's shape only if somebody `is_watching`.
    """

    def __init__(self, cost: Cost, tol: float, check: Check | None, is_watching: bool) -> None:
        self.cost, self.tol, self.check, self.is_watching = cost, tol, check, is_watching
        self.n_iter, self.verdict = -1, Verdict()

    def of(self, solver: Solver, start: Any) -> Iterator[Iterate]:
        """Yield the start and each iterate, until there is no way on."""
        cost = self.cost
        self.last = point = cost.unguarded(start)
        self.best = Best(cost, point)
        if not point.is_finite:
            yield self._describe(point, math.nan)
            return
        cost.manifold.vet(point, cost.unguarded)
        cost.reprobe(point)
        self.learned_at = point.slope
        yield self._judge(point)
        while True:
            objective = cost.objective
            if self.verdict.onward is not None:
                yield self._judge(self.verdict.onward)
                continue
            stall = Stall(cost)
            for point in solver(cost, self.last):
                yield (state := self._judge(point))
                if self.verdict.onward is not None or cost.objective is not objective:
                    break
                if stall.reached(self.last, state.stationarity):
                    break
            if self.verdict.onward is None and cost.objective is objective and not self._revive():
                return

    def _judge(self, point: Point) -> Iterate:
        point, residual = measure(self.cost, point, self.tol)
        if raise_precision(self.cost, residual, self.tol):
            point, residual = measure(self.cost, self.cost(point.W), self.tol)
            self.best.point = point
        self.last, self.verdict = point, Verdict()
        self.best.offer(point)
        if self.check is not None:
            self.verdict = self.check.on_the_way(point, residual)
        return self._describe(point, residual)

    def _revive(self) -> bool:
        """Look for a way on from a stall."""
        if self.cost.sharpen():
            self.last = self.best.point = self.cost(self.cost.manifold.polar(self.last.W))
            return True
        self.best.offer(make_feasible(self.cost, self.last))
        self.last = self.best.point
        residual = self.cost.reprobe(self.last)
        if residual > self.tol and self.last.slope < _OUTGROWN * self.learned_at:
            self.cost.scaling, self.learned_at = None, self.last.slope
            return True
        if self.check is None or (verdict := self.check.at_stall(self.last, residual)) is None:
            return False
        self.verdict = verdict
        return verdict.onward is not None

    def finish(self, state: Iterate) -> Iterate:
        """Return the best feasible point, measured."""
        point, residual = self.last, state.stationarity
        if self.best.point.is_finite and (residual > self.tol or state.doubt):
            self.best.offer(make_feasible(self.cost, self.last))
            point = make_feasible(self.cost, self.best.point)
            residual = self.cost.reprobe(point)
            if self.check and residual <= self.tol and self.verdict == Verdict():
                self.verdict = self.check(point)
        self.last, self.is_watching = point, True
        final = self._describe(point, residual)
        return replace(final, feasibility=self.cost.manifold.feasibility(final.x))

    def _describe(self, point: Point, residual: float) -> Iterate:
        self.n_iter += 1
        cost, (distance, doubt, _) = self.cost, self.verdict
        x = cost.manifold.leave(point.W) if self.is_watching else point.W
        value = point.value / cost.factor if point.is_finite else math.nan
        return Iterate(
            x, value, residual, point.infeasibility, cost.n_evals, self.n_iter, {}, distance, doubt
        )
