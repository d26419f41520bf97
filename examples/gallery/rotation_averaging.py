"""Recover 200 cameras' orientations from noisy rotations between pairs of them."""

import numpy as np
from scipy.spatial.transform import Rotation

import stiefeldl

rng, k = np.random.default_rng(0), 200
manifold = stiefeldl.Rotations(3, k=k)
truth, (i, j) = manifold.random_point(rng), rng.integers(k, size=(2, 2000))
measured = truth[i].mT @ truth[j] @ Rotation.from_rotvec(rng.normal(0, 0.05, (2000, 3))).as_matrix()


def misfit(R):
    residuals, gradient = R[j] - R[i] @ measured, np.zeros_like(R)
    np.add.at(gradient, j, 2 * residuals)
    np.add.at(gradient, i, -2 * residuals @ measured.mT)
    return np.sum(residuals**2), gradient


R = stiefeldl.minimize(misfit, manifold=manifold, n_starts=3, random_state=rng).x
offsets = Rotation.from_matrix(R @ truth.mT)  # all one rotation, which the data cannot tell
errors = np.degrees((offsets * offsets.mean().inv()).magnitude())
print(f"Mean error {errors.mean():.2f}°, from measurements that are about 4.6° off.")
