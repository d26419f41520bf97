"""Cut a graph by the Burer–Monteiro relaxation: a unit vector a node, then a random plane."""

import numpy as np
from scipy import sparse

import stiefeldl

rng, n = np.random.default_rng(0), 500
edges = sparse.triu(sparse.coo_array(rng.random((n, n)) < 0.02), k=1)
A = (edges + edges.T).tocsr().astype(float)


def negative_cut(Y):
    neighbours = Y @ A
    return (np.vdot(Y, neighbours) - A.sum()) / 4, neighbours / 2


result = stiefeldl.minimize(negative_cut, manifold=stiefeldl.Oblique(20, n), random_state=rng)
sides = np.sign(rng.standard_normal((200, 20)) @ result.x)
best = max(-negative_cut(side[None])[0] for side in sides)
print(f"Cut {best:.0f} of {edges.nnz} edges; the relaxation's optimum is {-result.fun:.1f}.")
