"""The learners that `compare` runs, each as a function from samples to atoms."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from sklearn.base import clone

from stiefeldl.blocks import as_rows
from stiefeldl.dictionary.bases import dct_dictionary, principal_axes
from stiefeldl.dictionary.complete import CompleteDictionaryLearning
from stiefeldl.dictionary.incoherent import SOLVERS, IncoherentDictionaryLearning
from stiefeldl.dictionary.l0 import L0DictionaryLearning
from stiefeldl.dictionary.orthogonal import OrthogonalDictionaryLearning
from stiefeldl.validation import Array, check_choice

LEARNERS = ("dct", "pca", "orthogonal", "l0", "ksvd", *SOLVERS)
# The complete learner seeks independent codes and not a small error, so it runs only if named.
ALL_LEARNERS = (*LEARNERS, "complete")


class Learned(NamedTuple):
    """Atoms, how their learner ended, and the offset that it takes from each sample, if any."""

    atoms: Array
    status: str = "fixed"
    mean: Array | None = None


class Contender(NamedTuple):
    """A learner at one setting."""

    learner: str
    max_coherence: float | None
    learn: Callable[..., Learned]


def contenders(
    learners: Sequence[str],
    bounds: Sequence[float],
    shape: Sequence[int],
    common: dict[str, Any],
    overcomplete: dict[str, Any],
) -> Iterator[Contender]:
    """Yield each learner, the incoherent ones once for each bound.

    `shape` is a sample's. Every estimator gets the parameters in `common`, and all but the
    orthogonal and the complete one get those in `overcomplete` too.
    """
    unbounded: dict[str, Callable[..., Learned]] = {
        "dct": lambda X, **_: Learned(dct_dictionary(shape)),
        "pca": lambda X, **_: Learned(principal_axes(as_rows(X, common["n_jobs"]), X.shape[1])),
        "orthogonal": partial(_fit, OrthogonalDictionaryLearning(**common)),
        "complete": partial(_fit, CompleteDictionaryLearning(**common)),
        "l0": partial(_fit, L0DictionaryLearning(**common, **overcomplete)),
        "ksvd": partial(_fit, L0DictionaryLearning(solver="ksvd", **common, **overcomplete)),
    }
    for learner in learners:
        check_choice(learner, "learners", ALL_LEARNERS)
        if learner in unbounded:
            yield Contender(learner, None, unbounded[learner])
            continue
        for bound in bounds:
            model = IncoherentDictionaryLearning(
                max_coherence=bound, solver=learner, **common, **overcomplete
            )
            yield Contender(learner, bound, partial(_fit, model))


def _fit(template: Any, X: Array, **parameters: Any) -> Learned:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the table shows a status, and any misfit
        model = clone(template).set_params(**parameters).fit(X)
    missed = isinstance(model, IncoherentDictionaryLearning) and model.result_.status == "stalled"
    status = "bound missed" if missed else str(model.result_.status)
    return Learned(model.components_, status, getattr(model, "mean_", None))
