"""A rotation and a free shift between two scans, of whose matches a fifth are wrong."""

import numpy as np

import stiefeldl

rng = np.random.default_rng(0)
manifold = stiefeldl.Product([stiefeldl.Rotations(3), stiefeldl.Euclidean(3)])
rotation, shift = manifold.random_point(rng)
P = 10 * rng.standard_normal((500, 3))
Q = P @ rotation + shift + 0.01 * rng.standard_normal(P.shape)
Q[:100] = Q[rng.permutation(500)[:100]]


def robust_distance(x):
    residuals = P @ x[0] + x[1] - Q
    lengths = np.sqrt(np.sum(residuals**2, axis=1, keepdims=True) + 0.03**2)
    return lengths.sum(), [P.T @ (residuals / lengths), np.sum(residuals / lengths, axis=0)]


R, t = stiefeldl.minimize(robust_distance, [np.eye(3), np.zeros(3)], manifold=manifold).x
print(f"Errors: rotation {abs(R - rotation).max():.0e}, shift {abs(t - shift).max():.0e}")
