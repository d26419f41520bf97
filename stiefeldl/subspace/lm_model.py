"""Hu and Liu's model: whiten the points, and maximise the ℓm norm of their projections."""

from functools import partial

import numpy as np

from stiefeldl.manifold.driver import Stopping, drive, until_interrupted
from stiefeldl.manifold.lm_norm import LmNorm
from stiefeldl.manifold.minimize import solve
from stiefeldl.manifold.result import Iterate, Result
from stiefeldl.subspace.problem import SubspaceProblem
from stiefeldl.validation import Array

# An eigenvalue below this share of the largest is rounding error, which must not be whitened.
_NULL_EIGENVALUE = 1e-14


def solve_lm_model(
    problem: SubspaceProblem, solver: str, stopping: Stopping
) -> tuple[Array, Result]:
    """Return orthonormal normals as columns, and the solve, whose `x` is in whitened coordinates.

    A direction orthogonal to every point is an exact normal, so only the others are searched for.
    The solve stops where the paper's does, with no check; the refinement is what goes further.
    """
    values, vectors = problem.spectrum
    n_null = int(np.sum(values <= _NULL_EIGENVALUE * values[-1]))
    if n_null >= problem.n_normals:
        return problem.start, drive(iter([Iterate(problem.start, 0.0, 0.0)]), stopping)
    whitening = vectors[:, n_null:] / np.sqrt(values[n_null:])
    rank = whitening.shape[1]
    whitened = problem.rows.derive(partial(_project, basis=whitening), rank)
    start = np.eye(rank, problem.n_normals - n_null)
    result = until_interrupted(
        partial(solve, check=False), LmNorm(whitened, problem.m), start, solver, stopping
    )
    return np.linalg.qr(np.hstack([vectors[:, :n_null], whitening @ result.x])).Q, result


def _project(block: Array, basis: Array) -> Array:
    return block @ basis
