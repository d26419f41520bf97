"""`minimize`: connects a cost, a constraint, a solver and the starts."""

from dataclasses import replace
from typing import Any

from stiefeldl.manifold.cost import Cost
from stiefeldl.manifold.driver import Stopping
from stiefeldl.manifold.functions import as_manifold, as_objective, as_preconditioner
from stiefeldl.manifold.objective import Objective
from stiefeldl.manifold.problems import is_problem, problem_preconditioner
from stiefeldl.manifold.result import Callback, Interrupted, Result, Status
from stiefeldl.manifold.run.steps import run
from stiefeldl.manifold.solvers import options_of, solver_for
from stiefeldl.manifold.starts import best_of, draw_starts, mention_other_component
from stiefeldl.validation import Array, Seed, check_choice, check_count, make_generator


def minimize(
    fun: Any,
    x0: Any = None,
    method: str = "pennmf",
    *,
    manifold: Any = None,
    n_starts: int = 1,
    random_state: Seed = None,
    tol: float = 1e-6,
    check: bool = True,
    max_iter: int = 10_000,
    max_time: float | None = None,
    callback: Callback | None = None,
    **options: Any,
) -> Result:
    """Minimise a smooth cost under an orthogonality constraint.

    Parameters
    ----------
    fun : callable or pymanopt.Problem
        `fun(x)` returns the value and the Euclidean gradient. A complex gradient G is such that
        f(x + D) ≈ f(x) + Re⟨G, D⟩. Outside its domain the cost may be NaN or infinite.
    x0 : array, or list of arrays for a product, optional
        The start, which is projected onto the manifold. By default it is drawn at random.
    method : {"pennmf", "pennmf-plain", "pencf", "msp", "gpm", "cg"}, default "pennmf"
    manifold : Stiefel, Grassmann, Oblique, Rotations, Euclidean or Product, optional
        By default the problem's, or else what `x0` tells: (n,) is the sphere, (n, p) the Stiefel
        manifold and (k, n, p) a stack, complex if `x0` is.
    n_starts : int, default 1
        Keep the best of this many runs, of which `x0` starts the first. Real square matrices have
        two components, one for each sign of the determinant, and the runs take them in turn.
    random_state : int or Generator, optional
        Draws the starts.
    tol : float, default 1e-6
        Converged means `stationarity(fun, x) <= tol`, which is a relative measure, and that the
        check finds no saddle, no error in the gradient that matters, and an optimum within
        √tol/10 radians.
    check : bool, default True
        False spares the check's evaluations, and trusts the small gradient.
    max_iter : int, default 10000
        For each start.
    max_time : float, optional
        Seconds for all starts together, checked after each iteration.
    callback : callable, optional
        Called with an `Iterate` after each iteration. It stops the run by returning a true value
        or raising `StopIteration`.
    **options
        The solver's own options; see its page in the manual.

    Returns
    -------
    Result
        Its `x` is a point of the manifold, in float64 or complex128, whatever the status.

    Examples
    --------
    >>> import numpy as np
    >>> A = np.diag([3.0, 1.0, 2.0])
    >>> result = minimize(lambda w: (w @ A @ w, 2 * A @ w), np.ones(3))
    >>> result.converged, round(result.fun, 6)
    (True, 1.0)
    """
    stopping = Stopping(tol, max_iter, max_time, callback)
    check_choice(check, "check", [True, False])
    space = as_manifold(fun, x0, manifold, "x0")
    first = None if x0 is None else space.project(space.enter(space.validate(x0, "x0")), "x0")
    objective = as_objective(fun, space)
    if options.get("preconditioner") is not None:
        options["preconditioner"] = as_preconditioner(options["preconditioner"], space, True)
    elif is_problem(fun) and "preconditioner" in options_of(method):
        own = problem_preconditioner(fun)
        options["preconditioner"] = own and as_preconditioner(own, space, False)
    solver = solver_for(method, space, options)

    def solve_from(start: Any) -> Result:
        cost = Cost(objective, space)
        result, point = run(cost, start, solver, stopping, check)
        is_alone = check and n_starts == 1 and result.converged
        try:
            return mention_other_component(cost, result, point, stopping) if is_alone else result
        except KeyboardInterrupt:  # the solution stands
            raise Interrupted(replace(result, status=Status.INTERRUPTED)) from None

    count, generator = check_count(n_starts, "n_starts"), make_generator(random_state)
    return best_of(draw_starts(space, first, count, generator), solve_from, stopping)


def solve(
    objective: Objective,
    start: Array,
    method: str,
    stopping: Stopping,
    options: dict[str, Any] | None = None,
    *,
    check: bool = True,
) -> Result:
    """Minimise `objective` from a feasible float64 matrix, with no validation."""
    space = as_manifold(objective, start, None, "start")
    solver = solver_for(method, space, options or {})
    return run(Cost(objective, space), space.enter(start), solver, stopping, check)[0]
