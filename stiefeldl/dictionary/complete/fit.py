"""Learning any invertible dictionary: screen, whiten, rotate, refine and order."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stiefeldl.blocks import Rows, as_rows, is_streamed, map_rows, single_threaded_blas
from stiefeldl.blocks.first_look import draw_rows
from stiefeldl.dictionary.complete.refinement import refinement_steps
from stiefeldl.dictionary.complete.rotation import rotate
from stiefeldl.dictionary.complete.scores import fit_scores
from stiefeldl.dictionary.complete.screening import find_screen
from stiefeldl.dictionary.complete.whitening import Whitening, whiten
from stiefeldl.lengths import row_lengths, unit_rows
from stiefeldl.manifold.driver import HALTED, Stopping, drive, until_interrupted
from stiefeldl.manifold.geometry import leading_signs, polar, random_point
from stiefeldl.manifold.result import Iterate, Result, Status
from stiefeldl.validation import Array, float_dtype

# The screen is fitted on this many rows for each feature, and no fewer than this many in all.
_SCREEN_ROWS_PER_FEATURE, _SCREEN_ROWS = 20, 2048
# Data in memory is whitened once if the copy takes no more bytes than this, and else on each pass.
_COPY_LIMIT = 2**30
# Rows on which sources are told from Gaussian ones, where fewer leave a doubt.
_CLASSING_ROWS = 16384
# A source with this much Fisher information has a spike, which is where its code is zero.
_SPIKED = 25.0
# Chance gives a Gaussian source an information of up to 1 + this·n_gaussian/n_rows.
_CHANCE = 35.0


class CompleteFit(NamedTuple):
    """X ≈ mean + codes @ atoms, with codes = (X − mean) @ unmixing.T, and what the fit met."""

    atoms: Array
    unmixing: Array
    mean: Array
    result: Result
    n_outliers: int
    n_gaussian: int


def fit_complete(
    rows: Rows, n_atoms: int, start: Array | np.random.Generator, stopping: Stopping
) -> CompleteFit:
    """Learn up to `n_atoms` atoms, from the unmixing `start` or from a random rotation.

    Once there is an iterate, Ctrl-C only ends the fit early, with the status "interrupted".
    """
    X = rows.source
    with single_threaded_blas():
        count = max(_SCREEN_ROWS, _SCREEN_ROWS_PER_FEATURE * rows.n_features)
        screen = find_screen(draw_rows(X, count), n_atoms)
        precision = float(np.finfo(X.dtype if X.dtype.kind == "f" else np.float64).eps)
        whitening = whiten(rows, screen, n_atoms, precision)
        n_outliers = round((1 - whitening.accepted) * rows.n_samples)
        if not (n := len(whitening.back)):  # constant data, for which any atom will do
            result = drive(iter([Iterate(np.eye(2, 1), 0.0, 0.0)]), stopping)
            atom = np.eye(1, rows.n_features)
            return CompleteFit(atom, atom.copy(), whitening.mean, result, n_outliers, 0)
        streamed = is_streamed(X) or 8 * rows.n_samples * n > _COPY_LIMIT
        Y = None if streamed else map_rows(whitening, X, n + 1, rows.n_jobs)
        white = rows.derive(whitening, n + 1) if Y is None else as_rows(Y, rows.n_jobs)

        def draw(count: int) -> Array:
            drawn = whitening(draw_rows(X, count)) if Y is None else draw_rows(Y, count)
            return drawn[drawn[:, -1] > 0, :-1]

        rotation, sample = rotate(draw, _start(start, whitening), stopping, rows.n_jobs)
        result = replace(rotation, x=np.vstack([rotation.x, np.zeros(n)]))
        if rotation.status not in HALTED:
            steps = refinement_steps(white, sample, rotation.x, float_dtype(X))
            try:
                result = until_interrupted(drive, steps, stopping)
            except KeyboardInterrupt:  # in its first pass, so the rotation stands
                result = replace(result, status=Status.INTERRUPTED, message="Interrupted.")
        W, centres = result.x[:-1], -result.x[-1]
        information = _information(W, centres, sample)
        n_gaussian = _count_gaussian(information, len(sample))
        more_rows = len(sample) < min(_CLASSING_ROWS, rows.n_samples - n_outliers)
        if n_gaussian > 1 and more_rows and result.converged:
            sample = draw(_CLASSING_ROWS)
            n_gaussian = _count_gaussian(_information(W, centres, sample), len(sample))
        model = _unwhiten(W, np.where(information > _SPIKED, centres, 0), whitening)
        return CompleteFit(*model, result, n_outliers, n_gaussian)


def _start(start: Array | np.random.Generator, whitening: Whitening) -> Array:
    """Return the rotation nearest to an earlier unmixing of any rank, or a random one."""
    n = len(whitening.back)
    if isinstance(start, np.random.Generator):
        return random_point(n, n, start)
    W = unit_rows(start[:n] @ whitening.back.T).T
    return polar(np.pad(W, [(0, 0), (0, n - W.shape[1])]))


def _information(W: Array, centres: Array, sample: Array) -> Array:
    """Return each source's Fisher information at unit variance, which is least for a Gaussian."""
    codes = W.T @ sample.T
    return fit_scores(codes, centres, np.full(len(W), 1 / _SPIKED**2)).information * codes.var(1)


def _count_gaussian(information: Array, n_rows: int) -> int:
    """Return the most sources that a search among as many Gaussian ones could have given."""
    counts = np.arange(1, len(information) + 1)
    by_chance = np.sort(information) < 1 + _CHANCE * counts / n_rows
    return int(counts[by_chance].max(initial=0))


def _unwhiten(W: Array, centres: Array, whitening: Whitening) -> tuple[Array, Array, Array]:
    """Return unit atoms with the strongest first, their unmixing, and the offset."""
    atoms = np.linalg.solve(W, whitening.back)
    sizes = row_lengths(atoms)
    order, units = np.argsort(-sizes, kind="stable"), sizes[:, None] * leading_signs(atoms)
    unmixing = (whitening.forward @ W).T * units
    return (atoms / units)[order], unmixing[order], whitening.mean + centres @ atoms
