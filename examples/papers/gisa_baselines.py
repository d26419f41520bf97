"""The earlier ways to minimise (x − y)²/2 + α|x|^p that Zuo et al. (ICCV 2013) compare with."""

import numpy as np

# Keeps the weights of the reweighted methods finite at zero.
EPSILON = 1e-8


def soft_threshold(y, alpha):
    return y - np.clip(y, -alpha, alpha)


def irls(y, alpha, p, n_iter=200):
    """Iteratively reweighted least squares, from x = y."""
    x = y
    for _ in range(n_iter):
        x = y / (1 + alpha * p * (x * x + EPSILON) ** (p / 2 - 1))
    return x


def irl1(y, alpha, p, n_iter=200):
    """Iteratively reweighted ℓ1, from x = y."""
    x = y
    for _ in range(n_iter):
        x = soft_threshold(y, alpha * p * (np.abs(x) + EPSILON) ** (p - 1))
    return x


def itm(y, alpha, p, n_iter=200):
    """She's thresholding, which keeps the non-zero local minimum wherever there is one."""
    y = np.asarray(y)
    kept = np.abs(y) > (2 - p) * (alpha * p / (1 - p) ** (1 - p)) ** (1 / (2 - p))
    x = size = np.abs(y[kept])
    for _ in range(n_iter):
        x = size - alpha * p * x ** (p - 1)
    result = np.zeros_like(y)
    result[kept] = np.copysign(x, y[kept])
    return result


def look_up_table(alpha, p, reach, size=2000):
    """Krishnan and Fergus's table for |y| ≤ reach, filled by search; return its function of y."""
    grid = np.linspace(0, reach, size)
    best = grid[np.argmin((grid[:, None] - grid) ** 2 / 2 + alpha * grid**p, axis=1)]
    return lambda y: np.sign(y) * np.interp(np.abs(y), grid, best)
