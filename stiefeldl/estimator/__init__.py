"""What the scikit-learn estimators share."""

from stiefeldl.estimator.contract import (
    HALTED,
    Estimator,
    all_or_nothing,
    record_result,
    until_interrupted,
    validate_labels,
    validate_matrix,
    validate_source,
)

__all__ = [
    "HALTED",
    "Estimator",
    "all_or_nothing",
    "record_result",
    "until_interrupted",
    "validate_labels",
    "validate_matrix",
    "validate_source",
]
