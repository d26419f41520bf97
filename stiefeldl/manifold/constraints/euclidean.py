"""A factor with no constraint."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from stiefeldl.manifold.constraints.manifold import Manifold, field_of
from stiefeldl.manifold.curvature.families import EntryScaling, Family
from stiefeldl.manifold.frames import PROBE_DISTANCE, Probe
from stiefeldl.manifold.geometry import norm
from stiefeldl.manifold.lazy import lazy
from stiefeldl.manifold.objective import Point
from stiefeldl.validation import Array, check_count


class Euclidean(Manifold):
    """Any array of a given shape: a free factor of a `Product`.

    Distances are relative to the array's norm, or absolute where that is below 1.

    Parameters
    ----------
    *shape : int
    dtype : {float, complex}, default float

    Examples
    --------
    >>> Euclidean(3, 2).random_point(0).shape
    (3, 2)
    """

    is_bounded = False

    def __init__(self, *shape: int, dtype: DTypeLike = float) -> None:
        self.shape = tuple(check_count(side, "Each side of the shape") for side in shape)
        self.dtype = field_of(dtype)
        self.size = math.prod(self.shape) * self.dtype.itemsize // 8

    def __repr__(self) -> str:
        return self._signature(*self.shape)

    def enter(self, x: Array) -> Array:
        return super().enter(x).ravel().view(np.float64)

    def leave(self, W: Array) -> Array:
        return W.view(self.dtype).reshape(self.shape).copy()

    def point(self, W: Array, value: float, gradient: Array) -> Point:
        return _Free(W, value, gradient)

    def project(self, W: Array, name: str) -> Array:
        return W

    def family(self) -> Family:
        return EntryScaling(self.size)

    def feasibility(self, x: Array) -> float:
        return 0.0


@dataclass(frozen=True)
class _Free(Point):
    """A flat real vector, which is its own coordinates."""

    @lazy
    def coordinates(self) -> Array:
        return self.gradient

    @lazy
    def infeasibility(self) -> float:
        return 0.0

    @lazy
    def units(self) -> float:
        return max(norm(self.W), 1.0)

    def tangent(self, vector: Array) -> Array:
        return vector

    def random_step(self, generator: np.random.Generator) -> Array:
        return generator.standard_normal(self.W.size)

    def displacement(self, step: Array) -> Array:
        return step

    def as_step(self, D: Array) -> Array:
        return D

    def limit(self, step: Array) -> float:
        return 1.0

    def move(self, step: Array) -> Array:
        return self.W + step

    def as_probe(self) -> Probe:
        size = self.gradient_norm
        return Probe(size, self.units * size / PROBE_DISTANCE, size)

    def residual(self, probe: Probe) -> float:
        """The whole gradient vanishes at the optimum, so only the probe can give it a unit."""
        return self.gradient_norm and self.gradient_norm / max(self.gradient_norm, probe.floor)
