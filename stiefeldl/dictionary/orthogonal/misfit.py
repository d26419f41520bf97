"""Whether data wants what an orthogonal dictionary lacks: an offset, other angles, flat sources."""

import math

import numpy as np

from stiefeldl.blocks import Rows
from stiefeldl.dictionary.outliers import Fence
from stiefeldl.dictionary.outliers.lines import line_ends
from stiefeldl.manifold.driver import Stopping
from stiefeldl.manifold.geometry import norm
from stiefeldl.manifold.lm_norm import NULL_CODES, LmNorm
from stiefeldl.manifold.minimize import solve
from stiefeldl.validation import Array

# The codes are judged on about this many rows for each atom, which costs a tenth of a fit at most.
_ROWS_PER_ATOM = 64
# A few atoms get this many rows all the same, so that a kurtosis is known to about 0.1.
_LEAST_ROWS = 2048
# With fewer rows than this for each atom, whitening alone would make any codes look sparser.
_TOO_FEW = 20
# An atom is spent on the mean if that exceeds its code's deviation, unless it has this many times
# the average variance and so earns its place anyway, as brightness does in image patches.
_DOMINANT = 3.0
# A code is not sparse below this kurtosis. A Gaussian has 3, and the fit picks what chance adds.
_NOT_SPARSE = 3.6
# Steps of the trial without orthogonality, which shows a gain at once if there is one.
_SHORT_TRIAL = 3
# It starts on a plateau, and gets more steps, if the codes' negentropy is below this many nats.
_NEARLY_GAUSSIAN = 0.2
_LONG_TRIAL = 40
# The model is wrong if that trial raises the codes' negentropy by this share of it.
_SHARE = 0.3
# That threshold is kept between these nats. Photographs seldom reach the upper one.
_GAINS = (0.025, 0.09)
# A line is off its atom if it misses it by this many radians, and by the fence's radius.
_ASKEW = 0.1
# log mean|z| of a standard Gaussian.
_GAUSSIAN_SIZE = math.log(2 / math.pi) / 2


class MisfitWarning(UserWarning):
    """The data does not follow the orthogonal model."""


def find_misfit(rows: Rows, W: Array, powers: Array) -> str | None:
    """Return what is wrong with the model X = codes @ W.T, in words, if anything clearly is.

    `powers` are the mean squares of all the scaled codes.
    """
    step = rows.n_samples // max(_ROWS_PER_ATOM * W.shape[1], _LEAST_ROWS)
    return rows.thin(max(step, 1)).apply(_misfit, W.astype(np.float32), powers)


def find_stray_lines(fence: Fence, W: Array) -> str | None:
    """Return a doubt if the lines of long rows, taken for rare sources', lie along no atoms.

    Half of them must, since two sources that often coincide make a line between their atoms.
    """
    if fence.stretches is None:
        return None
    squares = np.sort(np.square(line_ends(fence) @ W))
    misses = squares[:, :-1].sum(axis=1)
    if np.mean(misses > np.maximum(_ASKEW**2 * squares[:, -1], 1)) < 0.5:
        return None
    return "X has rare long rows along no atom, from a faulty sensor or sources at other angles"


def _misfit(sample: Array, W: Array, powers: Array) -> str | None:
    codes = W.T @ sample.T
    # A sample tells nothing of an atom in the null space, or of a rare source that it misses.
    seen = np.vecdot(codes, codes) / len(sample) > powers / 2 + NULL_CODES**2 * powers.max()
    codes = codes[seen].compress(sample.any(axis=1), axis=1)
    n, n_rows = codes.shape
    if n < 2 or n_rows < _TOO_FEW * n:
        return None
    means = codes.mean(axis=1)
    codes -= means[:, None]
    covariance = (codes @ codes.T).astype(np.float64) / n_rows
    variances, atom = covariance.diagonal(), np.abs(means).argmax()
    if variances[atom] <= min(means[atom] ** 2, _DOMINANT * variances.mean()):
        return "X has a large mean, which takes up an atom and tilts the others"
    sizes = np.sqrt(variances).clip(NULL_CODES * variances.max() ** 0.5)
    codes /= sizes[:, None].astype(np.float32)
    if n_flat := _count_flat(codes):
        return f"X has flat sources, which are not sparse: up to {n_flat} atoms are mixes of them"
    # Codes that are white to within 1.5 sampling errors have nothing to gain from other angles.
    white = norm(covariance / variances.mean() - np.eye(n)) < 1.5 * n / n_rows**0.5
    if white or not _could_be_sparser(codes):
        return None
    fault = "a large mean or atoms" if means @ means > variances.mean() else "atoms"
    return f"X has {fault} that are not orthogonal: its codes could be far sparser"


def _count_flat(codes: Array) -> int:
    """Return the number of standard codes that are not sparse, if they mix flat sources, or 0.

    The ℓm norm is largest for the most even mix of flat sources, which is nearly Gaussian. But
    Mardia's multivariate kurtosis is the same for every mix, and five standard errors too low.
    """
    squares = np.square(codes)
    dense = np.vecdot(squares, squares) < _NOT_SPARSE * codes.shape[1]
    if (n := int(dense.sum())) < 2:
        return 0
    # Rows of one length have a low kurtosis too, but then these codes fall as the others rise.
    own, others = dense.astype(np.float32) @ squares, (~dense).astype(np.float32) @ squares
    if np.cov(own, others)[0, 1] < -0.3 * own.std() * others.std():
        return 0
    white = _whiten(codes[dense])[0]
    excess = np.square(np.einsum("ij,ij->j", white, white) - n) / n - 2
    return n if excess.mean() < -5 * excess.std() / len(excess) ** 0.5 else 0


def _could_be_sparser(codes: Array) -> bool:
    """Tell whether whitening and turning raise the standard codes' Laplacian likelihood much."""
    (white, log_volume), size = _whiten(codes), _log_size(codes)
    saved, (n, n_rows) = _GAUSSIAN_SIZE - size, codes.shape
    rule = Stopping(1e-3, _LONG_TRIAL if saved < _NEARLY_GAUSSIAN else _SHORT_TRIAL)
    turn = solve(LmNorm(white.T, n_jobs=1), np.eye(n), "pennmf", rule, check=False).x
    freed = min(_log_size(white), _log_size(turn.T.astype(np.float32) @ white))
    return bool(size - freed - log_volume - n / n_rows > np.clip(_SHARE * saved, *_GAINS))


def _whiten(codes: Array) -> tuple[Array, float]:
    """Return the nearest white codes, and the mean log of the deviations that were divided out."""
    values, vectors = np.linalg.eigh((codes @ codes.T).astype(np.float64) / codes.shape[1])
    sizes = np.sqrt(np.maximum(values, NULL_CODES**2))
    return (vectors / sizes @ vectors.T).astype(np.float32) @ codes, float(np.log(sizes).mean())


def _log_size(codes: Array) -> float:
    """Return the mean over the atoms of log mean|z − median z|."""
    ordered, half = np.sort(codes), codes.shape[1] // 2
    spreads = ordered[:, -half:].sum(axis=1) - ordered[:, :half].sum(axis=1)
    return float(np.log(np.maximum(spreads / codes.shape[1], NULL_CODES)).mean())
