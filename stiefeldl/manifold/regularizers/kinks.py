"""Telling that a smooth run was held up by a kink, which belongs in a regulariser."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from stiefeldl.manifold.evaluator import Evaluator
from stiefeldl.manifold.geometry import norm
from stiefeldl.manifold.geometry.frame import Frame
from stiefeldl.manifold.result import Result, Status

# Steps downhill, in radians. From each to the next, a smooth gradient changes 100 times as much.
_LENGTHS = (1e-8, 1e-6, 1e-4, 1e-2)
# At a kink it changes under this many times as much.
_JUMP_GROWTH = 10
# A jump that holds a run up is over this share of the slope.
_JUMP_SHARE = 0.1
# A residual under this multiple of the rounding error explains a stall by itself.
_ABOVE_ROUNDING = 1e3
# A run that is cut off after fewer steps has not been held up by anything.
_LONG_RUN = 100


def mention_kink(cost: Evaluator, result: Result, point: Frame) -> Result:
    """Add to the message of a run that got nowhere, if the gradient jumps just beside `point`."""
    is_cut_off = result.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT)
    if not (result.status is Status.STALLED or (is_cut_off and result.n_iter >= _LONG_RUN)):
        return result
    if not (point.slope and result.stationarity > _ABOVE_ROUNDING * cost.objective.rounding):
        return result
    before, radian = cost.n_evals, cost.probe.radian
    downhill = -point.coordinates * radian
    downhill = point.tangent(downhill * radian / norm(downhill))
    with np.errstate(all="ignore"):
        near = [cost.after(point, length * downhill) for length in _LENGTHS]
        jumps = [norm(other.coordinates - point.coordinates) for other in near]
    message = result.message
    if any(a > _JUMP_SHARE * point.slope and b < _JUMP_GROWTH * a for a, b in pairwise(jumps)):
        message += (
            " The gradient jumps here, as at a kink of an absolute value, a norm or a maximum. "
            "Take such a term out of fun, and pass it as regularizer=L1(...), L21(...) or your own."
        )
    return replace(result, message=message, n_evals=result.n_evals + cost.n_evals - before)
