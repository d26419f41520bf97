"""What the overcomplete estimators share once they are fitted."""

from typing import Any, ClassVar

import numpy as np

from stiefeldl.dictionary.transformer import DictionaryTransformer
from stiefeldl.estimator import validate_matrix
from stiefeldl.validation import Array


class OvercompleteTransformer(DictionaryTransformer):
    """A dictionary whose codes come from a sparse coder."""

    _gained: ClassVar = {"n_outliers_": 0}

    def _code(self, X: Array, sparse_output: bool) -> Any:
        raise NotImplementedError

    def score(self, X: Any, y: object = None) -> float:
        """Return minus the mean squared error of an entry of X, rebuilt from its codes."""
        X = validate_matrix(self, X, reset=False)
        return -float(np.mean(np.square(X - self._code(X, True) @ self.components_.astype(float))))
