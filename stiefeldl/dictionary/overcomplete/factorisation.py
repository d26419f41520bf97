"""The state that the overcomplete learners iterate on: X ≈ CD, with sparse codes C."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from stiefeldl.blocks import for_each, row_slices
from stiefeldl.coding.greedy import Pursuit
from stiefeldl.coding.supports import Supports, subtract_codes
from stiefeldl.validation import Array

# A block's correlations with a few hundred atoms then stay in the L2 cache.
_BLOCK_LENGTH = 512


@dataclass
class Factorisation:
    """Samples X near unit scale, atoms D, codes C and the residual X − CD, all in one dtype.

    The model is ½‖X − CD‖² + penalty·‖C‖₀, with at most `count` atoms a sample. Every update
    leaves `residual` current.
    """

    X: Array
    atoms: Array
    count: int
    penalty: float = 0.0
    n_jobs: int | None = None
    codes: Supports = field(init=False)
    residual: Array = field(init=False)

    def __post_init__(self) -> None:
        self.count = min(self.count, *self.atoms.shape)
        self.codes = Supports.empty(len(self.X), self.count, self.X.dtype)
        self.residual = self.X.copy()

    @cached_property
    def energy(self) -> float:
        """The mean squared length of a sample, or 1 if all are zero."""
        return float(np.vdot(self.X, self.X)) / len(self.X) or 1.0

    def objective(self) -> float:
        """Return the model's cost."""
        squares = np.einsum("ij,ij->i", self.residual, self.residual).sum(dtype=np.float64)
        return float(squares) / 2 + self.penalty * int(self.codes.counts.sum())

    def sparse_codes(self) -> Any:
        """Return C as a CSR array."""
        return self.codes.sparse(len(self.atoms))

    def pursuit(self, max_error: float = 0.0) -> Pursuit:
        """Return the greedy coder (OLS) for this model and the current atoms."""
        return Pursuit(
            self.atoms, self.count, ols=True, max_error=max_error, min_gain=2 * self.penalty
        )

    def update_rows(self, update: Callable[[Array, Array, Supports], object]) -> None:
        """Call `update(X, residual, codes)` on views of each block, then refresh the residual."""

        def task(rows: slice) -> None:
            codes = Supports(*(part[rows] for part in self.codes))
            update(self.X[rows], self.residual[rows], codes)
            subtract_codes(self.X[rows], self.atoms, self.residual[rows], *codes)

        for_each(task, row_slices(len(self.X), _BLOCK_LENGTH), self.n_jobs)

    def refresh(self) -> None:
        """Recompute the residual, after atoms or codes were set from outside."""
        self.update_rows(lambda *_: None)
