"""Where the default solver's preconditioner comes from: the steps, the objective or the user."""

from collections.abc import Callable

import numpy as np

from stiefeldl.manifold.curvature.families import Family
from stiefeldl.manifold.geometry.frame import Frame
from stiefeldl.manifold.geometry.point import join, split
from stiefeldl.validation import Array

# Old secants fade by this a step. A long run remembers this share of itself, if that is more, and
# learns from only about this many of its latest steps.
_FADING = 0.8
_MEMORY_SHARE = 0.25
_SAMPLES = 40
# A run can near an exact zero without end. Below this, the square of ⟨s, y⟩ would underflow.
_LEAST_BEND = 1e-150
# Measured curvature costs an evaluation, and holds only while no angle changes by more than this.
# So it is bought after the second such step, which easy problems never need, and then every sixth.
_SHORT_STEP = 0.1
_FIRST_MEASURE = 2
_MEASURE_EVERY = 6

# A user's map from a point and a gradient there to a step, all as the solvers hold them.
Preconditioner = Callable[[Array, Array], Array]


class Scaling:
    """A positive definite estimate of the inverse Hessian, in the coordinates at `point`.

    `has_unit` tells whether it gives a step's length as well as its direction, and `keeps_tangent`
    whether it maps the tangent space to itself.
    """

    has_unit, keeps_tangent = False, True
    point: Frame

    def __call__(self, vector: Array) -> Array:
        raise NotImplementedError

    def learn(self, pair: Array, bend: float) -> bool:
        """Take in the s and y that led to `point`, and ⟨s, y⟩. Tell whether the map changed."""
        return True


class Learned(Scaling):
    """Fitted to the steps taken, within the manifold's own family."""

    def __init__(self, family: Family, radian: Array | float) -> None:
        self.family = family
        # Until it has learned better, a product's factors are alike in radians.
        self.first = np.square(radian / np.max(radian))
        self.n_steps = self.last_sample = 0

    def __call__(self, vector: Array) -> Array:
        return self.family(vector) if self.has_unit else self.first * vector

    def learn(self, pair: Array, bend: float) -> bool:
        self.n_steps += 1
        gap = self.n_steps - self.last_sample
        if abs(bend) < _LEAST_BEND or gap < self.n_steps // _SAMPLES:
            return False
        fading = max(_FADING, 1 - 1 / (_MEMORY_SHARE * self.n_steps)) ** gap
        self.family.add(pair, fading, 1 / abs(bend))
        self.has_unit, self.last_sample = True, self.n_steps
        has_changed = self.family.refit(self.point, self.n_steps)
        self.keeps_tangent = self.family.keeps_tangent
        return has_changed


class Supplied(Scaling):
    """The objective's estimate at each point, corrected now and then by a measurement."""

    has_unit = True

    def __init__(self, measure_pairs: Callable[[Frame], Array | None]) -> None:
        self.measure_pairs = measure_pairs
        self.correction: Array | float = 1.0
        self.n_short, self.is_due = 0, False

    def __call__(self, vector: Array) -> Array:
        if self.is_due:  # and only now, as the run might have ended
            assert self.point.curvature is not None
            pairs, self.is_due = self.measure_pairs(self.point), False
            self.correction = 1.0 if pairs is None else pairs / self.point.curvature.pairs
        return newton_step(self.point, vector, self.correction)

    def learn(self, pair: Array, bend: float) -> bool:
        if np.abs(pair[0]).max() < _SHORT_STEP:
            self.n_short += 1
            self.is_due |= self.n_short % _MEASURE_EVERY == _FIRST_MEASURE
        return True


class Preconditioned(Scaling):
    """A user's map from a point and a gradient there to a step."""

    def __init__(self, preconditioner: Preconditioner) -> None:
        self.preconditioner, self.is_new = preconditioner, True

    def __call__(self, vector: Array) -> Array:
        point = self.point
        step = point.as_step(self.preconditioner(point.W, point.as_gradient(vector)))
        if self.is_new and vector.any() and not vector.dot(step) > 0:
            raise ValueError(
                "The preconditioner is not positive definite: ⟨V, P(V)⟩ is not above 0."
            )
        self.is_new = False
        return step


def newton_step(point: Frame, gradient: Array, correction: Array | float = 1.0) -> Array:
    """Divide coordinates by the objective's curvature estimate."""
    assert point.curvature is not None
    pairs, columns = point.curvature
    rotation, outside = split(gradient, point.W.shape, point.W.dtype)
    return join(rotation / (correction * pairs), None if outside is None else outside / columns)
