"""Is a point a minimum? Newton's method on the dense Hessian looks for a lower one nearby."""

import numpy as np
from scipy.linalg import block_diag

from benchmarks.trials.smooth.problems import H

# A point is wrong if the minimum is this far off: ten times what the default `tol` promises.
TOO_FAR = 1e-3
# Values are trusted to this share of the cost's size, and curvatures to this share of the largest.
_ROUNDING, _FLAT = 1e-13, 1e-10
_DIFFERENCE, _LONGEST_STEP, _NEWTON_STEPS = 1e-5, 0.02, 20


class _Chart:
    """A problem on flat real vectors, with each free factor in its natural unit."""

    def __init__(self, problem):
        self.fun, self.factors = problem.fun, problem.factors
        sizes = [np.prod(f.shape) * (1 + (f.dtype is complex)) for f in self.factors]
        self.cuts = np.cumsum(sizes)[:-1]
        self.units = np.repeat([f.unit for f in self.factors], sizes)

    def flat(self, parts):
        pairs = zip(self.factors, parts, strict=True)
        return np.concatenate([np.array(x, f.dtype).ravel().view(float) for f, x in pairs])

    def parts(self, vector):
        pairs = zip(self.factors, np.split(vector, self.cuts), strict=True)
        return [v.view(f.dtype).reshape(f.shape) for f, v in pairs]

    def evaluate(self, x):
        value, gradients = self.fun(self.parts(x))
        return value, self.flat(gradients) * self.units

    def move(self, x, step):
        pairs = zip(self.factors, self.parts(x + step * self.units), strict=True)
        return self.flat([f.nearest(f.nearest(part)) for f, part in pairs])

    def basis(self, x):
        """Return the tangent space as rows: the null space of the constraints' Jacobian."""
        blocks = []
        for factor, W in zip(self.factors, self.parts(x), strict=True):
            axes = np.eye(W.size * (1 + (factor.dtype is complex)))
            if factor.kind == "free":
                blocks.append(axes)
                continue
            change = _products(factor, W, _image(factor, axes.view(W.dtype).reshape(-1, *W.shape)))
            jacobian = change.reshape(len(axes), -1).view(float)
            values, vectors = np.linalg.eigh(jacobian @ jacobian.T)
            blocks.append(vectors[:, values < 1e-9 * values[-1]].T)
        return block_diag(*blocks)

    def lagrangian_gradient(self, x, multipliers):
        parts = self.parts(x)
        gradients = self.fun(parts)[1]
        return self.units * self.flat(
            G if f.kind == "free" else G - _image(f, W) @ M
            for f, W, G, M in zip(self.factors, parts, gradients, multipliers, strict=True)
        )

    def model(self, x):
        """Return the multipliers, and the eigenvalues and eigenvectors of the Hessian."""
        parts, basis = self.parts(x), self.basis(x)
        multipliers = list(map(_products, self.factors, parts, self.fun(parts)[1]))
        changes = [
            self.lagrangian_gradient(x + step, multipliers)
            - self.lagrangian_gradient(x - step, multipliers)
            for step in _DIFFERENCE * basis * self.units
        ]
        hessian = basis @ np.array(changes).reshape(basis.shape).T / (2 * _DIFFERENCE)
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        return multipliers, values, vectors.T @ basis


def _image(factor, W):
    return W if factor.B is None else factor.B @ W


def _products(factor, W, V):
    """Return sym(WᴴV), or its diagonal for unit columns."""
    M = H(W) @ V
    M = (M + H(M)) / 2
    return M * np.eye(M.shape[-1]) if factor.kind == "oblique" else M


def is_minimum(problem, parts, too_far=TOO_FAR):
    """Tell whether a local minimum lies within `too_far` of a point."""
    chart = _Chart(problem)
    x = start = chart.move(chart.flat(parts), 0)
    first, gradient = chart.evaluate(x)
    nearby = first  # the least value within reach: steps also drift along a symmetry
    for _ in range(_NEWTON_STEPS):
        multipliers, curvatures, axes = chart.model(x)
        if not len(axes):
            return True
        # At a degenerate minimum, as of x⁴, only a gradient some way off tells the cost's size.
        beside = chart.move(x, _LONGEST_STEP * axes.sum(axis=0) / np.sqrt(len(axes)))
        bend = np.linalg.norm(chart.evaluate(beside)[1] - gradient) / _LONGEST_STEP
        size = abs(first) + np.linalg.norm(gradient) + max(abs(curvatures).max(), bend)
        slopes = axes @ chart.lagrangian_gradient(x, multipliers)
        # Levenberg's damping keeps the step off the directions of a symmetry.
        damped = abs(curvatures) + np.linalg.norm(slopes) + _FLAT * size
        step = -(slopes / damped) @ axes if size else 0 * x
        length = np.linalg.norm(step)
        x = chart.move(x, step * _LONGEST_STEP / max(length, _LONGEST_STEP))
        value = chart.evaluate(x)[0]
        if np.linalg.norm((x - start) / chart.units) <= too_far:
            nearby = min(nearby, value)
        elif value < nearby - _ROUNDING * size:
            return False
        if np.linalg.norm(slopes) <= _ROUNDING * size or length < 1e-10:
            break
    # A saddle falls along its least curvature, and an inflection along a flat one. The stiffer
    # directions are relaxed after the step, since a valley may bend.
    for least, direction in zip(curvatures[:3], axes, strict=False):
        stiff = curvatures > max(10 * abs(least), 1e-6 * size)
        for length in (_LONGEST_STEP, -_LONGEST_STEP) * bool(least < 1e-4 * size):
            y = chart.move(x, length * direction)
            for _ in range(3):
                if chart.evaluate(y)[0] < value - 10 * _ROUNDING * size:
                    return False
                slopes = axes[stiff] @ chart.lagrangian_gradient(y, multipliers)
                y = chart.move(y, -(slopes / curvatures[stiff]) @ axes[stiff])
    return True
