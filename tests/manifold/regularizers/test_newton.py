import numpy as np
import pytest

from stiefeldl import L1
from stiefeldl.manifold.regularizers.newton import proximal_step
from tests.problems import orthonormal


@pytest.mark.parametrize("p", [1, 3, 6])
def test_it_finds_the_multipliers_of_a_planted_stationary_point(rng, p):
    """Columns that share only one small row in pairs, so that Λ is ill-conditioned."""
    W = np.kron(np.eye(p), orthonormal(rng, 4, 1))
    for j in range(0, p - 1, 2):
        W[:, j : j + 2] = W[:, j : j + 2] @ [[1, -1e-4], [1e-4, 1]] / np.hypot(1, 1e-4)
    Z, M = np.where(W, np.sign(W), rng.uniform(-1, 1, W.shape)), rng.standard_normal((p, p))
    descent = 0.1 * (Z - W @ (M + M.T))
    U, Y = proximal_step(W, descent, lambda V: L1(1).prox(V, 0.1), None)
    np.testing.assert_allclose(Y, W, atol=1e-9)
    normal = W.T @ (U - W - descent)
    np.testing.assert_allclose(W + descent + W @ normal.T, U, atol=1e-12)
