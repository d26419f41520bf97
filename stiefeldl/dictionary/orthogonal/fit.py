"""Learning an orthonormal dictionary: start, coarse-to-fine solve, refinement and ordering."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stiefeldl.blocks import Rows, single_threaded_blas
from stiefeldl.dictionary.bases import principal_axes
from stiefeldl.dictionary.orthogonal import refinement
from stiefeldl.manifold.contrast import block_codes
from stiefeldl.manifold.driver import Stopping
from stiefeldl.manifold.geometry import leading_signs
from stiefeldl.manifold.lm_norm import LmNorm
from stiefeldl.manifold.minimize import solve
from stiefeldl.manifold.result import Interrupted, Result, Status
from stiefeldl.validation import Array

# Each level has this many times the rows of the one before, and the first has at least this many
# rows for each feature: fewer would lead the solve to atoms that only fit the sample.
_LEVEL_GROWTH = 4
_ROWS_PER_FEATURE = 100
# A level is solved to well within its own sampling error: to this over the root of its size.
_SAMPLING_ERROR = 0.1
_HALTED = (Status.CALLBACK, Status.TIME_LIMIT)


class OrthogonalFit(NamedTuple):
    """Atoms as rows, the ℓm solve, and the refinement if the atoms come from one."""

    atoms: Array
    result: Result
    refinement: Result | None


def fit_orthogonal(
    rows: Rows, start: Array | int, m: float, solver: str, refine: bool | str, stopping: Stopping
) -> OrthogonalFit:
    """Learn atoms from a feasible `start` of shape (n, p), or from that many principal axes.

    Once there is an iterate, Ctrl-C only ends the fit early, with the status "interrupted".
    """
    result = None
    try:
        with single_threaded_blas():
            levels = _levels(rows) if isinstance(start, int) else [rows]
            W = principal_axes(levels[0], start).T.copy() if isinstance(start, int) else start
            for level in levels:
                tol = _SAMPLING_ERROR / level.n_samples**0.5
                if level is rows:
                    # A start can lie on a plateau, with a residual as small as the sampling error.
                    tol = min(tol, stopping.tol) if level is levels[0] else stopping.tol
                result = solve(LmNorm(level, m), W, solver, replace(stopping, tol=tol))
                W = result.x
                if result.status in _HALTED:
                    break
            assert result is not None
            if level is not rows:
                measured = solve(LmNorm(rows, m), W, solver, Stopping(0, 0))
                result = replace(measured, status=result.status, message=result.message)
            return _finish(rows, result, result.status not in _HALTED and refine, stopping)
    except KeyboardInterrupt as interrupt:
        if isinstance(interrupt, Interrupted):
            result = interrupt.result
        if result is None:
            raise
        result = replace(result, status=Status.INTERRUPTED, message="Interrupted.")
        return OrthogonalFit(result.x.T * leading_signs(result.x.T), result, None)


def _finish(rows: Rows, result: Result, refine: bool | str, stopping: Stopping) -> OrthogonalFit:
    """Refine if that is wanted or helps, and put the strongest atom first."""
    W, norms, refined = result.x, _code_norms(rows, result.x), None
    if refine:
        rule = replace(stopping, tol=refinement.TOLERANCE, max_iter=refinement.MAX_STEPS)
        try:
            attempt = refinement.refine(rows, W, rule)
        except Interrupted:
            raise KeyboardInterrupt from None  # the ℓm solution stands
        if refine != "auto" or refinement.model_holds(attempt):
            after = _code_norms(rows, attempt.x)
            if refine != "auto" or _spread(after) <= _spread(norms):
                W, norms, refined = attempt.x, after, attempt
    atoms = W.T[np.argsort(-norms[1], kind="stable")]
    return OrthogonalFit(atoms * leading_signs(atoms), result, refined)


def _levels(rows: Rows) -> list[Rows]:
    """Return ever larger evenly spaced samples, and last the rows themselves."""
    step, levels = _LEVEL_GROWTH, [rows]
    while rows.n_samples >= step * _ROWS_PER_FEATURE * rows.n_features:
        levels.insert(0, rows.thin(step))
        step *= _LEVEL_GROWTH
    return levels


def _code_norms(rows: Rows, W: Array) -> Array:
    """Return each atom's mean |z| and mean z²."""
    return rows.mean(_code_sums, W.astype(np.float32))[0]


def _code_sums(block: Array, W: Array) -> tuple[Array]:
    codes, ones = block_codes(block, W), np.ones(len(block), block.dtype)
    return (np.array([ones @ np.abs(codes, out=codes), ones @ np.square(codes, out=codes)]),)


def _spread(norms: Array) -> float:
    """Return the codes' ratio of ℓ1 to ℓ2 norm, which is lower for sparser codes."""
    return float(norms[0].sum() / (np.sqrt(norms[1].sum()) or 1))
