"""`OrthogonalSparsePCA`."""

import warnings
from functools import partial
from typing import Any, Self

import numpy as np

from stiefeldl.blocks import as_rows, map_rows
from stiefeldl.blocks.rows import Sums
from stiefeldl.dictionary.outliers import RobustTransformer
from stiefeldl.dictionary.sparse_pca.covariance import Covariance
from stiefeldl.dictionary.sparse_pca.fit import fit_share, fit_weight
from stiefeldl.estimator import all_or_nothing, record_result, validate_source
from stiefeldl.manifold.driver import Stopping
from stiefeldl.manifold.geometry import leading_signs
from stiefeldl.manifold.result import Callback
from stiefeldl.support.naming import called
from stiefeldl.validation import (
    Array,
    Seed,
    check_count,
    check_memory,
    check_number,
    float_dtype,
    make_generator,
)

# The default number of components, where the data has twice as many features.
_USUAL_COMPONENTS = 10
# The principal axes share any symmetry of the data, so the search starts this many radians off.
_NUDGE = 0.01
# A share of zeros that is further than this from the one asked for draws a warning.
_MISSED = 0.03
# Arrays the size of the components that a solve holds, most of them secants.
_WORKING_COPIES = 130


class OrthogonalSparsePCA(RobustTransformer):
    """Principal components with many zeros, which are orthonormal all the same.

    With C the covariance of X, it maximises tr(WᵀCW) − α‖W‖₁ subject to WᵀW = I. Given a
    `sparsity`, it searches for an α to choose the zeros, and then refits the other entries for the
    most variance.

    Parameters
    ----------
    n_components : int, optional
        By default 10, or half the features if that is fewer.
    sparsity : float in [0, 1), default 0.8
        The share of the components' entries that should be zero. Each component keeps at least
        one entry, and 0 gives plain PCA.
    alpha : float, optional
        The weight α itself, in the unit of the variance. With it, `sparsity` is not used, and
        nothing is refitted.
    tol : float, default 1e-4
        Bounds the KKT residual, as in `minimize`.
    max_iter : int, default 1000
        Rounds for each solve.
    max_time : float, optional
        Seconds for the whole fit.
    robust : bool, default True
        Leave out wild rows, such as fill values. False trusts every row.
    n_jobs : int, optional
        Threads for the passes over X. By default all.
    random_state : int or Generator, optional
        Seeds the estimate of the principal axes that the fit starts from.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        Orthonormal rows, by falling variance, with the largest entry positive.
    mean_ : ndarray of shape (n_features,)
    explained_variance_, explained_variance_ratio_ : ndarray of shape (n_components,)
        The variance of each score, and its share of the total. Their sum is the variance within
        the components' span, although the scores are correlated.
    sparsity_ : float
        The share of zeros in `components_`.
    result_ : Result
        The last solve, with the iterations and evaluations of the whole search. With `sparsity`,
        its `fun` is a share of the total variance.
    n_outliers_ : int
        Rows that were left out as wild. `is_outlier` marks them.

    Examples
    --------
    >>> generator = np.random.default_rng(0)
    >>> sources = generator.standard_normal((500, 2)) * [3, 2]
    >>> X = sources @ [[1, 1, 0, 0, 0], [0, 0, 0, 1, 1]] + generator.standard_normal((500, 5))
    >>> OrthogonalSparsePCA(2, sparsity=0.6, random_state=0).fit(X).components_.round(1)
    array([[0.7, 0.7, 0. , 0. , 0. ],
           [0. , 0. , 0. , 0.7, 0.7]])
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        sparsity: float = 0.8,
        alpha: float | None = None,
        tol: float = 1e-4,
        max_iter: int = 1000,
        max_time: float | None = None,
        robust: bool = True,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.n_components = n_components
        self.sparsity = sparsity
        self.alpha = alpha
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.robust = robust
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: object = None, *, callback: Callback | None = None) -> Self:
        """Find the components of X, of shape (n_samples, n_features).

        `callback` is as in `minimize`. After Ctrl-C, the estimator holds the best ones so far.
        """
        stopping = Stopping(self.tol, self.max_iter, self.max_time, callback)
        alpha = None if self.alpha is None else check_number(self.alpha, "alpha")
        if check_number(self.sparsity, "sparsity", 0, 1) == 1:
            raise ValueError(f"{called('sparsity')} must be below 1, as no component can be zero.")
        with all_or_nothing(self):
            X = validate_source(self, X, reset=True)
            count, generator = self._count(X.shape[1]), make_generator(self.random_state)
            C = Covariance(self._screen(X))
            if alpha is None and self.sparsity and C.total:
                start = (unit := C.standardised()).leading_axes(count, generator)
                start += _NUDGE / len(start) ** 0.5 * generator.standard_normal(start.shape)
                W, result = fit_share(unit, start, self.sparsity, stopping)
            else:
                W, result = fit_weight(C, C.leading_axes(count, generator), alpha or 0.0, stopping)
            self._store(C, W, float_dtype(X))
            record_result(self, result)
            if alpha is None and result.converged and C.total:
                self._mention_share(len(W))
        return self

    def _count(self, n_features: int) -> int:
        count = min(_USUAL_COMPONENTS, max(n_features // 2, 1))
        if self.n_components is not None:
            count = check_count(self.n_components, "n_components")
        if count > n_features:
            raise ValueError(
                f"{called('n_components')}={count} exceeds n_features={n_features}, so the "
                "components cannot be orthogonal; lower it."
            )
        check_memory(
            8 * _WORKING_COPIES * n_features * count,
            f"Finding {count:,} components of {n_features:,} features",
            f"Ask for fewer with {called('n_components')}, or reduce the features first.",
        )
        return count

    def _store(self, C: Covariance, W: Array, dtype: type) -> None:
        variances = np.maximum(np.sum(W * (C @ W), axis=0), 0)
        order = np.argsort(-variances, kind="stable")
        components = W.T[order]
        self.components_ = np.ascontiguousarray(components * leading_signs(components) + 0, dtype)
        self.mean_: Array = C.mean.astype(dtype)
        self.explained_variance_ = variances[order]
        self.explained_variance_ratio_ = variances[order] / (C.total or 1)
        self.sparsity_ = float(np.mean(self.components_ == 0))

    def _mention_share(self, n_features: int) -> None:
        if self.sparsity and abs(self.sparsity_ - self.sparsity) > max(_MISSED, 1 / n_features):
            warnings.warn(
                f"The share of zeros is {self.sparsity_:.2f}, where {called('sparsity')} asks for "
                f"{self.sparsity:g}. Constant features are always zero, and each component needs "
                "an entry.",
                stacklevel=3,
            )

    def transform(self, X: Any) -> Any:
        """Return the scores, `(X - mean_) @ components_.T`; lazily, for a Dask array."""
        X = validate_source(self, X, reset=False)
        project = partial(_scores, mean=self.mean_, components=self.components_)
        return map_rows(project, X, len(self.components_), self.n_jobs)

    def inverse_transform(self, X: Any) -> Any:
        """Rebuild samples from scores of shape (n_samples, n_components)."""
        rebuilt = super().inverse_transform(X)
        return rebuilt + self.mean_.astype(rebuilt.dtype)

    def score(self, X: Any, y: object = None) -> float:
        """Return minus the mean squared error of an entry of X, rebuilt from its scores."""
        rows = as_rows(validate_source(self, X, reset=False), self.n_jobs)
        (error,) = rows.mean(_error, rows.scale, self.mean_, self.components_, dtype=np.float64)
        return -float(error) / rows.n_features


def _scores(block: Array, mean: Array, components: Array) -> Array:
    return (block - mean) @ components.T


def _error(block: Array, scale: float, mean: Array, components: Array) -> Sums:
    centred = scale * block - mean
    return (np.square(centred - centred @ components.T @ components).sum(),)
