"""Costs and data with a known answer, shared by the tests."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.utils.estimator_checks import check_estimator

from stiefeldl import load, save


def orthonormal(rng, n, p):
    return np.linalg.qr(rng.standard_normal((n, p)))[0]


def brockett(rng, n, p):
    """Return tr(WᵀAWN) and its minimum, the weighted sum of the least eigenvalues."""
    eigenvalues, weights = np.arange(1.0, n + 1), np.arange(p, 0.0, -1)
    Q = orthonormal(rng, n, n)
    A = Q * eigenvalues @ Q.T
    return lambda W: (np.sum(W * (A @ W) * weights), 2 * A @ W * weights), eigenvalues[:p] @ weights


def lm_formula(X, W, m):
    Z = X @ W
    return -np.sum(np.abs(Z) ** m) / (m * len(X)), -X.T @ (np.abs(Z) ** (m - 1) * np.sign(Z)) / len(
        X
    )


def all_patches(image, size):
    windows = sliding_window_view(np.atleast_3d(image), (size, size), axis=(0, 1))
    return np.moveaxis(windows, 2, -1).reshape(windows.shape[0] * windows.shape[1], -1)


def sparse_signals(rng, n_samples, n_atoms, n_features, count):
    """Return samples that each mix `count` random unit atoms, and the atoms."""
    atoms = rng.standard_normal((n_atoms, n_features))
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    codes = np.zeros((n_samples, n_atoms))
    supports = rng.random(codes.shape).argsort(axis=1)[:, :count]
    np.put_along_axis(codes, supports, rng.standard_normal(supports.shape), axis=1)
    return codes @ atoms, atoms


def sources(rng, kind, shape):
    """Return independent codes of one kind, or of the kinds in a list by turns."""
    if not isinstance(kind, str):
        return np.hstack(
            [sources(rng, kind[j % len(kind)], (shape[0], 1)) for j in range(shape[1])]
        )
    density = {"sparse": 0.3, "crowded": 0.7, "rare": 0.005}.get(kind)
    if density is not None:
        return rng.standard_normal(shape) * (rng.random(shape) < density)
    if kind == "positive":
        return np.abs(sources(rng, "sparse", shape))
    return rng.choice([-1.0, 1.0], shape) if kind == "binary" else getattr(rng, kind)(size=shape)


def worst_angle(atoms, truth):
    """Return the degrees by which the worst found of the true unit atoms is missed."""
    return np.degrees(np.arccos(np.minimum(np.abs(atoms @ truth.T).max(axis=0), 1))).max()


def round_trip(model, folder):
    save(model, folder / "model.npz")
    return load(folder / "model.npz")


def failed_checks(estimator):
    results = check_estimator(estimator, on_fail=None, on_skip=None)
    assert len(results) > 30
    return {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
