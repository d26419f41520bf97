"""Trials of `CompleteDictionaryLearning` on generated mixtures, beside FastICA and Picard."""

import math
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.harness import Table
from benchmarks.trials.harness import COLUMNS, Outcome, rates, run_trials, share
from benchmarks.trials.mixtures.problems import draw_mixture
from stiefeldl import CompleteDictionaryLearning

COUNT = 2000
# The share of the trials that each method gets. Picard can take minutes among wild rows.
SHARES = (1, 0.1, 0.05)


class Verdict(NamedTuple):
    right: bool
    warned: bool
    lost: bool
    spoilt: bool


def ours(X):
    return CompleteDictionaryLearning(n_jobs=1).fit(X).unmixing_


def fast_ica(X):
    from sklearn.decomposition import FastICA

    return FastICA(random_state=0).fit(X).components_


def extended_picard(X):
    from picard import picard

    whitening, W, _ = picard(X.T, ortho=False, extended=True, tol=1e-4, random_state=0)
    return W @ whitening


def attempt(method, X):
    """Return what `method` makes of X, or None if it raises, and its warnings and errors."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            answer = method(X)
        except (ValueError, FloatingPointError) as error:
            return None, [str(error)]
    return answer, [str(warning.message) for warning in caught]


def worst_correlation(mixture, unmixing):
    """Give each source a code of its own, and return the least correlation on the sound rows."""
    X, n = mixture.X[mixture.sound], mixture.sources.shape[1]
    with np.errstate(all="ignore"):
        codes = (X - X.mean(axis=0)) @ unmixing.T
        matches = np.nan_to_num(np.abs(np.corrcoef(mixture.sources[mixture.sound].T, codes.T)))
    matches = matches[:n, n:]
    return matches[linear_sum_assignment(matches, maximize=True)].min()


def trial(rng, method=ours):
    mixture = draw_mixture(rng)
    unmixing, messages = attempt(method, mixture.X)
    lost = unmixing is None or len(unmixing) < len(mixture.kinds)
    right = not lost and worst_correlation(mixture, unmixing) > 0.9
    return Verdict(bool(right), bool(messages), lost, mixture.damage != "none")


def summary(verdicts):
    """Return the cells for the outcomes, and for warnings about right answers."""
    needless = sum(verdict.right and verdict.warned for verdict in verdicts)
    outcomes = rates(Outcome.of(verdict.right, verdict.warned) for verdict in verdicts)
    return [f"{len(verdicts):,}", *outcomes, share(needless, len(verdicts))]


def groups(trial, methods, seed, count):
    """Yield each method's verdicts with their label, on sound data and then on spoilt."""
    for (name, method), portion in zip(methods.items(), SHARES, strict=True):
        verdicts = run_trials(partial(trial, method=method), seed, math.ceil(portion * count))
        for label, spoilt in (("no wild row", False), ("wild rows", True)):
            yield f"{name}, {label}", [verdict for verdict in verdicts if verdict.spoilt == spoilt]


def tables(seed, count=None):
    methods = {"ours": ours, "FastICA": fast_ica, "Picard": extended_picard}
    rows = [
        [label, *summary(part), str(sum(verdict.lost for verdict in part))]
        for label, part in groups(trial, methods, seed, count or COUNT)
    ]
    yield Table(
        "Mixed sources",
        "2 to 40 sources of twelve kinds, from flat ones to Cauchy's and a few clicks, in 2,000 to "
        "30,000 rows; with and without noise, offsets and mixed units. In half of the trials one "
        "row, a few or 0.5% are wild. A fit is right if it has every atom, and each source has a "
        "code that correlates above 0.9 with it on the sound rows. An error counts as a warning "
        "and as a lost atom. The peers run on the first of the trials; Picard is the "
        "extended one without orthogonality.",
        ["method", "trials", *COLUMNS, "right, with a warning", "atom lost"],
        rows,
    )
