"""Minimise your own cost: Brockett's, whose minimiser holds the eigenvectors in order."""

import numpy as np

import stiefeldl

generator = np.random.default_rng(0)
A = generator.standard_normal((100, 100))
A, weights = A + A.T, np.array([3.0, 2.0, 1.0])


def cost(W):
    half_gradient = A @ W * weights
    return np.sum(W * half_gradient), 2 * half_gradient


start = generator.standard_normal((100, 3))
print(f"gradient error {stiefeldl.check_gradient(cost, start):.0e}")

result = stiefeldl.minimize(cost, start)
print(result.message)
print("found:", np.diag(result.x.T @ A @ result.x), "exact:", np.linalg.eigvalsh(A)[:3])
