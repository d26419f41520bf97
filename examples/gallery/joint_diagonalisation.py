"""Separate mixed signals by making their lagged covariances diagonal together (SOBI)."""

import numpy as np
from matplotlib import pyplot as plt

import stiefeldl

t = np.arange(4000)
sources = np.column_stack([np.sin(t / 7), np.sign(np.sin(t / 17)), t / 61 % 1 - 0.5])
mixed = sources @ np.random.default_rng(0).standard_normal((3, 3))
mixed -= mixed.mean(axis=0)
lagged = np.array([mixed[lag:].T @ mixed[:-lag] / len(t) for lag in range(1, 30)])
lagged = (lagged + lagged.mT) / 2


def cost(W):
    images = lagged @ W
    diagonals = np.sum(W * images, axis=1, keepdims=True)
    return -np.sum(diagonals**2), -4 * np.sum(images * diagonals, axis=0)


manifold = stiefeldl.Stiefel(3, 3, B=np.cov(mixed.T))  # B does the whitening
found = mixed @ stiefeldl.minimize(cost, manifold=manifold, random_state=0).x
print("Correlation with each source:", abs(np.corrcoef(sources.T, found.T)[:3, 3:]).max(axis=1))
_, axes = plt.subplots(1, 2, figsize=(7, 2.5), layout="constrained")
for axis, title, signals in zip(axes, ["mixed", "separated"], [mixed, found], strict=True):
    axis.plot(signals[:300] / signals.std(axis=0) + [0, 5, 10])
    axis.set(title=title, yticks=[])
plt.savefig("joint_diagonalisation.png")
