"""The alternating Barzilai–Borwein descent that the published penalty methods share."""

import itertools
from collections.abc import Callable, Iterator

from stiefeldl.manifold.cost import Cost
from stiefeldl.manifold.geometry import inner, norm, spectral_bound
from stiefeldl.manifold.objective import Point
from stiefeldl.validation import Array

# The first step has no secant to go by, so it is short.
_FIRST_STEP = 0.1
# A longer step, in the spectral norm, can leave the region where the penalty is exact.
_MAX_STEP = 0.5


def barzilai_borwein(
    cost: Cost,
    point: Point,
    direction: Callable[[Point], Array],
    restore: Callable[[Array], Array],
) -> Iterator[Point]:
    """Iterate W ← restore(W − η·direction), with η from the two secant quotients in turn."""
    D = direction(point)
    step = _FIRST_STEP / (norm(D) or 1.0)
    for iteration in itertools.count():
        if step * norm(D) > _MAX_STEP:
            step = min(step, _MAX_STEP / spectral_bound(D))
        previous, point = point, cost(restore(point.W - step * D))
        yield point
        S, Y = point.W - previous.W, -D
        D = direction(point)
        Y += D
        if not S.any():
            return
        if secant := abs(inner(S, Y)):
            step = secant / inner(Y, Y) if iteration % 2 else inner(S, S) / secant
