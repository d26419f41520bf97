"""Several constraints at once."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from stiefeldl.manifold.constraints.manifold import Manifold
from stiefeldl.manifold.curvature.families import Family, JointScaling
from stiefeldl.manifold.frames import Probe
from stiefeldl.manifold.lazy import lazy
from stiefeldl.manifold.objective import Point
from stiefeldl.validation import Array


class Product(Manifold):
    """Several manifolds at once. A point, and a gradient, is a list with an entry for each.

    Parameters
    ----------
    manifolds : sequence of manifolds

    Examples
    --------
    >>> from stiefeldl import Euclidean, Rotations
    >>> [part.shape for part in Product([Rotations(3), Euclidean(3)]).random_point(0)]
    [(3, 3), (3,)]
    """

    def __init__(self, manifolds: Sequence[Manifold]) -> None:
        self.manifolds = list(manifolds) if isinstance(manifolds, Sequence) else []
        if not self.manifolds or not all(isinstance(m, Manifold) for m in self.manifolds):
            raise ValueError(
                f"Product takes a list of stiefeldl's manifolds, such as [Rotations(3), "
                f"Euclidean(3)], but got {manifolds!r}."
            )
        self.shape = tuple(manifold.shape for manifold in self.manifolds)
        self.dtype = np.result_type(*(manifold.dtype for manifold in self.manifolds))
        self.is_bounded = all(manifold.is_bounded for manifold in self.manifolds)
        ends = list(itertools.accumulate((m.size for m in self.manifolds), initial=0))
        self.size, self.cuts = ends[-1], [slice(*pair) for pair in itertools.pairwise(ends)]

    def __repr__(self) -> str:
        return f"Product({self.manifolds})"

    def _each(self, parts: Any) -> Iterator[tuple[Manifold, Any]]:
        return zip(self.manifolds, parts, strict=True)

    def _named(self, x: Any, name: str) -> Iterator[tuple[Manifold, Any, str]]:
        if not isinstance(x, list | tuple) or len(x) != len(self.manifolds):
            found = f"has {len(x)} entries" if isinstance(x, list | tuple) else "is not a list"
            raise ValueError(
                f"{name} must be a list of {len(self.manifolds)} arrays, one for each factor of "
                f"{self}, but {found}."
            )
        return ((m, part, f"{name}[{i}]") for i, (m, part) in enumerate(self._each(x)))

    def validate(self, x: Any, name: str) -> list[Any]:
        return [m.validate(part, label) for m, part, label in self._named(x, name)]

    def conform(self, x: Any, name: str) -> list[Any]:
        return [m.conform(part, label) for m, part, label in self._named(x, name)]

    def project(self, W: Any, name: str) -> list[Any]:
        return [m.project(part, label) for m, part, label in self._named(W, name)]

    def enter(self, x: Any) -> list[Any]:
        return [m.enter(part) for m, part in self._each(x)]

    def leave(self, W: Any) -> list[Any]:
        return [m.leave(part) for m, part in self._each(W)]

    def enter_gradient(self, G: Any) -> list[Any]:
        return [m.enter_gradient(part) for m, part in self._each(G)]

    def leave_gradient(self, G: Any) -> list[Any]:
        return [m.leave_gradient(part) for m, part in self._each(G)]

    def point(self, W: Any, value: float, gradient: Any) -> Point:
        parts = [m.point(w, value, g) for (m, w), g in zip(self._each(W), gradient, strict=True)]
        return _Joint(W, value, gradient, None, parts, self.cuts)

    def draw(self, generator: np.random.Generator) -> list[Any]:
        return [manifold.draw(generator) for manifold in self.manifolds]

    def reflect(self, W: Any) -> list[Any] | None:
        for i, (manifold, part) in enumerate(self._each(W)):
            if (reflected := manifold.reflect(part)) is not None:
                return [*W[:i], reflected, *W[i + 1 :]]
        return None

    def vet(self, point: Any, evaluate: Callable[[Any], Any]) -> None:
        for i, (manifold, part) in enumerate(self._each(point.parts)):

            def alone(W: Any, i: int = i) -> Point:
                return evaluate([*point.W[:i], W, *point.W[i + 1 :]]).parts[i]

            manifold.vet(part, alone)

    def family(self) -> Family:
        return JointScaling([manifold.family() for manifold in self.manifolds], self.cuts)

    def feasibility(self, x: Any) -> float:
        return max(manifold.feasibility(part) for manifold, part in self._each(x))


@dataclass(frozen=True)
class _Joint(Point):
    """The factors' points, and where each one's coordinates lie."""

    parts: Sequence[Point] = ()
    cuts: Sequence[slice] = ()

    def _each(self, vector: Array) -> list[tuple[Point, Array]]:
        return [(part, vector[cut]) for part, cut in zip(self.parts, self.cuts, strict=True)]

    @lazy
    def coordinates(self) -> Array:
        return np.concatenate([part.coordinates for part in self.parts])

    @lazy
    def gradient_norm(self) -> float:
        return math.hypot(*(part.gradient_norm for part in self.parts))

    @lazy
    def infeasibility(self) -> float:
        return max(part.infeasibility for part in self.parts)

    @property
    def is_feasible(self) -> bool:
        return True

    @lazy
    def radial(self) -> float:
        return sum(part.radial for part in self.parts)

    @lazy
    def units(self) -> Array:
        return np.concatenate([np.broadcast_to(p.units, p.coordinates.shape) for p in self.parts])

    @property
    def peak(self) -> float:
        return max(part.peak for part in self.parts)

    def scaled(self, factor: float) -> Self:
        parts = [part.scaled(factor) for part in self.parts]
        gradient: Any = [part.gradient for part in parts]
        return replace(self, value=factor * self.value, gradient=gradient, parts=parts)

    def tangent(self, vector: Array) -> Array:
        return np.concatenate([part.tangent(own) for part, own in self._each(vector)])

    def random_step(self, generator: np.random.Generator) -> Array:
        return np.concatenate([part.random_step(generator) for part in self.parts])

    def displacement(self, step: Array) -> list[Any]:
        return [part.displacement(own) for part, own in self._each(step)]

    def as_gradient(self, vector: Array) -> list[Any]:
        return [part.as_gradient(own) for part, own in self._each(vector)]

    def as_step(self, D: Any) -> Array:
        return np.concatenate([part.as_step(own) for part, own in zip(self.parts, D, strict=True)])

    def since(self, earlier: Any) -> Array:
        return np.concatenate([a.since(b) for a, b in zip(self.parts, earlier.parts, strict=True)])

    def limit(self, step: Array) -> float:
        return min(part.limit(own) for part, own in self._each(step))

    def move(self, step: Array) -> list[Any]:
        return [part.move(own) for part, own in self._each(step)]

    def as_probe(self) -> Probe:
        probes = [part.as_probe() for part in self.parts]
        return Probe(probes, math.hypot(*(probe.ceiling for probe in probes)), self.gradient_norm)

    def residual(self, probe: Probe) -> float:
        """Each factor is measured in its own unit, and the worst counts."""
        probes = probe.floor or [Probe()] * len(self.parts)
        return max(part.residual(own) for part, own in zip(self.parts, probes, strict=True))
