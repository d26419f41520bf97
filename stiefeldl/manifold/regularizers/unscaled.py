"""The default solver's curvature for a cost that is smooth only piece by piece."""

import numpy as np

from stiefeldl.manifold.constraints.product import Joint
from stiefeldl.manifold.curvature.inverse_hessian import InverseHessian
from stiefeldl.manifold.curvature.scaling import Preconditioner, Scaling
from stiefeldl.manifold.evaluator import Evaluator
from stiefeldl.manifold.geometry.frame import Frame, Probe
from stiefeldl.validation import Array

# Older secants than this many describe other pieces.
_MEMORY = 20


class _ByFactor(Scaling):
    """The identity, but that a product's factors are weighed by their probed stiffness."""

    keeps_tangent = False  # over so many secants, the tangent space turns too far

    def __init__(self, cost: Evaluator) -> None:
        self.cost, self.probe = cost, Probe()
        self.weights: Array | float = 1.0

    def __call__(self, vector: Array) -> Array:
        if isinstance(self.point, Joint) and self.probe is not self.cost.probe:
            self.probe = self.cost.probe
            bends = np.array([part.stiffness / part.radian**2 for part in self.probe.parts])
            bends = np.where(bends > 0, bends, bends.max() or 1)
            sizes = [cut.stop - cut.start for cut in self.point.cuts]
            self.weights = np.repeat(bends.min() / bends, sizes)
        return vector * self.weights


class Unscaled(Evaluator):
    """Gives plain L-BFGS, as a learned scaling is misled each time that an entry meets a kink."""

    def _estimate(
        self, point: Frame, memory: int | None, preconditioner: Preconditioner | None
    ) -> InverseHessian:
        if preconditioner is not None:
            return super()._estimate(point, memory, preconditioner)
        return InverseHessian(_ByFactor(self), point, _MEMORY if memory is None else memory)
