"""Canonical correlations between men's exercises and their bodies, in Linnerud's data."""

import numpy as np
from sklearn.datasets import load_linnerud

import stiefeldl

X, Y = load_linnerud(return_X_y=True)
covariance, order = np.cov(X.T, Y.T), np.array([2.0, 1])
within_x, between, within_y = covariance[:3, :3], covariance[:3, 3:], covariance[3:, 3:]


def cost(x):
    U, V = x
    return -np.vdot(U, between @ V * order), [-between @ V * order, -between.T @ U * order]


factors = [stiefeldl.Stiefel(3, 2, B=within_x), stiefeldl.Stiefel(3, 2, B=within_y)]
U, V = stiefeldl.minimize(cost, manifold=stiefeldl.Product(factors), random_state=0).x
print("Canonical correlations:", np.diag(U.T @ between @ V).round(4))
