"""`minimize` against pymanopt's CG and trust regions, and PySTOP's PenCF."""

import math
from functools import partial
from statistics import geometric_mean

import numpy as np
from pystop.manifold import Stiefel
from pystop.solver import PenCF
from scipy import linalg, sparse
from threadpoolctl import threadpool_limits

import stiefeldl
from benchmarks.harness import Table, report, speed, standing, target, timed
from benchmarks.real_costs import RealCost, stacked_costs, stiefel_costs
from benchmarks.referee import (
    MAX_EVALUATIONS,
    MAX_SECONDS,
    best_threads,
    conjugate_gradients,
    gradient_norm,
    manifold_of,
    ours,
    race,
    trust_regions,
)

N_STARTS = 3
PYMANOPT = (conjugate_gradients, trust_regions)
BETTER = "pymanopt's CG or trust regions, whichever is better"
RULES = (
    "Evaluations (a Hessian product is one) and time until the Riemannian gradient is 1e-6 of the "
    f"start's, as a geometric mean over {N_STARTS} random starts. A referee around the cost "
    "measures that, outside the clock. pymanopt computes each cost and gradient once, and "
    "its trust regions get "
    "the exact Riemannian Hessian. Each solver has its better BLAS thread count. The ratios are "
    f"against the better of the two. The solvers take turns, for five rounds or two seconds each, "
    f"and the least time counts; a dash is no arrival in {MAX_EVALUATIONS:,} evaluations "
    f"or {MAX_SECONDS} s."
)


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


def cell(outcome):
    if outcome.seconds == math.inf:
        return "–"
    return f"{outcome.evaluations:,.0f}, {1e3 * outcome.seconds:,.0f} ms"


def against_pymanopt(costs, reduction, n_starts):
    """Return the table's columns and rows, and each problem's ratios in evaluations and time."""
    rows, ratios = [], []
    for cost in costs:
        starts = [manifold_of(cost).random_point(seed) for seed in range(n_starts)]
        outcomes = race((ours, *PYMANOPT), cost, starts, reduction)
        ratios.append(np.min(outcomes[1:], axis=0) / outcomes[0])
        name = f"{cost.name}, {'×'.join(map(str, cost.shape))}"
        rows.append([name, *map(cell, outcomes), *(f"{ratio:.1f}×" for ratio in ratios[-1])])
    means = [geometric_mean(column[np.isfinite(column)]) for column in np.transpose(ratios)]
    rows.append(["geometric mean", "", "", "", *(f"**{mean:.1f}×**" for mean in means)])
    columns = ["problem", "ours", "pymanopt CG", "trust regions", "fewer evaluations", "sooner"]
    return columns, rows, means, np.min(ratios, axis=0)


def real_problems():
    columns, rows, means, least = against_pymanopt(stiefel_costs(), 1e-6, N_STARTS)
    claim = "7× in evaluations and in time, and none under 1×"
    measured = f"{means[0]:.1f}× and {means[1]:.1f}×, and {min(least):.1f}× at the least"
    yield Table(
        "Real problems on the Stiefel manifold",
        RULES,
        columns,
        rows,
        target(claim, measured, min(means) >= 7 and min(least) >= 1),
        [
            standing(
                "`minimize`, nine real problems",
                BETTER,
                f"{speed(means[1])} ({least[1]:.1f}× at the least), "
                f"with {means[0]:.1f}× fewer evaluations",
                means[1],
            )
        ],
    )


def own_stop():
    rows, n_converged = [], 0
    for cost in stiefel_costs():
        start, cells = manifold_of(cost).random_point(0), []
        first = gradient_norm(cost, start, cost.fun(start)[1])
        for solver in (ours, *PYMANOPT):
            with threadpool_limits(best_threads(solver, cost, start)):
                seconds, result = timed(partial(solver, cost, start, own_stop=True))
            if solver is ours:
                W, ending, n_converged = result.x, result.status, n_converged + result.converged
            else:
                W, ending = (
                    result.point,
                    result.stopping_criterion.split(" - ")[1].split(" reach")[0],
                )
            left = gradient_norm(cost, W, cost.fun(W)[1]) / first
            cells.append(f"{1e3 * seconds:,.0f} ms, {left:.0e}, {ending}")
        checked, plain = (ours(cost, start, own_stop=True, check=c).n_evals for c in (True, False))
        rows.append([cost.name, *cells, f"{plain:,} + {checked - plain:,}"])
    yield Table(
        "The same problems, each solver to its own stop",
        "Default settings, from one start: the time, the gradient left as a share of the start's, "
        "and why it stopped. Our time includes the check of convergence. The last column has "
        "our evaluations with `check=False`, and those that the check adds.",
        ["problem", "ours", "pymanopt CG", "trust regions", "evaluations + check"],
        rows,
        target("all converge", f"{n_converged} of {len(rows)}", n_converged == len(rows)),
    )


def scaled_rows(n=20):
    rows = []
    for exponent in (2, 4, 6, 8):
        generator = np.random.default_rng(0)
        P = generator.standard_normal((5 * n, n)) * np.geomspace(1, 10 ** (exponent / 2), n)
        best, start = map(stiefeldl.Rotations(n).random_point, (0, 1))
        gram, cells = P.T @ P, []
        # Transposed, the same problem has its scales on the columns.
        for turn in (np.asarray, np.transpose):

            def fun(W, gram=gram, best=best, turn=turn):
                error = turn(W) - best
                product = gram @ error
                return np.vdot(error, product) / 2, turn(product)

            result = stiefeldl.minimize(fun, turn(start))
            off = np.linalg.norm(turn(result.x) - best)
            cells.append(f"{result.n_iter:,}, {off:.0e}, {result.status}")
        rows.append([f"1e{exponent}", *cells])
    yield Table(
        "A square matrix with badly scaled rows",
        f"Procrustes, min ‖PW − Y‖ over {n}×{n} orthogonal W, where the columns of P differ in "
        "scale. Default settings, from one start: the steps, the distance from the exact answer, "
        "and why it stopped.",
        ["largest variance over least", "solved for W", "solved for Wᵀ"],
        rows,
    )


def stacks():
    columns, rows, means, least = against_pymanopt(stacked_costs(), 1e-5, 1)
    measured = f"{means[1]:.1f}×, and {least[1]:.1f}× at the least"
    yield Table(
        "Unit columns and stacks",
        "As above, but to 1e-5 of the start's gradient, from one start.",
        columns,
        rows,
        target("2× in time, and none under 1×", measured, means[1] >= 2 and least[1] >= 1),
        [standing("Max-cut and rotation averaging", BETTER, speed(means[1]), means[1])],
    )


def long_stacks():
    rows, steps = [], []
    for k in (10_000, 100_000):
        manifold = stiefeldl.Rotations(3, k=k)
        A, start = (
            np.random.default_rng(0).standard_normal(manifold.shape),
            manifold.random_point(1),
        )
        solve = partial(stiefeldl.minimize, lambda R, A=A: (-np.vdot(A, R), -A), start)
        with threadpool_limits(1):
            runs = [solve(manifold=manifold, max_iter=30).history.time for _ in range(3)]
        steps.append(np.median([(times[-1] - times[0]) / (len(times) - 1) for times in runs]))
        rows.append([f"{k:,}", f"{1e3 * steps[-1]:.1f} ms", f"{steps[-1] / steps[0]:.1f}×"])
    growth = steps[1] / steps[0]
    yield Table(
        "A step on many rotations",
        "The mean of the first 30 steps towards the rotations nearest to Gaussian 3×3 matrices.",
        ["rotations", "a step", "growth"],
        rows,
        target("at most 12×", f"{growth:.1f}×", growth <= 12),
    )


def pystop(cost, start):
    PenCF(cost.fun, Stiefel(*start.shape), start.copy(), maxit=MAX_EVALUATIONS, gtol=0, verbosity=0)


def general_costs():
    rows, standings, least, generator = [], [], math.inf, np.random.default_rng(0)
    for make in (brockett, procrustes, nonlinear_eigenvalue):
        fun, shape = make(generator)
        cost = RealCost(make.__name__.replace("_", " "), shape, fun, None)
        starts = [manifold_of(cost).random_point(seed) for seed in range(N_STARTS)]
        outcomes = race((ours, conjugate_gradients, pystop), cost, starts, 1e-6)
        ratios = [outcome.seconds / outcomes[0].seconds for outcome in outcomes[1:]]
        least = min(least, ratios[1])
        name = f"{cost.name}, {shape[0]}×{shape[1]}"
        rows.append([name, *map(cell, outcomes), *(f"{ratio:.1f}×" for ratio in ratios)])
        standings.append(
            standing(f"Synthetic {name}", "PySTOP's PenCF", speed(ratios[1]), ratios[1])
        )
    yield Table(
        "Synthetic costs",
        "As for the real problems. PySTOP has its default β.",
        ["problem", "ours", "pymanopt CG", "PySTOP PenCF", "sooner than CG", "sooner than PenCF"],
        rows,
        target("ahead of PySTOP on each", f"{least:.2f}× at the least", least > 1),
        standings,
    )


if __name__ == "__main__":
    report(real_problems, own_stop, scaled_rows, stacks, long_stacks, general_costs)
