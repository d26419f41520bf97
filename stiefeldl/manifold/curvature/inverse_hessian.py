"""The default solver's estimate of the inverse Hessian: L-BFGS on top of a scaling."""

import numpy as np

from stiefeldl.manifold.curvature.scaling import Scaling
from stiefeldl.manifold.curvature.secants import Secants
from stiefeldl.manifold.geometry.frame import Frame
from stiefeldl.validation import Array, check_count

# As many secants are kept as fill this many entries, which take no longer than a step's overhead.
_SECANT_ENTRIES = 20_000
# The bounds on their number. With two, a graph's embedding takes a third more steps.
_FEWEST_SECANTS = 3
_MOST_SECANTS = 40


class InverseHessian:
    """Maps the gradient at `scaling.point` to a step."""

    def __init__(self, scaling: Scaling, point: Frame, memory: int | None) -> None:
        self.scaling = scaling
        self.secants = Secants(_memory(memory, point), point.coordinates.size)
        self.stretch: float | None = None

    def step(self, point: Frame) -> Array:
        """Return the quasi-Newton step."""
        gradient = self.enter(point, point.coordinates)
        if self.stretch is None and self.secants:
            self.stretch = self.secants.stretch(self.scaling, gradient.shape)
        return self.leave(point, self.secants.step(gradient, self.scaling, self.stretch))

    def enter(self, point: Frame, vector: Array) -> Array:
        """Return coordinates at `point` as the secants and the scaling hold them."""
        return vector

    def leave(self, point: Frame, vector: Array) -> Array:
        """Undo `enter`."""
        return vector

    @property
    def has_unit(self) -> bool:
        """Whether it gives a step's length as well as its direction."""
        return self.scaling.has_unit or bool(self.secants)

    def learn(self, before: Frame, point: Frame, step: Array, beyond: float) -> tuple[Array, float]:
        """Take in the secant that ends at `point`, and return its s and ⟨s, y⟩.

        It starts past `before`, by the share `beyond` of the last secant.
        """
        secants, self.scaling.point = self.secants, point
        old, new = self.enter(before, before.coordinates), self.enter(point, point.coordinates)
        step, pair = self.enter(point, step), secants.next_pair()
        s, y = pair[0], pair[1]
        if beyond:
            np.multiply(secants.pairs[:, secants.newest], -beyond, out=pair)
            s += step
            y += new
            y -= old
        else:
            s[:] = step
            np.subtract(new, old, out=y)
        bend = secants.keep()
        if self.scaling.learn(pair, bend):
            self.stretch = None
        return self.leave(point, s), bend


def _memory(memory: int | None, point: Frame) -> int:
    if memory is not None:
        return check_count(memory, "memory")
    if point.curvature is not None:
        return _FEWEST_SECANTS
    size = point.coordinates.size
    fewest = 1 if point.is_long_stack else _FEWEST_SECANTS  # there, more save no steps
    return min(max(_SECANT_ENTRIES // size, fewest), _MOST_SECANTS, 2 * size)
