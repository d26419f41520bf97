"""Costs with a closed-form minimum, real or complex."""

import numpy as np

METHODS = ["pennmf", "pennmf-plain", "pencf", "msp", "gpm", "cg"]


def trace(A):
    def fun(W):
        image = A @ W
        return np.vdot(W, image).real, 2 * image

    return fun


def least_squares(P, Y):
    def fun(W):
        residual = P @ W - Y
        return np.vdot(residual, residual).real, 2 * P.conj().T @ residual

    return fun


def nearest(target, weight=1.0):
    return lambda W: (weight * np.sum(np.abs(W - target) ** 2), 2 * weight * (W - target))


def gaussian(rng, shape, dtype=float):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if dtype is complex else 0)


def hermitian(rng, n, dtype=float):
    A = gaussian(rng, (n, n), dtype)
    return A + A.conj().T


def off_span(W, basis):
    """Return about the angle between two subspaces."""
    return np.linalg.norm(W - basis @ (basis.conj().T @ W))
