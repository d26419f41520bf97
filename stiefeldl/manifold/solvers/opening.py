"""The default solver's first steps on a concave cost, from a start that mixes all scales.

At a random start on real data, every column's gradient points along the same few strong directions.
No curvature for each pair describes that, and a hundred steps go on undoing it. A power step, which
cannot raise a concave cost, sorts the columns by scale as it does in orthogonal iteration.
"""

import math
from collections.abc import Generator

import numpy as np

from stiefeldl.manifold.evaluator import Evaluator
from stiefeldl.manifold.geometry.frame import Frame
from stiefeldl.manifold.objective import Point
from stiefeldl.validation import Array

# Power steps go on while the coupling is above this. Optima on real data have a quarter at most.
_COUPLED = 0.5
# They also end once a step leaves more than this share of it, as they then creep.
_PROGRESS = 0.9
# Steps on a sample, which together cost a few evaluations. More would only fit the sample's noise.
_SAMPLE_STEPS = 24


def power_steps(cost: Evaluator, point: Frame) -> Generator[Frame, None, Frame]:
    """Yield W ← polar(−G) for as long as that uncouples the columns, and return the last point."""
    before = math.inf
    if not (cost.objective.concave and cost.manifold.is_plain):
        return point
    while _COUPLED < (coupling := _coupling(point)) < _PROGRESS * before:
        W = cost.manifold.polar(-point.gradient)
        if before == math.inf:
            W = _on_a_sample(cost, W)
        if len(W) == W.shape[1] and np.linalg.slogdet(turn := point.W.T @ W).sign < 0:
            W[:, turn.diagonal().argmin()] *= -1  # a run stays on its start's component
        trial = cost.unguarded(W)
        if not (trial.is_finite and trial.value < point.value):
            break
        point, before = trial, coupling
        yield point
    return point


def _on_a_sample(cost: Evaluator, W: Array) -> Array:
    """Take power steps with Nesterov's momentum on a sample of the rows, if there are enough."""
    if (found := cost.objective.sample()) is None:
        return W
    sample, share = found
    ahead = W
    for k in range(_SAMPLE_STEPS):
        W, earlier = cost.manifold.polar(-sample.evaluate(ahead).gradient), W
        ahead = W + k / (k + 3) * (W - earlier)
    cost.charge(_SAMPLE_STEPS * share)
    return W


def _coupling(point: Frame) -> float:
    """Return the multipliers' energy off the diagonal for each column, at a unit diagonal."""
    assert isinstance(point, Point)
    sizes = np.abs(point.multipliers)
    roots = np.sqrt(np.where(sizes.diagonal() > 0, sizes.diagonal(), np.inf))
    mutual = np.minimum(sizes, sizes.T) / roots / roots[:, None]
    np.fill_diagonal(mutual, 0)
    return float(np.vdot(mutual, mutual)) / len(mutual)
