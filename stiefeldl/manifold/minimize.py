"""`minimize`: connects a cost, a solver and the driver."""

import inspect
import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stiefeldl.blocks import single_threaded_blas
from stiefeldl.manifold.cost import Cost
from stiefeldl.manifold.driver import Stopping, drive
from stiefeldl.manifold.geometry import FEASIBLE, as_point, norm, polar, project
from stiefeldl.manifold.objective import Objective, Point, Probe, as_objective
from stiefeldl.manifold.result import Callback, Iterate, Result
from stiefeldl.manifold.solvers import SOLVERS, Solver
from stiefeldl.validation import Array, check_choice, check_options

# A residual is trusted down to this multiple of the objective's rounding error.
_TRUSTED_RESIDUAL = 100
# This many iterations with neither a lower value nor a residual lower by this factor are a stall.
_PATIENCE = 50
_PROGRESS = 0.99


def minimize(
    fun: Any,
    x0: ArrayLike,
    method: str = "pennmf",
    *,
    tol: float = 1e-6,
    max_iter: int = 1000,
    max_time: float | None = None,
    callback: Callback | None = None,
    **options: Any,
) -> Result:
    """Minimise a smooth cost over matrices with orthonormal columns.

    Parameters
    ----------
    fun : callable or pymanopt.Problem
        `fun(W)` returns the value and the Euclidean gradient. A problem must be on pymanopt's
        `Stiefel` or `Sphere`.
    x0 : array of shape (n, p), or (n,) for the sphere
        The start, which is projected onto the manifold and must have full rank. For p = n the
        manifold has two components, and the start's determinant chooses between them.
    method : {"pennmf", "pennmf-plain", "pencf", "msp", "gpm", "cg"}, default "pennmf"
    tol : float, default 1e-6
        Converged means `stationarity(fun, x) <= tol`, which is a relative measure.
    max_iter : int, default 1000
    max_time : float, optional
        Seconds, checked after each iteration.
    callback : callable, optional
        Called with an `Iterate` after each iteration. It stops the run by returning a true value
        or raising `StopIteration`.
    **options
        The solver's own options; see its page in the manual.

    Returns
    -------
    Result
        Its `x` has the shape of `x0`, and is float64 and feasible whatever the status.

    Examples
    --------
    >>> A = np.diag([3.0, 1.0, 2.0])
    >>> result = minimize(lambda w: (w @ A @ w, 2 * A @ w), np.ones(3))
    >>> result.converged, round(result.fun, 6)
    (True, 1.0)
    """
    stopping = Stopping(tol, max_iter, max_time, callback)
    W = project(as_point(x0, "x0"), "x0")
    return solve(
        as_objective(fun, np.shape(x0)), W.reshape(np.shape(x0)), method, stopping, options
    )


def solve(
    objective: Objective,
    start: Array,
    method: str,
    stopping: Stopping,
    options: dict[str, Any] | None = None,
) -> Result:
    """Minimise `objective` from a feasible float64 `start`."""
    run = _Run(objective, start, stopping.tol)
    with single_threaded_blas() if objective.threaded else nullcontext():
        return drive(run.steps(_solver(method, options or {})), stopping, run.finish)


def _solver(method: str, options: dict[str, Any]) -> Solver:
    check_choice(method, "method", SOLVERS)
    check_options(method, options, list(inspect.signature(SOLVERS[method]).parameters)[2:])
    return partial(SOLVERS[method], **options)


class _Run:
    """Measures a solver's points, raises the precision when needed, and keeps the best one."""

    def __init__(self, objective: Objective, start: Array, tol: float) -> None:
        self.cost = Cost(objective)
        self.shape, self.tol = start.shape, tol
        self.start = start.reshape(len(start), -1)
        self.probe = Probe()

    def steps(self, solver: Solver) -> Iterator[Iterate]:
        self.last = self.best = point = self.cost.unguarded(self.start)
        if not point.is_finite:
            yield self._describe(point, math.nan)
            return
        self.probe = self.cost.objective.probe(point, self.cost.unguarded)
        yield self._measure(point, confirm=False)
        while True:
            rounding = self.cost.objective.rounding
            lowest_value, lowest_residual, idle = math.inf, math.inf, 0
            for point in solver(self.cost, self.last):
                yield (state := self._measure(point))
                idle += 1
                if state.fun < lowest_value - self.cost.noise(point):
                    lowest_value, idle = state.fun, 0
                if state.stationarity < _PROGRESS * lowest_residual:
                    lowest_residual, idle = state.stationarity, 0
                if idle >= _PATIENCE and state.feasibility <= FEASIBLE:
                    break
                if self.cost.objective.rounding != rounding:
                    break
            if self.cost.objective.rounding == rounding:
                if not self.cost.sharpen():
                    return
                self.last = self.best = self.cost(polar(self.last.W))

    def _measure(self, point: Point, confirm: bool = True) -> Iterate:
        residual = self.cost.objective.residual(point, self.probe)
        trusted = _TRUSTED_RESIDUAL * self.cost.objective.rounding
        if max(residual, self.tol) < trusted and self.cost.sharpen():
            self.best = point = self.cost(point.W)
            residual = self.cost.objective.residual(point, self.probe)
        if residual <= self.tol and confirm:
            point = self._make_feasible(point)
            residual = self._probed_residual(point)
        self.last = point
        state = self._describe(point, residual)
        if state.feasibility <= FEASIBLE and (
            residual <= self.tol or point.value <= self.best.value + self.cost.noise(point)
        ):
            self.best = point
        return state

    def finish(self, state: Iterate) -> Iterate:
        """Return the best feasible point, measured."""
        if state.stationarity <= self.tol or not self.best.is_finite:
            return replace(state, x=state.x.copy())
        last = self._make_feasible(self.last)
        usable = last.is_finite and (
            norm(self.best.excess) > FEASIBLE or last.value <= self.best.value
        )
        point = last if usable else self._make_feasible(self.best)
        return self._describe(point, self._probed_residual(point))

    def _make_feasible(self, point: Point) -> Point:
        return point if norm(point.excess) <= FEASIBLE else self.cost.unguarded(polar(point.W))

    def _probed_residual(self, point: Point) -> float:
        self.probe = self.cost.objective.probe(point, self.cost.unguarded)
        return self.cost.objective.residual(point, self.probe)

    def _describe(self, point: Point, residual: float) -> Iterate:
        value = point.value if point.is_finite else math.nan
        x = point.W.reshape(self.shape)
        return Iterate(x, value, residual, norm(point.excess), self.cost.n_evals)
