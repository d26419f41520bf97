"""Every subspace method by name, with its authors' stopping rule."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from stiefeldl.blocks import single_threaded_blas
from stiefeldl.manifold.driver import Stopping, drive
from stiefeldl.manifold.geometry import leading_signs
from stiefeldl.manifold.result import Callback, Iterate, Result
from stiefeldl.manifold.solvers import SOLVERS
from stiefeldl.subspace.baselines.l1 import denoised, irls, psgm
from stiefeldl.subspace.baselines.ransac import ransac
from stiefeldl.subspace.baselines.rpca import rpca
from stiefeldl.subspace.lm_model import solve_lm_model
from stiefeldl.subspace.problem import SubspaceProblem
from stiefeldl.validation import Array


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


def fit_subspace(
    problem: SubspaceProblem,
    solver: str,
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callback | None = None,
) -> Subspace:
    """Run one of `METHODS`. The largest entry of each normal is positive."""
    method = METHODS[solver]
    stopping = Stopping(
        method.tol if tol is None else tol,
        method.max_iter if max_iter is None else max_iter,
        max_time,
        callback,
    )
    with single_threaded_blas():
        if method.steps is None:
            B, result = solve_lm_model(problem, solver, stopping)
        else:
            result = drive(method.steps(problem), stopping)
            B = result.x
    normals, offsets = problem.embedding.equations(B)
    signs = leading_signs(normals)
    return Subspace(signs * normals, signs[:, 0] * offsets, result)
