"""The transformer contract that every dictionary learner shares."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from stiefeldl.blocks import is_dask
from stiefeldl.estimator import Estimator
from stiefeldl.validation import Array, finite_array, float_dtype


class DictionaryTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """A fitted dictionary `components_`, such that X ≈ transform(X) @ components_."""

    components_: Array

    def inverse_transform(self, X: Any) -> Any:
        """Rebuild samples from dense, sparse or Dask codes of shape (n_samples, n_components)."""
        check_is_fitted(self)
        codes = X if sparse.issparse(X) or is_dask(X) else finite_array(X, "X", [2])
        if codes.shape[1] != len(self.components_):
            raise ValueError(
                f"X has {codes.shape[1]} columns, but the dictionary has "
                f"{len(self.components_)} atoms; pass the output of transform."
            )
        return codes @ self.components_.astype(float_dtype(codes), copy=False)

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "components_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = [np.float64.__name__, np.float32.__name__]
        return tags
