"""Whether data wants what an orthogonal dictionary lacks: an offset, other angles, flat sources."""

import math

import numpy as np

from stiefeldl.blocks import Rows
from stiefeldl.manifold.driver import Stopping
from stiefeldl.manifold.geometry import norm
from stiefeldl.manifold.lm_norm import LmNorm
from stiefeldl.manifold.minimize import solve
from stiefeldl.validation import Array

# The codes are judged on about this many rows for each atom, but no fewer than this many in all
# where there are, and not at all on fewer than this many for each atom.
_ROWS_PER_ATOM, _LEAST_ROWS, _TOO_FEW = 64, 2048, 20
# An atom is spent on the mean if that is this many of its code's deviations, unless its variance
# earns it a place anyway, as brightness does in image patches: this many times the average.
_OFFSET, _DOMINANT = 1.5, 3.0
# Codes whose covariance is within this many sampling errors of a multiple of I are white already.
_WHITE = 1.5
# Directions with less than this share of the largest variance are left out, as rounding.
_LEAST_VARIANCE = 1e-8
# The steps and the tolerance of the trial without orthogonality, which only has to show a gain. It
# is longer if the codes have saved fewer nats than this, as it then starts on a plateau.
_SHORT_TRIAL, _LONG_TRIAL, _NEARLY_GAUSSIAN = (3, 1e-2), (40, 1e-3), 0.2
# The model is wrong if that trial saves a code this many nats, which photographs seldom do; or
# this many, and more than this share of what the code has saved over a Gaussian one so far.
_LARGE_GAIN, _SMALL_GAIN, _SHARE = 0.09, 0.025, 0.3
# A code is not sparse below this kurtosis. A Gaussian has 3, and the fit picks what chance adds.
_NOT_SPARSE = 3.6
# Such codes mix flat sources if their squares' covariances add up to less than minus this for each
# code, and by this many sampling errors. Two uniform sources that are 10° off give −0.07.
_MIXED, _SIGNIFICANT = 0.07, 5.0
# Rows of one length do that too, but then those codes' energy and the others' correlate by −this.
_NORMALISED = 0.3
_GAUSSIAN_SIZE = math.log(2 / math.pi) / 2


class MisfitWarning(UserWarning):
    """The data does not follow the orthogonal model."""


def find_misfit(rows: Rows, W: Array) -> str | None:
    """Return what is wrong with the model X = codes @ W.T, in words, if anything clearly is."""
    wanted = max(_ROWS_PER_ATOM * W.shape[1], _LEAST_ROWS)
    return rows.thin(max(rows.n_samples // wanted, 1)).apply(_misfit, W.astype(np.float32))


def _misfit(sample: Array, W: Array) -> str | None:
    codes = sample @ W
    if not (informative := np.vecdot(codes, codes) > 0).all():
        codes = codes[informative]
    if len(codes) < _TOO_FEW * W.shape[1] or W.shape[1] < 2:
        return None
    means = np.full(len(codes), 1 / len(codes), np.float32) @ codes
    codes -= means
    covariance = (codes.T @ codes).astype(np.float64) / len(codes)
    variances = covariance.diagonal()
    atom = np.abs(means).argmax()
    if variances[atom] < min((means[atom] / _OFFSET) ** 2, _DOMINANT * variances.mean()):
        return "X has a large mean, which takes up an atom and tilts the others"
    if n_flat := _count_mixed_flat(codes, covariance):
        return f"X has flat sources, which are not sparse: up to {n_flat} atoms are mixes of them"
    gain, saved = _gain(codes, covariance)
    by_chance = W.shape[1] / len(codes)
    if gain - by_chance < np.clip(_SHARE * saved, _SMALL_GAIN, _LARGE_GAIN):
        return None
    if means @ means > variances.mean():
        return "X has a large mean or atoms that are not orthogonal: its codes could be far sparser"
    return "The atoms of X are not orthogonal: its codes could be far sparser"


def _count_mixed_flat(codes: Array, covariance: Array) -> int:
    """Return the number of codes that are not sparse, if they are mixes of flat sources, or 0.

    The ℓm norm is largest for the most even mix of flat sources. That is nearly Gaussian, but the
    kurtosis that it lacks is still there: when one code is large, the others are small.
    """
    variances, squares = covariance.diagonal(), np.square(codes)
    fourth = np.einsum("ij,ij->j", squares, squares) / len(codes)
    dense = (fourth < _NOT_SPARSE * variances**2) & (variances > _LEAST_VARIANCE * variances.max())
    dense &= variances < _DOMINANT * variances.mean()
    if (n := int(dense.sum())) < 2:
        return 0
    own, others = squares @ dense.astype(np.float32), squares @ (~dense).astype(np.float32)
    if np.cov(own, others)[0, 1] < -_NORMALISED * own.std() * others.std():
        return 0
    sizes = np.sqrt(variances[dense])
    values, vectors = np.linalg.eigh(covariance[dense][:, dense] / sizes / sizes[:, None])
    values = np.maximum(values, _LEAST_VARIANCE * values[-1])
    whitening = np.zeros((len(dense), n), np.float32)
    whitening[dense] = vectors / np.sqrt(values) @ vectors.T / sizes[:, None]
    del squares  # with many atoms, the sample is the largest thing that a streamed fit holds
    excess = codes @ whitening
    np.square(excess, out=excess)
    excess -= 1
    whole = np.square(excess.sum(axis=1))
    # The fit moves kurtosis from between the codes into them, even by chance, but keeps the whole.
    for terms in ((whole - np.vecdot(excess, excess)) / n, whole / n - 2):
        if terms.mean() > -max(_MIXED, _SIGNIFICANT * terms.std() / math.sqrt(len(codes))):
            return 0
    return n


def _gain(codes: Array, covariance: Array) -> tuple[float, float]:
    """Return the nats that whitening and turning save a Laplacian code, and those saved already."""
    variances = covariance.diagonal()
    live = variances > _LEAST_VARIANCE * variances.max()
    if (n := int(live.sum())) < 2:
        return 0.0, 0.0
    codes, covariance, sizes = codes[:, live], covariance[live][:, live], variances[live] ** 0.5
    if norm(covariance / np.mean(sizes**2) - np.eye(n)) < _WHITE * n / math.sqrt(len(codes)):
        return 0.0, 0.0
    values, vectors = np.linalg.eigh(covariance / sizes / sizes[:, None])
    values = np.maximum(values, _LEAST_VARIANCE * values[-1])
    standard = codes / sizes.astype(np.float32)
    white = standard @ (vectors / np.sqrt(values) @ vectors.T).astype(np.float32)
    size = _log_size(standard)
    steps, tol = _LONG_TRIAL if _GAUSSIAN_SIZE - size < _NEARLY_GAUSSIAN else _SHORT_TRIAL
    turn = solve(LmNorm(white, n_jobs=1), np.eye(n), "pennmf", Stopping(tol, steps), check=False).x
    freed = min(_log_size(white), _log_size(white @ turn.astype(np.float32)))
    return size - freed - float(np.log(values).mean()) / 2, _GAUSSIAN_SIZE - size


def _log_size(codes: Array) -> float:
    """Return the mean over the atoms of log mean|z − median z|."""
    ordered, half = np.sort(codes.T), len(codes) // 2
    spreads = ordered[:, -half:].sum(axis=1) - ordered[:, :half].sum(axis=1)
    return float(np.log(spreads / len(codes)).mean())
