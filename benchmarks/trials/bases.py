"""Trials of `OrthogonalDictionaryLearning` on planted bases, beside FastICA and Picard-O."""

import math
from functools import partial

import numpy as np
from scipy.stats import ortho_group

from benchmarks.harness import Table
from benchmarks.trials.harness import COLUMNS, run_trials
from benchmarks.trials.mixtures import COUNT, Verdict, attempt, fast_ica, groups, summary
from benchmarks.trials.mixtures.problems import SOURCES, Mixture, draw_sources, log_uniform, spoil
from stiefeldl import OrthogonalDictionaryLearning
from stiefeldl.support.lengths import unit_rows

# The model's own kinds. The others are flat or have a mean, and there a warning is what is owed.
SPARSE = ["sparse", "Laplace", "bursts", "Student", "Cauchy", "clicks", "trigger"]


def draw_basis(rng, orthogonal=True):
    """Return data and its unit atoms. A fifth of the draws may have sources outside the model."""
    n = int(log_uniform(rng, 2, 41))
    n_rows = int(log_uniform(rng, max(2000, 400 * n), 30_000))
    unsuited = rng.random() < 0.2
    palette = rng.choice(list(SOURCES) if unsuited else SPARSE, rng.choice([1, 1, 2, 7]), False)
    kinds = [str(kind) for kind in rng.choice(palette, n)]
    sources, truth = draw_sources(rng, kinds, n_rows), ortho_group.rvs(n, random_state=rng)
    if not orthogonal:
        truth = unit_rows(rng.standard_normal((n, n)))
    if rng.random() < 0.3:
        sources *= rng.uniform(1, 4, n)
    noise = rng.choice([0, log_uniform(rng, 0.001, 0.3)])
    X = sources @ truth + noise * rng.standard_normal(sources.shape)
    if unsuited and rng.random() < 0.3:
        X += log_uniform(rng, 0.3, 30) * rng.standard_normal(n)
    X *= 10 ** rng.uniform(-3, 3)
    damage, sound = spoil(rng, X)
    if not sources[sound].std(axis=0).all():
        return draw_basis(rng, orthogonal)
    return Mixture(X, sources, sound, kinds, float(noise), damage), truth


def ours(X):
    return OrthogonalDictionaryLearning(n_jobs=1).fit(X).components_


def nearest_basis(unmixing):
    left, _, right = np.linalg.svd(unmixing / np.linalg.norm(unmixing, axis=1, keepdims=True))
    return left @ right


def picard_o(X):
    from picard import picard

    whitening, rotation, _ = picard(X.T, ortho=True, extended=True, tol=1e-4, random_state=0)
    return nearest_basis(rotation @ whitening)


def orthogonal_fast_ica(X):
    return nearest_basis(fast_ica(X))


def worst_angle(atoms, truth):
    return np.degrees(np.arccos(min(np.abs(atoms @ truth.T).max(axis=0).min(), 1)))


def trial(rng, method=ours, orthogonal=True):
    problem, truth = draw_basis(rng, orthogonal)
    atoms, messages = attempt(method, problem.X)
    right = atoms is not None and worst_angle(atoms, truth) < 5
    return Verdict(bool(right), bool(messages), atoms is None, problem.damage != "none")


def tables(seed, count=None):
    count = count or COUNT
    methods = {"ours": ours, "FastICA": orthogonal_fast_ica, "Picard-O": picard_o}
    rows = [[label, *summary(part)] for label, part in groups(trial, methods, seed, count)]
    askew = run_trials(partial(trial, orthogonal=False), seed, math.ceil(count / 10))
    rows.append(["ours, atoms not orthogonal", *summary(askew)])
    yield Table(
        "Planted bases",
        "2 to 40 orthonormal atoms, with the sparse and heavy-tailed sources and the wild rows of "
        "the mixtures. A fifth of the trials may also have flat or skewed sources or an offset, "
        "which the orthogonal model lacks. A fit is right if each atom is within 5°. The peers run "
        "on the first of the trials, and their answers are orthonormalised. The last row "
        "has Gaussian atoms, where only a warning can be given.",
        ["method", "trials", *COLUMNS, "right, with a warning"],
        rows,
    )
