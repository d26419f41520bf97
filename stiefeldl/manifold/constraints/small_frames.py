"""The geometry of a long stack of small factors, held with the stack's axis last.

A product is then a few passes along that axis, where `matmul` would call BLAS once a factor. The
coordinates are the entries of the tangent vector itself.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from stiefeldl.manifold.constraints.manifold import gaussian
from stiefeldl.manifold.frames import PROBE_DISTANCE, Probe
from stiefeldl.manifold.geometry import MAX_STEP, identity, inner, inverse_root
from stiefeldl.manifold.lazy import lazy
from stiefeldl.manifold.objective import Point
from stiefeldl.validation import Array

# Entries worked on at a time, so that a chain of products stays in cache however long the stack.
_BLOCK_ENTRIES = 40_000


def _blocks(A: Array) -> list[tuple[Any, slice]]:
    length = math.ceil(A.shape[2] / math.ceil(A.size / _BLOCK_ENTRIES))
    return [(..., slice(start, start + length)) for start in range(0, A.shape[2], length)]


def _cross(A: Array, B: Array) -> Array:
    return np.einsum("ijk,ilk->jlk", A.conj(), B)


def _times(A: Array, B: Array) -> Array:
    return A * B if len(B) == 1 else np.einsum("ijk,jlk->ilk", A, B)


def _factor_squares(A: Array) -> Array:
    return np.einsum("ijk,ijk->k", A.conj(), A).real


def _largest_norm(A: Array) -> float:
    return math.sqrt(_factor_squares(A).max())


def _excess(W: Array) -> Array:
    gram = _cross(W, W)
    gram -= identity(len(gram))[..., None]
    return gram


@dataclass(frozen=True)
class SmallFrames(Point):
    """Factors of shape (n, p), as an array of shape (n, p, k)."""

    span_only: bool = False
    is_long_stack = True

    @lazy
    def coordinates(self) -> Array:
        return self.as_step(self.gradient)

    @lazy
    def infeasibility(self) -> float:
        return max(_largest_norm(_excess(self.W[block])) for block in _blocks(self.W))

    @property
    def is_feasible(self) -> bool:
        return True

    def tangent(self, vector: Array) -> Array:
        return self.as_step(self.displacement(vector))

    def random_step(self, generator: np.random.Generator) -> Array:
        return self.as_step(gaussian(self.W.shape, self.W.dtype, generator))

    def displacement(self, step: Array) -> Array:
        return step.view(self.W.dtype).reshape(self.W.shape)

    def as_step(self, D: Array) -> Array:
        step = np.empty_like(self.W)
        for block in _blocks(step):
            W, inside = self.W[block], _cross(self.W[block], D[block])
            if not self.span_only and (len(inside) > 1 or W.dtype.kind == "c"):
                inside = (inside + inside.conj().swapaxes(0, 1)) * 0.5
            np.subtract(D[block], _times(W, inside), out=step[block])
        return step.ravel().view(np.float64)

    def limit(self, step: Array) -> float:
        if step.dot(step) <= MAX_STEP**2:
            return 1.0
        return min(1.0, MAX_STEP / _largest_norm(self.displacement(step)))

    def move(self, step: Array) -> Array:
        moved, D = np.empty_like(self.W), self.displacement(step)
        unit = identity(D.shape[1])[..., None]
        for block in _blocks(D):
            W = self.W[block] + D[block]
            if len(unit) == 1:
                np.multiply(W, 1 / np.sqrt(_factor_squares(W)), out=moved[block])
            else:
                moved[block] = _times(W, inverse_root(_excess(W), unit, _times, _largest_norm))
        return moved

    def as_probe(self) -> Probe:
        sizes = np.sqrt(_factor_squares(self.gradient))
        return Probe(sizes, self.slope / PROBE_DISTANCE, self.gradient_norm)

    def residual(self, probe: Probe) -> float:
        sizes = probe.units(np.sqrt(_factor_squares(self.gradient)))
        if sizes is None:
            return 0.0
        errors = _factor_squares(self.displacement(self.coordinates))
        whole, by_factor = errors.sum() / inner(sizes, sizes), inner(errors, 1 / sizes**2)
        return math.sqrt(max(whole, by_factor / len(sizes)))
