"""Solve a pymanopt problem as it is. Its autodiff backend needs `pip install autograd`."""

import autograd.numpy as anp
import numpy as np
import pymanopt

import stiefeldl

generator = np.random.default_rng(0)
A, B = generator.standard_normal((80, 40)), generator.standard_normal((80, 5))
manifold = pymanopt.manifolds.Stiefel(40, 5)


@pymanopt.function.autograd(manifold)
def cost(W):
    return anp.sum((A @ W - B) ** 2)


problem, start = pymanopt.Problem(manifold, cost), np.eye(40, 5)

before = pymanopt.optimizers.ConjugateGradient(verbosity=0).run(problem, initial_point=start)
after = stiefeldl.PenNMF(verbosity=0).run(problem, initial_point=start)
print(f"pymanopt {before.cost:.6f}, stiefeldl {after.cost:.6f}")
print(stiefeldl.minimize(problem, start).message)
