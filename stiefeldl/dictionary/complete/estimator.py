"""The estimator for any invertible dictionary."""

import warnings
from functools import partial
from typing import Any, Self

import numpy as np

from stiefeldl.blocks import as_rows, map_rows
from stiefeldl.blocks.first_look import open_rows
from stiefeldl.dictionary.complete.fit import fit_complete
from stiefeldl.dictionary.complete.likelihood import log_likelihood
from stiefeldl.dictionary.transformer import DictionaryTransformer
from stiefeldl.estimator import all_or_nothing, record_result, validate_source
from stiefeldl.manifold.driver import Stopping
from stiefeldl.manifold.result import Callback
from stiefeldl.naming import called
from stiefeldl.validation import (
    Array,
    Seed,
    check_choice,
    check_count,
    check_memory,
    float_dtype,
    make_generator,
)

# The samples, the covariance and the work space come to about this many float64 matrices of a value
# for each pair of features.
_WORKING_COPIES = 100


class CompleteDictionaryLearning(DictionaryTransformer):
    """Learn any invertible dictionary and an offset, such that X = mean + codes @ dictionary.

    This is independent component analysis. Each source may be sparse, heavy-tailed, skewed or flat,
    and one may be Gaussian. The data may be an array, a memory map or a Dask array.

    Parameters
    ----------
    n_components : int, optional
        Atoms, which then span that many principal axes. By default, and at most, the data's rank.
    tol : float, default 0.3
        Converged means that the next step is this share of the atoms' own statistical error.
    max_iter : int, default 200
        Steps on the whole data, in each refinement. Most fits need one refinement.
    max_time : float, optional
        Seconds for the whole fit, checked after each iteration.
    warm_start : bool, default False
        Whether a further `fit` starts from the current atoms.
    n_jobs : int, optional
        Threads; by default every usable core. The result does not depend on it.
    random_state : int or Generator, optional
        Seeds the starting rotation. By default it is the same every time.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        Atoms of unit length, by falling variance of their codes, with the largest entry positive.
    unmixing_ : ndarray of shape (n_components, n_features)
        The codes are `(X - mean_) @ unmixing_.T`.
    mean_ : ndarray of shape (n_features,)
        The offset: where the sparse codes are zero and the others are at their mean.
    n_outliers_ : int
        Rows that were left out as wild, or as silence.
    result_ : Result
        The steps on the whole data, in whitened coordinates. Its `fun` is the noise relative to the
        codes: near 0 for sparse sources, and 1 for Gaussian ones.
    n_iter_ : int

    Examples
    --------
    >>> from stiefeldl import amari_error
    >>> generator = np.random.default_rng(0)
    >>> codes = generator.normal(size=(4000, 6)) * (generator.random((4000, 6)) < 0.3)
    >>> truth = generator.normal(size=(6, 6))
    >>> model = CompleteDictionaryLearning().fit(codes @ truth + 5)
    >>> amari_error(model.components_, truth) < 1e-9, bool(np.allclose(model.mean_, 5))
    (True, True)
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        tol: float = 0.3,
        max_iter: int = 200,
        max_time: float | None = None,
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.n_components = n_components
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: object = None, *, callback: Callback | None = None) -> Self:
        """Learn the atoms from X of shape (n_samples, n_features); `callback` is as in `minimize`.

        After Ctrl-C, the estimator holds the best atoms so far.
        """
        stopping = Stopping(self.tol, self.max_iter, self.max_time, callback)
        check_choice(self.warm_start, "warm_start", [False, True])
        generator = make_generator(0 if self.random_state is None else self.random_state)
        warm = self.warm_start and hasattr(self, "unmixing_")
        with all_or_nothing(self):
            X = validate_source(self, X, reset=not warm)
            n_atoms = self._n_atoms(X.shape[1])
            start = self.unmixing_.astype(np.float64) if warm else generator
            fit = fit_complete(open_rows(X, self.n_jobs), n_atoms, start, stopping)
            self.components_: Array = np.ascontiguousarray(fit.atoms, float_dtype(X))
            self.unmixing_: Array = np.ascontiguousarray(fit.unmixing, float_dtype(X))
            self.mean_, self.n_outliers_ = fit.mean.astype(float_dtype(X)), fit.n_outliers
            record_result(self, fit.result)
            if self.n_components is not None and len(fit.atoms) < n_atoms:
                warnings.warn(
                    f"X varies in fewer directions than {called('n_components')}={n_atoms}, so "
                    f"the dictionary has only {len(fit.atoms)} atoms.",
                    stacklevel=2,
                )
            if fit.n_gaussian > 1 and fit.result.converged:
                warnings.warn(
                    f"{fit.n_gaussian} of the {len(fit.atoms)} sources cannot be told from "
                    "Gaussian noise, so their atoms are an arbitrary mix of each other; use more "
                    f"rows, or lower {called('n_components')}.",
                    stacklevel=2,
                )
            elif fit.n_tangled and fit.result.converged:
                warnings.warn(
                    f"{fit.n_tangled} of the {len(fit.atoms)} codes are far from independent, so "
                    "their atoms may be mixes of the true ones; try another "
                    f"{called('random_state')}.",
                    stacklevel=2,
                )
        return self

    def _n_atoms(self, n_features: int) -> int:
        n_atoms = n_features
        if self.n_components is not None:
            n_atoms = check_count(self.n_components, "n_components")
        if n_atoms > n_features:
            raise ValueError(
                f"{called('n_components')}={n_atoms} exceeds n_features={n_features}, so the "
                "dictionary cannot be invertible; lower it, or use L0DictionaryLearning."
            )
        check_memory(
            8 * _WORKING_COPIES * n_features**2,
            f"Whitening {n_features:,} features",
            "Reduce the features first, or pass samples as rows if they are in columns.",
        )
        return n_atoms

    def transform(self, X: Any) -> Any:
        """Return the codes, of shape (n_samples, n_components); lazily, for a Dask array."""
        X = validate_source(self, X, reset=False)
        unmix = partial(_unmix, mean=self.mean_, W=self.unmixing_.T.astype(float_dtype(X), "C"))
        return map_rows(unmix, X, len(self.unmixing_), self.n_jobs)

    def inverse_transform(self, X: Any) -> Any:
        """Rebuild samples, with the offset, from codes of shape (n_samples, n_components)."""
        rebuilt = super().inverse_transform(X)
        return rebuilt + self.mean_.astype(rebuilt.dtype)

    def score(self, X: Any, y: object = None) -> float:
        """Return the mean log-likelihood of a row of X, in nats, if its codes are independent.

        Each code gets the best of a few densities, from spiked to flat, at the best scale. What the
        atoms leave out is isotropic Gaussian noise, as in scikit-learn's `PCA.score`.
        """
        rows = as_rows(validate_source(self, X, reset=False), self.n_jobs)
        model = (part.astype(np.float64) for part in (self.components_, self.unmixing_, self.mean_))
        return log_likelihood(rows, *model)


def _unmix(block: Array, mean: Array, W: Array) -> Array:
    return (block - mean) @ W
