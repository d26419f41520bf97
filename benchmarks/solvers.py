"""`minimize` on general costs, against pymanopt's CG and PySTOP's PenCF."""

from functools import partial
from statistics import geometric_mean

import numpy as np
from pystop.manifold import Stiefel
from pystop.solver import PenCF
from scipy import linalg, sparse
from threadpoolctl import threadpool_limits

from benchmarks.harness import Table, report, target, timed
from benchmarks.problems import pymanopt_cg
from stiefeldl import minimize
from stiefeldl.manifold.geometry import norm, random_point, tangent

TOL = 1e-5
N_STARTS = 5


def brockett(generator, n=500, p=10):
    A = generator.standard_normal((n, n))
    A, weights = A + A.T, np.arange(p, 0.0, -1)

    def fun(W):
        half = A @ W * weights
        return np.vdot(W, half), 2 * half

    return fun, (n, p)


def procrustes(generator, n=500, p=20):
    A, B = generator.standard_normal((2 * n, n)), generator.standard_normal((2 * n, p))
    gram, cross = A.T @ A, A.T @ B

    def fun(W):
        product = gram @ W
        return np.vdot(W, product / 2 - cross), product - cross

    return fun, (n, p)


def nonlinear_eigenvalue(generator, n=1000, p=20):
    laplacian = sparse.diags_array(
        [-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr"
    )
    factor = linalg.cholesky_banded([np.full(n, -1.0), np.full(n, 2.0)])

    def fun(W):
        kinetic, density = laplacian @ W, np.einsum("ij,ij->i", W, W)
        potential = linalg.cho_solve_banded((factor, False), density, check_finite=False)
        return np.vdot(W, kinetic) / 2 + density @ potential / 4, kinetic + potential[:, None] * W

    return fun, (n, p)


def race(fun, start):
    """Return each solver's seconds and final residual, each on its better BLAS thread count."""
    answer = minimize(fun, start, tol=TOL, max_iter=20_000).x
    floor, size = norm(tangent(answer, fun(answer)[1])), norm(fun(answer)[1])
    runs = [
        lambda: minimize(fun, start, tol=TOL, max_iter=20_000).x,
        lambda: pymanopt_cg(fun, start, lambda W, f, G: norm(tangent(W, G)) <= floor, 20_000)[1],
        lambda: PenCF(
            fun, Stiefel(*start.shape), start.copy(), maxit=5000, gtol=floor, verbosity=0
        )[0],
    ]
    outcomes = []
    for run in runs:
        with threadpool_limits(1):
            serial = timed(run, 3)
        seconds, W = min(serial, timed(run, 3), key=lambda outcome: outcome[0])
        outcomes.append((seconds, norm(tangent(W, fun(W)[1])) / size))
    return outcomes


def general_costs():
    rows, ratios, generator = [], [], np.random.default_rng(0)
    for make in (brockett, procrustes, nonlinear_eigenvalue):
        fun, shape = make(generator)
        starts = map(partial(random_point, *shape), [generator] * N_STARTS)
        outcomes = np.array([race(fun, start) for start in starts])
        seconds, residuals = outcomes[..., 0].mean(axis=0), outcomes[..., 1].max(axis=0)
        ratios.append(seconds[1:] / seconds[0])
        cells = [f"{t:.3f} s, {r:.0e}" for t, r in zip(seconds, residuals, strict=True)]
        rows.append(
            [
                f"{make.__name__.replace('_', ' ')}, St{shape}",
                *cells,
                *(f"{r:.1f}×" for r in ratios[-1]),
            ]
        )
    mean = geometric_mean(ratio[0] for ratio in ratios)
    yield Table(
        "General costs",
        f"Mean time and worst relative residual over {N_STARTS} random starts, each solver on "
        f"its better BLAS thread count. Ours runs to tol={TOL:g}, and the peers to the residual "
        "that it reached. PySTOP has its default β and stops after "
        "5,000 iterations. A ratio under 1 means that the peer wins.",
        ["problem", "ours", "pymanopt CG", "PySTOP PenCF", "on CG", "on PenCF"],
        rows,
        target("2× pymanopt's CG in the geometric mean", f"{mean:.2f}×", mean >= 2),
    )


if __name__ == "__main__":
    report(general_costs)
