"""w₀³ in a quadratic valley on the sphere. From above, its inflection looks like a minimum."""

import numpy as np

import stiefeldl


def trial(rng, **settings):
    """Return the family, whether the run converged and reached −1, and the evaluations."""
    n = rng.choice([3, 6, 12, 50])
    weights = np.r_[0, 0, np.geomspace(1, 10 ** rng.uniform(0, 3), n - 2)]

    def fun(w):
        gradient = 2 * weights * w
        gradient[0] = 3 * w[0] ** 2
        return w[0] ** 3 + weights @ w**2, gradient

    start = np.r_[rng.uniform(0.02, 0.2), 1, rng.normal(0, 0.1 / n, n - 2)]
    result = stiefeldl.minimize(fun, start, **settings)
    return "inflection", result.converged, result.fun < -1 + 1e-6, result.n_evals
