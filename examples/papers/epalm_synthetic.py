"""Table 1 of Liu et al. (2020): the dictionary update alone, on 100 signals of a known dictionary.

The paper publishes neither its dictionary nor its codes. These have its sizes, its coherence, its
noise and, on average, its starting objective.
"""

import time

import numpy as np
from common import parse_arguments, print_table, progress

import stiefeldl

BOUNDS = [0.5, 0.55, 0.6, 0.7, 0.8, 0.9, 1.0]
PAPER = {
    "objective": [216.84, 91.80, 2.01, 1.89, 1.89, 1.89, 1.89],
    "‖D − D*‖": [1.480, 1.060, 0.058, 0.100, 0.100, 0.100, 0.100],
    "rounds": [50, 22, 9, 4, 4, 4, 4],
    "above the bound": [0.052, 0.0057, 0.0084, 0, 0, 0, 0],
    "seconds": [155.78, 47.31, 16.33, 3.38, 3.42, 3.41, 3.39],
}


def make_problem(seed):
    """Return the signals, their codes, the true atoms and a random start."""
    rng = np.random.default_rng(seed)
    directions = rng.standard_normal((20, 5))
    truth = stiefeldl.update_incoherent_dictionary(directions, np.eye(20), max_coherence=0.608).x
    codes = 5.6 * rng.standard_normal((100, 20)) * (rng.random((100, 20)).argsort() < 3)
    X = codes @ truth + 0.1 * rng.standard_normal((100, 5))
    return X, codes, truth, rng.standard_normal((20, 5))


def measure(problem, bound, inner_solver):
    """Return the figures of one run, in the order of PAPER."""
    X, codes, truth, start = problem
    started = time.perf_counter()
    result = stiefeldl.update_incoherent_dictionary(
        X, codes, start, max_coherence=bound, inner_solver=inner_solver
    )
    seconds = time.perf_counter() - started
    return result.fun, np.linalg.norm(result.x - truth), result.n_iter, result.feasibility, seconds


arguments = parse_arguments(__doc__)
problems = [make_problem(seed) for seed in range(1 if arguments.quick else 5)]
means = {
    solver: np.mean(
        [[measure(p, bound, solver) for bound in BOUNDS] for p in progress(problems, solver)],
        axis=0,
    )
    for solver in ("palm", "lbfgs")
}
for index, (title, in_paper) in enumerate(PAPER.items()):
    ours = [[solver, *(f"{v:.4g}" for v in table[:, index])] for solver, table in means.items()]
    print_table(title, [["max_coherence", *BOUNDS], ["paper", *in_paper], *ours])
