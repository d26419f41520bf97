"""Every subspace method by name, with its authors' stopping rule."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from stiefeldl.blocks import single_threaded_blas
from stiefeldl.manifold.driver import HALTED, Stopping, drive, until_interrupted
from stiefeldl.manifold.geometry import leading_signs
from stiefeldl.manifold.result import Callback, Interrupted, Iterate, Result, Status, interrupted
from stiefeldl.manifold.solvers import SOLVERS
from stiefeldl.subspace import refinement
from stiefeldl.subspace.baselines.l1 import denoised, irls, psgm
from stiefeldl.subspace.baselines.ransac import ransac
from stiefeldl.subspace.baselines.rpca import rpca
from stiefeldl.subspace.lm_model import solve_lm_model
from stiefeldl.subspace.problem import SubspaceProblem
from stiefeldl.validation import Array

# The ℓm optimum is degrees off the subspace, so as a start it need be found no closer than this.
_START_TOLERANCE = 1e-2


class Method(NamedTuple):
    """A generator of iterates, or None for the ℓm model, and the default stopping rule."""

    steps: Callable[[SubspaceProblem], Iterator[Iterate]] | None
    tol: float = 1e-6
    max_iter: int = 1000
    streams: bool = True


METHODS = {
    **dict.fromkeys(SOLVERS, Method(None)),
    "psgm": Method(psgm, max_iter=50),
    "irls": Method(irls, max_iter=100),
    "dpcp-d": Method(denoised, max_iter=100),
    "rpca": Method(rpca, max_iter=100, streams=False),
    "ransac": Method(ransac, tol=0.01, streams=False),
}


class Subspace(NamedTuple):
    """The points x with normals @ x + offsets = 0, and the iteration that found them."""

    normals: Array
    offsets: Array
    result: Result


def fit_subspace(problem: SubspaceProblem, solver: str) -> Subspace:
    """Run one of `METHODS` as published. The largest entry of each normal is positive."""
    subspace, _ = find_subspace(problem, solver, refine=False)
    if subspace.result.status is Status.INTERRUPTED:
        raise Interrupted(subspace.result)
    return subspace


def find_subspace(
    problem: SubspaceProblem,
    solver: str,
    refine: bool,
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callback | None = None,
) -> tuple[Subspace, Result | None]:
    """Run one of `METHODS` and perhaps the refinement, whose result comes second.

    Ctrl-C only ends the fit early. The first result has the status of whichever stage ran last.
    """
    method, refined = METHODS[solver], None
    if tol is None:
        tol = _START_TOLERANCE if refine and method.steps is None else method.tol
    stopping = Stopping(tol, method.max_iter if max_iter is None else max_iter, max_time, callback)
    with single_threaded_blas():
        if method.steps is None:
            B, result = solve_lm_model(problem, solver, stopping)
        else:
            result = until_interrupted(drive, method.steps(problem), stopping)
            B = result.x
        if refine and result.status not in HALTED and problem.rows.energy:
            steps = refinement.MAX_STEPS if max_iter is None else max_iter
            rule = replace(stopping, tol=refinement.TOLERANCE, max_iter=steps)
            try:
                refined = refinement.refine(problem, B, rule)
            except KeyboardInterrupt:  # before its first iterate, so the solver's normals stand
                result = interrupted(result)
            else:
                B = refined.x
                if not (refined.converged and result.converged):
                    result = replace(result, status=refined.status, message=refined.message)
    normals, offsets = problem.embedding.equations(B)
    signs = leading_signs(normals)
    return Subspace(signs * normals, signs[:, 0] * offsets, result), refined
