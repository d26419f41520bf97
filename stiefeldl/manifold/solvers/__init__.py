"""The solvers of `minimize`.

A solver is a generator `solver(cost, start, **options)` that yields one `Point` an iteration, and
returns when it can get no further. Everything else is the driver's job.
"""

from collections.abc import Callable, Iterator

from stiefeldl.manifold.objective import Point
from stiefeldl.manifold.solvers.cg import cg
from stiefeldl.manifold.solvers.msp import msp
from stiefeldl.manifold.solvers.pencf import pencf
from stiefeldl.manifold.solvers.pennmf import pennmf
from stiefeldl.manifold.solvers.pennmf_plain import pennmf_plain

Solver = Callable[..., Iterator[Point]]

SOLVERS: dict[str, Solver] = {
    "pennmf": pennmf,
    "pennmf-plain": pennmf_plain,
    "pencf": pencf,
    "msp": msp,
    "gpm": msp,
    "cg": cg,
}
