"""L-BFGS on the codes' likelihood, while each score is refitted and narrows with the error."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import ClassVar

import numpy as np

from stiefeldl.blocks import Rows
from stiefeldl.dictionary.refinement.derivatives import Derivatives
from stiefeldl.dictionary.refinement.scores import Scores, fit_scores
from stiefeldl.manifold.curvature.secants import Secants
from stiefeldl.manifold.geometry import inner, norm, spectral_bound
from stiefeldl.manifold.result import Iterate
from stiefeldl.validation import Array

# Rows that the scores are fitted on before each step.
SAMPLE_SIZE = 4096
# The least width of a score, relative to the deviation, in each precision: well above rounding.
_LEAST_WIDTH: dict[type, float] = {np.float32: 1e-5, np.float64: 1e-7}
# No atom's error is taken to be below this many roundings of the data's type.
_ROUNDINGS = 4.0
# Each width has a floor. If it fell faster than the error, what two sources still leak into each
# other would pass for signal, and stay. The floor starts at this over √N, the error of whitening.
_FIRST_LEAK = 3.0
# It stays above this share of what the last step moved, which estimates the error that is left.
_LEAK = 0.3
# It falls by at most this factor a step, as a step can be short by chance.
_ANNEALING = 30.0
# A wider score can ask for a longer step, which widens it again. This factor a step ends that.
_COOLING = 0.7
# A step is at most this long in the spectral norm, which keeps the unmixing invertible.
_MAX_STEP = 0.5
# L-BFGS pairs kept. More do not shorten a run on an EEG.
_MEMORY = 15
# A refit that changes a score's slope by this factor makes a new cost, so the pairs are dropped.
_DRIFT = 1.5
# A step still too long after this many cuts is taken, as the refit may be what raised the cost.
_MAX_BACKTRACKS = 4
# Once a typical entry of the step is this share of its statistical error, the scores are as good as
# the data can tell, and are kept. Refitting them would only move the optimum about.
_FITTED = 0.3
# Data that has no independent sources, such as image patches, is not there after this many passes.
# Its standard errors mean little, so it is only held to a typical entry's.
_MAX_REFITS = 50


class Refinement(ABC):
    """Moves a matrix W until cov(ψ_i(z_i), z_j) = 0 for its codes z, as far as its constraint lets.

    A step is a relative change E of the codes at unit variance, Z ← Z(I − E).
    """

    # The scale of the scores' bumps, in widths.
    bump: ClassVar[float]

    def __init__(self, rows: Rows, n_parameters: int, dtype: type) -> None:
        self.rows, self.n_parameters, self.dtype = rows, max(n_parameters, 1), dtype

    @abstractmethod
    def sample_codes(self, W: Array) -> Array:
        """Return the codes of a sample, of shape (n_sources, n_rows)."""

    @abstractmethod
    def differentiate(self, W: Array, scores: Scores, earlier: Derivatives | None) -> Derivatives:
        """Make one pass over the rows, and keep the curvature of `earlier` derivatives, if any."""

    @abstractmethod
    def newton_step(self, state: Derivatives, gradient: Array) -> Array:
        """Solve with an approximate Hessian, among the steps that the constraint allows."""

    @abstractmethod
    def move(self, W: Array, step: Array) -> tuple[Array, Array | float]:
        """Return W after the step, and what each code was divided by to keep its variance."""

    @abstractmethod
    def report(self, W: Array, centres: Array, noise: float) -> tuple[Array, float]:
        """Return an iterate's point and cost, given the codes' typical 1/√(Fisher information)."""

    def steps(self, W: Array) -> Iterator[Iterate]:
        """Yield iterates, whose residual is the Newton step's length in standard errors."""
        codes, last_floor = self.sample_codes(W), _LEAST_WIDTH[self.dtype]
        (n, size), squares = codes.shape, np.square(codes)
        # A rare source is far larger than its deviation when it is on, and so is what it leaks.
        amplitudes = np.sqrt(1 + np.vecdot(squares, squares) / (3 * squares.sum(axis=1) + 1))
        floors = np.full(n, _FIRST_LEAK / size**0.5)
        medians = np.sort(codes.astype(np.float32))[:, size // 2].astype(np.float64)
        state = self.differentiate(W, fit_scores(codes, medians, floors, self.bump), None)
        secants, n_evals, ceiling = Secants(_MEMORY, state.gradient.size), 1, 1.0
        refitting, unit, rounding = True, 1.0, _ROUNDINGS * float(np.finfo(self.dtype).eps)
        while True:
            newton, scores = partial(self.newton_step, state), state.scores
            step = newton(state.gradient)
            decrement = max(inner(state.gradient, step), 0)
            distance = math.sqrt(self.rows.n_samples * decrement)
            distance = min(distance, norm(step) / n**0.5 / rounding)
            if refitting and np.any((scores.widths <= floors) & (floors > last_floor)):
                distance = max(distance, self.n_parameters**0.5)  # the true noise is lower still
            if refitting and n_evals >= _MAX_REFITS:
                refitting, unit = False, self.n_parameters**0.5
            refitting &= distance > _FITTED * self.n_parameters**0.5
            typical = float(np.exp(-np.log(scores.information).mean() / 2))
            x, noise = self.report(W, scores.centres, typical)
            yield Iterate(x, noise, distance / unit, n_evals=n_evals, extra={"noise": noise})
            step = -secants.step(state.gradient, newton)
            step *= _MAX_STEP / max(spectral_bound(step), _MAX_STEP)
            leaks = (np.abs(step[:n]).T * amplitudes).max(axis=1) + np.linalg.norm(step[n:], axis=0)
            ceiling = max(_COOLING * ceiling, last_floor)
            floors = np.clip(np.maximum(floors / _ANNEALING, _LEAK * leaks), last_floor, ceiling)
            for _ in range(_MAX_BACKTRACKS):
                moved, lengths = self.move(W, step)
                centres = (scores.centres - scores.centres @ step[:n]) / lengths
                if refitting:
                    refitted = fit_scores(self.sample_codes(moved), centres, floors, self.bump)
                    trial = self.differentiate(moved, refitted, None)
                else:
                    trial = self.differentiate(moved, scores._replace(centres=centres), state)
                n_evals += 1
                # Refitted scores give no common cost. By the trapezoid rule, the slopes at both
                # ends tell whether it fell, in the units of the duller scores.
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
            W, state = moved, trial
