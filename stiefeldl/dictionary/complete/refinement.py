"""The finish without orthogonality: relative Newton steps on the sources' fitted likelihood.

Whitening is right only to 1/√N, and so is any orthogonal method after it. Here the unmixing W moves
freely, by W ← W(I − E), until cov(ψ_i(z_i), z_j) = 0 for every two sources.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from stiefeldl.blocks import Rows, scratch
from stiefeldl.blocks.rows import Sums
from stiefeldl.dictionary.complete.scores import Scores, fit_scores, score_sweep
from stiefeldl.manifold.contrast import block_codes
from stiefeldl.manifold.curvature.secants import Secants
from stiefeldl.manifold.geometry import inner, spectral_bound
from stiefeldl.manifold.result import Iterate
from stiefeldl.validation import Array

# Rows that the scores are fitted on before each step.
_SAMPLE_SIZE = 4096
# The least width of a source, relative to its deviation, in each precision: well above rounding.
_LEAST_WIDTH: dict[type, float] = {np.float32: 1e-5, np.float64: 1e-7}
# Passes run in float32 while the statistical error is above this, and so above W's rounding.
_FLOAT32_ERROR = 2e-7
# If a width fell faster than the error, what two sources still leak into each other would pass for
# signal, and stay. So it starts at _FIRST_LEAK/√N, stays above _LEAK times what the last step
# moved, and falls by at most _ANNEALING a step.
_FIRST_LEAK, _LEAK, _ANNEALING = 3.0, 0.3, 30.0
# A wider score can ask for a longer step, which widens it again. This factor a step ends that.
_COOLING = 0.7
# A step is at most this long in the spectral norm, which keeps W invertible.
_MAX_STEP = 0.5
# The likelihood's curvature has no unit. Below this, a pair is too Gaussian to tell apart.
_MIN_CURVATURE = 0.01
# The least variance of one source while another is near its centre; independence gives 1.
_MIN_COUPLING = 1e-4
# So many secants are kept, while no score's slope changes by more than this factor a step.
_MEMORY, _DRIFT = 7, 1.5
_MAX_BACKTRACKS = 4
# Neighbouring rows of a recording are alike, so its statistical error is larger than their number
# says. It counts as up to this much larger in variance, beyond which the order may just be sorted.
_MAX_SCATTER = 16.0


class _State(NamedTuple):
    """An unmixing with unit columns, and the likelihood's derivatives by E there.

    `curvature[j, i]` is `slopes[i]`, which is mean(ψ_i′), times the variance of z_j where z_i is
    near its centre. `scatter` is the gradient's variance between blocks of rows, over what
    independent rows would give.
    """

    W: Array
    scores: Scores
    gradient: Array
    slopes: Array
    curvature: Array
    scatter: float


def refinement_steps(rows: Rows, sample: Array, W: Array, dtype: type) -> Iterator[Iterate]:
    """Yield ever likelier unmixings of white rows (y, 1), as matrices that map those to the codes.

    The residual is the Newton step as a share of the statistical error. The cost is the codes'
    typical 1/√(Fisher information): 1 for a Gaussian, and about the noise for sparse codes.
    `sample` holds some of the y, and `dtype` is the precision of the data.
    """
    n, columns = len(W), np.ascontiguousarray(sample[:_SAMPLE_SIZE].T)
    measure = partial(_measure, rows, columns)
    codes = np.sort((W.T @ columns).astype(np.float32))
    squares = np.square(codes)
    # A rare source is far larger than its deviation when it is on, and so is what it leaks.
    amplitudes = np.sqrt(1 + np.vecdot(squares, squares) / (3 * squares.sum(axis=1) + 1))
    floors, last_floor = np.full(n, _FIRST_LEAK / codes.shape[1] ** 0.5), _LEAST_WIDTH[dtype]
    state = measure(W, codes[:, codes.shape[1] // 2].astype(np.float64), floors)
    secants, n_evals, ceiling = Secants(_MEMORY, n * n), 1, 1.0
    while True:
        newton = partial(_newton_step, state.curvature)
        decrement = inner(state.gradient, newton(state.gradient)) / state.scatter
        distance = math.sqrt(rows.n_samples * decrement / max(n * (n - 1), 1))
        if np.any((state.scores.widths <= floors) & (floors > last_floor)):
            distance = max(distance, 1.0)  # the true noise is lower still
        noise = float(np.exp(-np.log(state.scores.information).mean() / 2))
        x = np.vstack([state.W, -state.scores.centres])
        yield Iterate(x, noise, distance, n_evals=n_evals, extra={"noise": noise})
        step = secants.solve(state.gradient, newton)
        step *= _MAX_STEP / max(spectral_bound(step), _MAX_STEP)
        leaks = _LEAK * (np.abs(step).T * amplitudes).max(axis=1)
        ceiling = max(_COOLING * ceiling, last_floor)
        floors = np.clip(np.maximum(floors / _ANNEALING, leaks), last_floor, ceiling)
        for _ in range(_MAX_BACKTRACKS):
            moved = state.W - state.W @ step
            lengths = np.linalg.norm(moved, axis=0)
            centres = (state.scores.centres - state.scores.centres @ step) / lengths
            trial, n_evals = measure(moved / lengths, centres, floors), n_evals + 1
            # The slopes at both ends tell whether the cost fell, in the units of the duller scores.
            drift = trial.slopes / state.slopes
            first = inner(state.gradient, step)
            last = inner(trial.gradient / np.maximum(drift, 1), step)
            if last >= -first:
                break
            step *= max(first / (first - last), 0.1)
        if np.abs(np.log(drift)).max() < math.log(_DRIFT) and last >= -first:
            secants.add(step, state.gradient - trial.gradient)
        else:
            secants.clear()
        state = trial


def _measure(rows: Rows, columns: Array, W: Array, centres: Array, floors: Array) -> _State:
    """Fit the scores on the sample's `columns`, and make one pass over the rows."""
    scores = fit_scores(W.T @ columns, centres, floors)
    coarse = scores.widths.min() / rows.n_samples**0.5 > _FLOAT32_ERROR
    dtype = np.float32 if coarse else np.float64
    atoms = np.vstack([W * rows.scale, np.zeros(len(W))]).astype(dtype)
    gradient, squares, coupling, (slopes, weights), length = rows.mean(
        _score_pass, atoms, scores.settings(dtype), rows.scale, dtype=dtype
    )
    # A fitted score has mean(ψ z) = 1 in widths, but for the difference between rows and sample.
    strength = np.maximum(gradient.diagonal(), scores.widths / 2)
    slopes = np.maximum(slopes / scores.widths / strength, _MIN_CURVATURE)
    curvature = slopes * np.maximum(coupling / weights, _MIN_COUPLING)
    scatter = (squares - length * gradient**2) / strength**2 / curvature
    np.fill_diagonal(gradient, 0)
    typical = float(np.partition(scatter, scatter.size // 2, axis=None)[scatter.size // 2])
    return _State(
        W, scores, gradient / strength, slopes, curvature, min(max(typical, 1), _MAX_SCATTER)
    )


def _score_pass(block: Array, W: Array, settings: Array, scale: float) -> Sums:
    codes = block_codes(block, W)
    weights, squares = (scratch(name, codes.shape, codes.dtype) for name in ("weights", "squares"))
    sums = score_sweep(codes, weights, squares, block[:, -1] * scale, settings)
    gradient = W.T @ (block.T @ codes)
    return gradient, np.square(gradient), squares.T @ weights, sums, np.array(len(block) ** 2)


def _newton_step(curvature: Array, gradient: Array) -> Array:
    """Solve for E_ij and E_ji together, from the 2×2 system [[h_ij, 1], [1, h_ji]]."""
    least = (curvature + curvature.T) / 2 - np.hypot((curvature - curvature.T) / 2, 1)
    lifted = curvature + np.maximum(_MIN_CURVATURE - least, 0)
    return (lifted.T * gradient - gradient.T) / (lifted * lifted.T - 1)
