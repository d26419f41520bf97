"""Several starts, and the other component of a manifold of square matrices."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from stiefeldl.manifold.constraints.manifold import Manifold
from stiefeldl.manifold.cost import Cost
from stiefeldl.manifold.driver import Stopping
from stiefeldl.manifold.geometry import sym
from stiefeldl.manifold.objective import Point
from stiefeldl.manifold.result import Interrupted, Result, interrupted
from stiefeldl.manifold.run.steps import run
from stiefeldl.manifold.solvers.pennmf import pennmf

# Values this close, relative to their size, are one minimum reached twice.
_SAME_VALUE = 1e-9
# Steps tried on the other component. It is plainly better only if so few show it.
_SCOUTING_STEPS = 20


def draw_starts(
    manifold: Manifold, first: Any, count: int, generator: np.random.Generator
) -> Iterator[Any]:
    """Yield `first` unless it is None, and then random points, each before its reflection."""
    mirror = None
    for index in range(count):
        if mirror is not None:
            start, mirror = mirror, None
        else:
            start = manifold.draw(generator) if index or first is None else first
            mirror = manifold.reflect(start)
        yield start


def best_of(starts: Iterator[Any], solve: Callable[[Any], Result], stopping: Stopping) -> Result:
    """Solve from each start, until the time is up or the callback or Ctrl-C ends it all."""
    best, n_evals = None, 0
    for start in starts:
        try:
            result = solve(start)
        except KeyboardInterrupt as interrupt:
            if best is None:
                raise
            last = interrupt.result if isinstance(interrupt, Interrupted) else best
            stopped = interrupted(_better(best, last))
            raise Interrupted(stopped) from None
        best, n_evals = result if best is None else _better(best, result), n_evals + result.n_evals
        if stopping.requests or stopping.is_out_of_time():
            break
    assert best is not None
    return replace(best, n_evals=n_evals)


def _better(first: Result, second: Result) -> Result:
    if first.converged != second.converged and np.isclose(first.fun, second.fun, _SAME_VALUE, 0):
        return first if first.converged else second
    return second if second.fun < first.fun or np.isnan(first.fun) else first


def mention_other_component(cost: Cost, result: Result, point: Point, stopping: Stopping) -> Result:
    """Add to the message if the cost is plainly lower at the determinant that `point` lacks."""
    W, before = point.W, cost.n_evals
    if getattr(W, "ndim", 0) != 2 or (mirror := cost.manifold.reflect(W)) is None:
        return result
    with np.errstate(all="ignore"):
        other = cost.unguarded(mirror)
        margin, lowest = max(cost.noise(point), _SAME_VALUE * point.radial), other.value
    if not abs(other.value - point.value) <= margin:  # if it is, the columns' signs do not matter
        axis = np.linalg.eigh(sym(point.multipliers))[1][:, -1:]  # the best to first order
        scouting = replace(stopping, max_iter=_SCOUTING_STEPS, callback=None)
        scouted, _ = run(cost, W - 2 * W @ axis @ axis.T, pennmf, scouting, check=False)
        lowest = np.fmin(lowest, scouted.fun * cost.factor)
    message = result.message
    if lowest < point.value - margin:
        message += (
            f" The other component, where the determinant has the other sign, is better: it "
            f"reaches {lowest / cost.factor:.6g} or less. Pass n_starts=2 to search both."
        )
    return replace(result, message=message, n_evals=result.n_evals + cost.n_evals - before)
