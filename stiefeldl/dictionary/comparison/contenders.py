"""The learners that `compare` runs, each as a function from samples to atoms."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from stiefeldl.blocks import as_rows
from stiefeldl.dictionary.bases import dct_dictionary, principal_axes
from stiefeldl.dictionary.incoherent import SOLVERS, IncoherentDictionaryLearning
from stiefeldl.dictionary.l0 import L0DictionaryLearning
from stiefeldl.dictionary.orthogonal import OrthogonalDictionaryLearning
from stiefeldl.validation import Array, check_choice

LEARNERS = ("dct", "pca", "orthogonal", "l0", "ksvd", *SOLVERS)


class Contender(NamedTuple):
    """A learner at one setting. `learn` returns its atoms and how it ended."""

    learner: str
    max_coherence: float | None
    learn: Callable[..., tuple[Array, str]]


def contenders(
    learners: Sequence[str],
    bounds: Sequence[float],
    shape: Sequence[int],
    common: dict[str, Any],
    overcomplete: dict[str, Any],
) -> Iterator[Contender]:
    """Yield each learner, the incoherent ones once for each bound.

    `shape` is a sample's. Every estimator gets the parameters in `common`, and all but the
    orthogonal one get those in `overcomplete` too.
    """
    unbounded: dict[str, Callable[..., tuple[Array, str]]] = {
        "dct": lambda X, **_: (dct_dictionary(shape), "fixed"),
        "pca": lambda X, **_: (principal_axes(as_rows(X, common["n_jobs"]), X.shape[1]), "fixed"),
        "orthogonal": partial(_fit, OrthogonalDictionaryLearning(**common)),
        "l0": partial(_fit, L0DictionaryLearning(**common, **overcomplete)),
        "ksvd": partial(_fit, L0DictionaryLearning(solver="ksvd", **common, **overcomplete)),
    }
    for learner in learners:
        check_choice(learner, "learners", LEARNERS)
        if learner in unbounded:
            yield Contender(learner, None, unbounded[learner])
            continue
        for bound in bounds:
            model = IncoherentDictionaryLearning(
                max_coherence=bound, solver=learner, **common, **overcomplete
            )
            yield Contender(learner, bound, partial(_fit, model))


def _fit(template: Any, X: Array, **parameters: Any) -> tuple[Array, str]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the status goes into the table
        model = clone(template).set_params(**parameters).fit(X)
    missed = isinstance(model, IncoherentDictionaryLearning) and model.result_.status == "stalled"
    return model.components_, "bound missed" if missed else str(model.result_.status)
