"""PenNMF as Hu and Liu published it."""

from collections.abc import Iterator
from functools import partial

from stiefeldl.manifold.cost import Cost
from stiefeldl.manifold.geometry import norm
from stiefeldl.manifold.objective import Point
from stiefeldl.manifold.penalty import penalty_direction
from stiefeldl.manifold.solvers.barzilai_borwein import barzilai_borwein
from stiefeldl.validation import check_number

# The paper's weight, relative to the first gradient.
_BETA = 0.01


def pennmf_plain(cost: Cost, start: Point, *, beta: float | None = None) -> Iterator[Point]:
    """Descend along the approximate gradient of the exact penalty, never orthonormalising."""
    weight = _BETA * norm(start.gradient) if beta is None else check_number(beta, "beta")
    return barzilai_borwein(cost, start, partial(penalty_direction, beta=weight), lambda W: W)
