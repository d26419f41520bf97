"""Inputs and peers that several benchmarks share."""

import numpy as np
import pymanopt

import stiefeldl
from benchmarks.harness import data_path


def image(name):
    return stiefeldl.read_image(data_path("images", f"{name}.png"))


def patches(name, size, remove_mean=False):
    return stiefeldl.Patches(image(name), size, remove_mean=remove_mean, peak=255)[:]


def numpy_l3(X):
    """The ℓ3 cost as a careful NumPy user writes it: value and gradient from two products."""

    def fun(W):
        Z = X @ W
        Z *= np.abs(Z)
        gradient = X.T @ Z / -len(X)
        return np.vdot(W, gradient) / 3, gradient

    return fun


class _Reached(Exception):
    pass


def pymanopt_cg(fun, start, reached, max_iterations):
    """Run pymanopt's own CG, evaluating `fun` once a point, until `reached(W, value, gradient)`.

    Returns whether it got there, and the last point.
    """
    manifold, last = pymanopt.manifolds.Stiefel(*start.shape), [None]

    def evaluate(W):
        if last[0] is not W:
            last[:] = W, *fun(W)
        return last

    def gradient(W):  # asked for once an iteration, at the accepted point
        if reached(*evaluate(W)):
            raise _Reached
        return last[2]

    wrap = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold, wrap(lambda W: evaluate(W)[1]), euclidean_gradient=wrap(gradient)
    )
    optimizer = pymanopt.optimizers.ConjugateGradient(
        max_iterations=max_iterations, min_gradient_norm=0, max_cost_evaluations=np.inf, verbosity=0
    )
    try:
        return False, optimizer.run(problem, initial_point=start).point
    except _Reached:
        return True, last[0]


def principal_axes(X):
    return np.ascontiguousarray(np.linalg.eigh(X.T @ X)[1][:, ::-1])
