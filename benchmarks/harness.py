"""Timing, real data and tables, for every benchmark."""

import os
import re
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# OpenBLAS and OpenMP threads spin this long after a call, against whoever is timed next.
_SETTLE_SECONDS = 0.2


# A ratio this near 1 is within the noise of timing.
_TIE = 1.15
STANDING = re.compile(r"<!-- standing: (.*) -->")
TARGET = re.compile(r" ?Target: .*?\*\*(?:met|missed)\*\*\.")


@dataclass
class Table:
    """One result: how it was measured, the figures, and what they say, wins and losses alike."""

    title: str
    method: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    verdict: str = ""
    standings: Sequence[str] = ()

    def __str__(self) -> str:
        rule = ["---", *["---:"] * (len(self.columns) - 1)]
        grid = "\n".join(f"| {' | '.join(row)} |" for row in [self.columns, rule, *self.rows])
        parts = [f"### {self.title}", self.method, grid, self.verdict]
        return "\n\n".join(filter(None, [*parts, "\n".join(self.standings)]))


def settle() -> None:
    """Wait until idle threads have stopped spinning."""
    time.sleep(_SETTLE_SECONDS)


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the median seconds of `repeats` calls, and the last result. Warm up beforehand."""
    settle()
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), result


def target(claim: str, measured: str, met: bool) -> str:
    """Word a verdict from the figures, for the benchmark's own output. The page leaves it out."""
    return f"Target: {claim}. Measured: {measured}, **{'met' if met else 'missed'}**."


def standing(work: str, peer: str, measured: str, lead: float) -> str:
    """Give a row to the page's first table. `lead` is above 1 where we are ahead."""
    outcome = "lead" if lead > _TIE else "**lose**" if lead < 1 / _TIE else "tie"
    return f"<!-- standing: {work} | {peer} | {measured} | {outcome} -->"


def speed(ratio: float) -> str:
    """Word our speed as a multiple of a peer's."""
    return f"{ratio:.{0 if ratio >= 10 else 1}f}× its speed"


def data_path(*parts: str) -> Path:
    """Return a path under the real data, laid out as data/README.md says."""
    path = Path(os.environ.get("STIEFELDL_DATA", "data"), *parts)
    if not path.exists():
        sys.exit(f"{path} is missing; set STIEFELDL_DATA, and see data/README.md.")
    return path


def report(*benchmarks: Callable[[], Iterable[Table]]) -> None:
    """Print the tables of the benchmarks named on the command line, or of all of them."""
    for benchmark in benchmarks:
        if benchmark.__name__ in sys.argv[1:] or not sys.argv[1:]:
            for table in benchmark():
                print(table, end="\n\n", flush=True)
