"""What the scikit-learn estimators share: validation, and the warning that a fit stopped early."""

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import (
    check_consistent_length,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from stiefeldl.blocks import as_matrix, is_streamed
from stiefeldl.manifold.result import Result
from stiefeldl.validation import Array, finite_array, real_array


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
    return validate_data(estimator, X, reset=reset, ensure_all_finite=False)


def record_result(estimator: Any, result: Result) -> None:
    """Store `result_` and `n_iter_`, and warn if the fit did not converge."""
    estimator.result_ = result
    estimator.n_iter_ = result.n_iter
    if not result.converged:
        message = f"{type(estimator).__name__} did not converge. {result.message}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
