"""The estimators' contract: validation, and how a fit ends, fails or is cut short."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import (
    check_consistent_length,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from stiefeldl.blocks import as_matrix, is_streamed
from stiefeldl.manifold.result import Interrupted, Result, Status
from stiefeldl.validation import Array, finite_array, real_array


class Estimator(BaseEstimator):
    """An estimator whose pickles and saved files from earlier releases still open whole."""

    # What the class has gained since its first release, with the values that describe a model made
    # before: parameters, and the attributes of a fitted one.
    _gained: ClassVar[Mapping[str, Any]] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        fitted = "result_" in state
        gained = {name: old for name, old in self._gained.items() if fitted or name[-1] != "_"}
        super().__setstate__(gained | state)


@contextmanager
def all_or_nothing(estimator: Any) -> Iterator[None]:
    """Undo whatever a fit has stored if it fails, or if Ctrl-C comes before it has a model."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException as error:
        if not (isinstance(error, Interrupted) and vars(estimator).get("result_") is error.result):
            vars(estimator).clear()
            vars(estimator).update(before)
        raise


def validate_source(estimator: Any, X: Any, *, reset: bool) -> Any:
    """Record or check the features of X, which may be larger than memory. Reads no values."""
    if not is_streamed(X):
        return _validate(estimator, X, reset)
    if not reset:
        check_is_fitted(estimator)
    header = np.empty((0, as_matrix(X).shape[1]))
    validate_data(estimator, header, reset=reset, skip_check_array=True)
    return X


def validate_matrix(estimator: Any, X: Any, *, reset: bool) -> Array:
    """Validate X as an array in memory, and record or check its features."""
    return finite_array(_validate(estimator, X, reset), "X")


def validate_labels(X: Array, y: Any) -> tuple[Array, Array]:
    """Validate the classes of the rows of X; return the distinct ones, and each row's index."""
    y = column_or_1d(y, warn=True)
    check_consistent_length(X, y)
    check_classification_targets(finite_array(y, "y") if y.dtype.kind == "f" else y)
    return np.unique(y, return_inverse=True)


def _validate(estimator: Any, X: Any, reset: bool) -> Array:
    if not reset:
        check_is_fitted(estimator)
    if np.ma.isMaskedArray(X):  # scikit-learn would drop the mask without a word
        X = real_array(X, "X")
    if hasattr(X, "iloc") and X.ndim == 2:
        _refuse_other_columns(X)
    return validate_data(estimator, X, reset=reset, ensure_all_finite=False)


def _refuse_other_columns(frame: Any) -> None:
    """Name a DataFrame's columns of dates or labels, which scikit-learn's errors do not."""
    names = [
        repr(name)
        for index, (name, dtype) in enumerate(frame.dtypes.items())
        if dtype.kind in "mM" or (dtype.kind in "OU" and not _holds_numbers(frame.iloc[:1, index]))
    ]
    if names:
        raise ValueError(
            f"X has columns that are not numbers: {', '.join(names)}; drop them or make them the "
            "index."
        )


def _holds_numbers(column: Any) -> bool:
    try:
        column.astype(np.float64)
    except (TypeError, ValueError):
        return False
    return True


def record_result(estimator: Any, result: Result) -> None:
    """Store `result_` and `n_iter_`, warn if the fit did not converge, and pass on a Ctrl-C."""
    estimator.result_ = result
    estimator.n_iter_ = result.n_iter
    if not result.converged:
        message = f"{type(estimator).__name__} did not converge. {result.message}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    if result.status is Status.INTERRUPTED:
        raise Interrupted(result)
