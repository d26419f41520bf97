"""The one iteration loop: stopping, history, callbacks, time limits and NaN guards."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stiefeldl.manifold.result import Callback, Interrupted, Iterate, Result, Status
from stiefeldl.validation import check_count, check_number

_ADVICE = {
    Status.CONVERGED: "Converged",
    Status.ITERATION_LIMIT: "Reached the iteration limit; raise max_iter or tol",
    Status.TIME_LIMIT: "Reached the time limit; raise max_time or tol",
    Status.STALLED: "Stalled, as no step lowers the cost; raise tol, or check the gradient",
    Status.NOT_FINITE: "The cost or its gradient became NaN or infinite",
    Status.CALLBACK: "Stopped by the callback",
    Status.INTERRUPTED: "Interrupted",
}
# After a stage that ends in one of these ways, a fit runs no further one.
HALTED = (Status.CALLBACK, Status.TIME_LIMIT, Status.INTERRUPTED)


class NotFiniteError(ArithmeticError):
    """Raised inside a step to end the iteration with the status "not finite"."""


@dataclass(frozen=True)
class Stopping:
    """When to end an iteration. The clock starts when this is made."""

    tol: float
    max_iter: int
    max_time: float | None = None
    callback: Callback | None = None
    started: float = field(default_factory=time.perf_counter)
    # Copies made for a fit's later stages share this, so a request to stop outlives its stage.
    requests: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_number(self.tol, "tol")
        check_count(self.max_iter, "max_iter", 0)
        if self.max_time is not None and self.max_time != math.inf:
            check_number(self.max_time, "max_time")
        if self.callback is not None and not callable(self.callback):
            raise ValueError(f"callback must be callable, but is {self.callback!r}.")

    def elapsed(self) -> float:
        """Return the seconds since the clock started."""
        return time.perf_counter() - self.started

    def is_out_of_time(self) -> bool:
        """Tell whether `max_time` has passed."""
        return self.max_time is not None and self.elapsed() >= self.max_time

    def is_met(self, state: Iterate) -> bool:
        """Tell whether `state` counts as converged."""
        return state.stationarity <= self.tol and not state.doubt

    def verdict(self, state: Iterate) -> Status | None:
        """Report `state` to the callback, and return why to stop there, if at all."""
        try:
            halted = state.n_iter > 0 and self.callback is not None and self.callback(state)
        except StopIteration:
            halted = True
        if halted:
            self.requests.append(state.n_iter)
        if not math.isfinite(state.fun):
            return Status.NOT_FINITE
        if self.is_met(state):
            return Status.CONVERGED
        if self.requests:
            return Status.CALLBACK
        if state.n_iter >= self.max_iter:
            return Status.ITERATION_LIMIT
        if self.is_out_of_time():
            return Status.TIME_LIMIT
        return None


def drive(
    steps: Iterator[Iterate],
    stopping: Stopping,
    finish: Callable[[Iterate], Iterate] = lambda state: state,
) -> Result:
    """Run `steps`, which yields the start and then each iterate, until `stopping` ends it.

    A method that can get no further just returns. `finish` turns the last iterate into the one
    to report, for instance by making it feasible.
    """
    state = next(steps)
    records: list[dict[str, float]] = []
    try:
        while True:
            records.append(_record(state, stopping.elapsed()))
            if (status := stopping.verdict(state)) is not None:
                break
            if (following := next(steps, None)) is None:
                status = Status.STALLED
                break
            n_iter = state.n_iter + 1
            state = following if following.n_iter == n_iter else replace(following, n_iter=n_iter)
    except NotFiniteError:
        status = Status.NOT_FINITE
    except KeyboardInterrupt:
        status = Status.INTERRUPTED
    final = finish(state)
    if stopping.is_met(final) and status in (Status.STALLED, Status.ITERATION_LIMIT):
        status = Status.CONVERGED
    result = Result(
        x=final.x,
        fun=final.fun,
        status=status,
        message=f"{_ADVICE[status]} (residual {final.stationarity:.1e}, tol {stopping.tol:.1e}, "
        f"{state.n_iter} iterations). {final.doubt}".rstrip(),
        n_iter=state.n_iter,
        n_evals=final.n_evals or state.n_iter + 1,
        stationarity=final.stationarity,
        feasibility=final.feasibility,
        history=_tabulate(records),
        distance=final.distance,
    )
    if status is Status.INTERRUPTED:
        raise Interrupted(result)
    return result


def until_interrupted(iterate: Callable[..., Result], *args: Any) -> Result:
    """Return an iteration's result, also after Ctrl-C, which `record_result` raises again."""
    try:
        return iterate(*args)
    except Interrupted as interrupt:
        return interrupt.result


def _tabulate(records: list[dict[str, float]]) -> np.recarray[Any, Any]:
    fields = [(name, np.int64 if name == "n_evals" else np.float64) for name in records[0]]
    return np.array([tuple(record.values()) for record in records], fields).view(np.recarray)


def _record(state: Iterate, seconds: float) -> dict[str, float]:
    return {
        "fun": state.fun,
        "stationarity": state.stationarity,
        "feasibility": state.feasibility,
        "n_evals": state.n_evals or state.n_iter + 1,
        "time": seconds,
        **state.extra,
    }
