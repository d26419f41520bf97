"""The estimator for orthonormal dictionaries."""

import warnings
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from stiefeldl.blocks import (
    as_rows,
    block_length,
    by_chunks,
    for_each,
    is_dask,
    map_rows,
    row_slices,
)
from stiefeldl.coding.shrinkage import keep_largest
from stiefeldl.dictionary.approximation import best_terms_error
from stiefeldl.dictionary.orthogonal.fit import fit_orthogonal
from stiefeldl.dictionary.orthogonal.misfit import MisfitWarning, find_stray_lines
from stiefeldl.dictionary.outliers import RobustTransformer
from stiefeldl.estimator import all_or_nothing, record_result, validate_source
from stiefeldl.manifold.driver import Stopping
from stiefeldl.manifold.geometry import project, random_point
from stiefeldl.manifold.result import Callback, Status
from stiefeldl.manifold.solvers import SOLVERS
from stiefeldl.support.naming import called
from stiefeldl.validation import (
    Array,
    Seed,
    check_choice,
    check_count,
    check_memory,
    check_number,
    finite_array,
    float_dtype,
    make_generator,
)

# The solver's secants, iterates and work space come to about this many float64 copies of W.
_WORKING_COPIES = 40

_UNSETTLED = (
    "The atoms were still moving when their refinement ended, as they can with very rare sources "
    "or many outliers. Some may be off by degrees."
)


class OrthogonalDictionaryLearning(RobustTransformer):
    """Learn an orthonormal basis in which the data is sparse, by maximising the codes' ℓm norm.

    The data is neither centred nor whitened. It may be an array, a memory map or a Dask array.
    If it has a large mean or flat sources, or is no orthogonal mix, the fit warns: use
    `CompleteDictionaryLearning`.

    Parameters
    ----------
    n_components : int, optional
        Atoms, at most and by default the number of features.
    m : float in (2, 4], default 3
        The norm's exponent.
    solver : str, default "pennmf"
        Any method of `minimize`.
    refine : {"auto", True, False}, default "auto"
        Whether to go on from the ℓm optimum under a model of sparse codes in noise. "auto" keeps
        the outcome only if that model fits and the codes' ratio of ℓ1 to ℓ2 norm does not rise.
        False is the published model, which also keeps outliers and never warns of a misfit.
    init : {"pca", "random"} or array of shape (n_components, n_features), default "pca"
        The start. From the principal axes, the solve begins on a sample of the rows.
    tol : float, default 3e-4
        The typical relative residual of a pair of atoms; roughly, an angle in radians.
    max_iter : int, default 1000
        Iterations on each sample and on the whole data.
    max_time : float, optional
        Seconds for the whole fit, checked after each iteration.
    n_nonzero_coefs : int, optional
        `transform` keeps this many of each sample's largest codes; by default all.
    sparse_output : bool, default False
        Whether `transform` returns a CSR array.
    warm_start : bool, default False
        Whether a further `fit` starts from the current atoms.
    robust : bool, default True
        Whether to leave wild rows out, such as spikes and fill values. False trusts every row.
    n_jobs : int, optional
        Threads; by default every usable core. The result does not depend on it.
    random_state : int or Generator, optional
        Seeds `init="random"`. Everything else is deterministic.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        Orthonormal rows, by falling mean square of their codes, with the largest entry positive.
    result_ : Result
        The ℓm solve on the whole data, before refinement and ordering.
    refinement_ : Result or None
        The refinement, if the atoms come from one. Its `fun` is the fitted noise level.
    n_outliers_ : int
        Rows that were left out as wild. `is_outlier` marks them.
    fence_ : Fence
        The ellipsoid beyond which a row is wild.
    n_iter_ : int
        Iterations of the ℓm solve on the whole data.

    Examples
    --------
    >>> from stiefeldl import make_planted_dictionary, recovery_error
    >>> X, truth = make_planted_dictionary(4000, 10, random_state=0)
    >>> model = OrthogonalDictionaryLearning().fit(X)
    >>> recovery_error(model.components_, truth) < 1e-9
    True
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        m: float = 3,
        solver: str = "pennmf",
        refine: bool | str = "auto",
        init: str | Array = "pca",
        tol: float = 3e-4,
        max_iter: int = 1000,
        max_time: float | None = None,
        n_nonzero_coefs: int | None = None,
        sparse_output: bool = False,
        warm_start: bool = False,
        robust: bool = True,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.n_components = n_components
        self.m = m
        self.solver = solver
        self.refine = refine
        self.init = init
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.n_nonzero_coefs = n_nonzero_coefs
        self.sparse_output = sparse_output
        self.warm_start = warm_start
        self.robust = robust
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: object = None, *, callback: Callback | None = None) -> Self:
        """Learn the atoms from X of shape (n_samples, n_features); `callback` is as in `minimize`.

        After Ctrl-C, the estimator holds the best atoms so far.
        """
        stopping = Stopping(self.tol, self.max_iter, self.max_time, callback)
        check_number(self.m, "m", 2, 4, above=True)
        check_choice(self.solver, "solver", SOLVERS)
        check_choice(self.refine, "refine", ["auto", True, False])
        warm = self.warm_start and hasattr(self, "components_")
        with all_or_nothing(self):
            X = validate_source(self, X, reset=not warm)
            start = self._start(self.components_ if warm else self.init, X.shape[1])
            screened = self._screen(X, trust=not self.refine)
            rows = screened.tamed()
            fit = fit_orthogonal(rows, start, self.m, self.solver, self.refine, stopping)
            self.components_ = np.ascontiguousarray(fit.atoms, dtype=float_dtype(X))
            self.refinement_ = fit.refinement
            record_result(self, fit.result)
            is_unsettled = fit.refinement and fit.refinement.status is Status.ITERATION_LIMIT
            if misfit := fit.misfit or find_stray_lines(screened.fence, fit.atoms.T):
                other = called("CompleteDictionaryLearning")
                advice = f"Use {other}, which centres and needs no orthogonality."
                warnings.warn(f"{misfit}. {advice}", MisfitWarning, stacklevel=2)
            elif is_unsettled and rows.n_samples > rows.n_features:  # fewer cannot fix a basis
                warnings.warn(_UNSETTLED, ConvergenceWarning, stacklevel=2)
        return self

    def _start(self, init: str | Array, n_features: int) -> Array | int:
        given = None if isinstance(init, str) else finite_array(init, "init", [2])
        n_atoms = n_features if given is None else len(given)
        if self.n_components is not None:
            n_atoms = check_count(self.n_components, "n_components")
        if n_atoms > n_features:
            raise ValueError(
                f"{called('n_components')}={n_atoms} exceeds n_features={n_features}, so the atoms "
                "cannot be orthogonal; lower it, or use L0DictionaryLearning."
            )
        check_memory(
            8 * _WORKING_COPIES * n_features * n_atoms,
            f"Learning {n_atoms:,} atoms of {n_features:,} features",
            f"Ask for fewer atoms with {called('n_components')}, or reduce the features first.",
        )
        if given is None:
            check_choice(init, "init", ["pca", "random"])
            generator = make_generator(self.random_state)
            return n_atoms if init == "pca" else random_point(n_features, n_atoms, generator)
        if given.shape != (n_atoms, n_features):
            raise ValueError(
                f"The starting atoms have shape {given.shape}, not {(n_atoms, n_features)}."
            )
        return project(np.array(given.T, dtype=np.float64, order="C"), "init")

    def transform(self, X: Any) -> Any:
        """Return the codes, of shape (n_samples, n_components); lazily, for a Dask array."""
        X = validate_source(self, X, reset=False)
        n_atoms, count = len(self.components_), self.n_nonzero_coefs
        count = n_atoms if count is None else check_count(count, "n_nonzero_coefs")
        encode = partial(_encode, W=self.components_.T.astype(float_dtype(X), "C"), count=count)
        if not self.sparse_output:
            return map_rows(encode, X, n_atoms, self.n_jobs)
        if is_dask(X):
            raise ValueError("sparse_output does not work with a Dask array; set it to False.")
        X = by_chunks(X)
        parts: list[Any] = []
        for_each(
            lambda rows: sparse.csr_array(map_rows(encode, X[rows], n_atoms, 1)),
            row_slices(X.shape[0], block_length(X.shape[1])),
            self.n_jobs,
            parts.append,
        )
        return sparse.vstack(parts, format="csr")

    def score(self, X: Any, y: object = None) -> float:
        """Return minus the mean squared error of an entry of X, rebuilt from its largest codes.

        Those are `n_nonzero_coefs` a row. If that is not set, the error is averaged over every
        number from 1 to n_features, so that sparser codes score higher.
        """
        rows = as_rows(validate_source(self, X, reset=False), self.n_jobs)
        count = self.n_nonzero_coefs
        count = None if count is None else check_count(count, "n_nonzero_coefs")
        return -best_terms_error(rows, self.components_, count)


def _encode(block: Array, W: Array, count: int) -> Array:
    return keep_largest(block @ W, count)
