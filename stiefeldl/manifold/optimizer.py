"""The default solver as one of pymanopt's optimisers."""

import itertools
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult
from pymanopt.tools import printer

from stiefeldl.manifold.cost import Cost
from stiefeldl.manifold.driver import NotFiniteError
from stiefeldl.manifold.frames import Probe
from stiefeldl.manifold.functions import Function, as_manifold, as_preconditioner
from stiefeldl.manifold.geometry import norm
from stiefeldl.manifold.objective import Point
from stiefeldl.manifold.problems import problem_function, problem_preconditioner
from stiefeldl.manifold.result import Iterate
from stiefeldl.manifold.run.check import Check
from stiefeldl.manifold.run.steps import Steps
from stiefeldl.manifold.solvers import solver_for


class _AbsoluteResidual(Function):
    def residual(self, point: Point, probe: Probe) -> float:
        return point.slope

    rough_residual = residual


class PenNMF(Optimizer):
    """The default solver of `minimize`, with the interface of pymanopt's optimisers.

    It takes the arguments of `pymanopt.optimizers.optimizer.Optimizer`: `max_time`,
    `max_iterations`, `min_gradient_norm`, `min_step_size`, `max_cost_evaluations`, `verbosity` and
    `log_verbosity`. It stops, prints and logs as they say.

    Parameters
    ----------
    memory : int, optional
        Secant pairs; by default chosen from the problem's size.
    check : bool, default True
        Go on from a saddle or a maximum, although `min_gradient_norm` is met there.

    Examples
    --------
    >>> import pymanopt
    >>> sphere, A = pymanopt.manifolds.Sphere(3), np.diag([3.0, 1.0, 2.0])
    >>> wrap = pymanopt.function.numpy(sphere)
    >>> problem = pymanopt.Problem(
    ...     sphere, wrap(lambda w: w @ A @ w), euclidean_gradient=wrap(lambda w: 2 * A @ w)
    ... )
    >>> round(PenNMF(verbosity=0).run(problem).cost, 9)
    1.0
    """

    def __init__(
        self, *args: Any, memory: int | None = None, check: bool = True, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self._memory, self._check = memory, check

    def run(self, problem: Any, *, initial_point: Any = None) -> OptimizerResult:
        """Minimise from `initial_point`, or else from the manifold's own `random_point()`."""
        space = as_manifold(problem, None, None, "initial_point")
        x = problem.manifold.random_point() if initial_point is None else initial_point
        start = space.project(space.enter(space.validate(x, "initial_point")), "initial_point")
        function, is_riemannian = problem_function(problem)
        cost = Cost(_AbsoluteResidual(function, space, is_riemannian), space)
        cost.has_factor = True  # the stopping rules are in the cost's own unit
        own = problem_preconditioner(problem)
        options = {"preconditioner": own and as_preconditioner(own, space, False)}
        solver = solver_for("pennmf", space, {"memory": self._memory, **options})
        started = time.time()

        def is_late() -> bool:
            is_spent = cost.n_evals >= self._max_cost_evaluations
            return is_spent or time.time() >= started + self._max_time

        check = Check(cost, math.inf, is_late) if self._check else None
        steps = Steps(cost, self._min_gradient_norm, check, is_watching=True)
        self._initialize_log(optimizer_parameters={"memory": self._memory, "check": self._check})
        if self._verbosity >= 1:
            print("Optimizing...")
        with np.errstate(all="ignore"):
            result = self._follow(steps, steps.of(solver, start), started)
        if self._verbosity >= 1:
            print(result.stopping_criterion, end="\n\n")
        return result

    def _follow(self, steps: Steps, states: Iterator[Iterate], started: float) -> OptimizerResult:
        columns = [("Iteration", "5d"), ("Cost", "+.16e"), ("Gradient norm", ".8e")]
        table = (
            printer.ColumnPrinter(columns=columns)
            if self._verbosity >= 2
            else printer.VoidPrinter()
        )
        table.print_header()
        state, step_size = next(states), math.nan
        for iteration in itertools.count(1):
            table.print_row([iteration, state.fun, state.stationarity])
            self._add_log_entry(
                iteration=iteration, point=state.x, cost=state.fun, gradient_norm=state.stationarity
            )
            reason = self._check_stopping_criterion(
                start_time=started,
                iteration=iteration,
                gradient_norm=math.inf if state.doubt else state.stationarity,
                step_size=step_size,
                cost_evaluations=state.n_evals,
            )
            if reason:
                break
            before, is_finite = steps.last, math.isfinite(state.fun)
            try:
                following = next(states, None)
            except NotFiniteError:
                following, is_finite = None, False
            if following is None:
                cause = "min step_size reached" if is_finite else "cost not finite"
                reason, step_size = f"Terminated - {cause} after {iteration} iterations.", 0.0
                break
            state, step_size = following, norm(steps.last.since(before))
        return self._return_result(
            start_time=started,
            point=state.x,
            cost=state.fun,
            iterations=iteration,
            stopping_criterion=reason,
            cost_evaluations=steps.cost.n_evals,
            step_size=step_size,
            gradient_norm=state.stationarity,
        )
