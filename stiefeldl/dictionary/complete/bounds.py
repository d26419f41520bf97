"""Which rows of moderate length are wild, judged by the flat sources.

A flat source is told by its edges. A few rows beyond them, or a pile of rows in which every source
is quiet, make it look heavy-tailed, and its mixtures then look more independent than it does. Such
rows stand out from the thin shell that the others' lengths form. So rough sources are learned from
the shell alone, and those that are flat give the bounds.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stiefeldl.dictionary.complete.rotation import rotate
from stiefeldl.lengths import row_lengths
from stiefeldl.manifold.driver import Stopping
from stiefeldl.manifold.geometry import random_point
from stiefeldl.manifold.result import Status
from stiefeldl.validation import Array

# The shell is looked for in this many rows, and found in this many rounds of whitening it.
_SHELL_ROWS, _ROUNDS = 2048, 4
# One round will do if the shell's variances are within this factor: the rows off it bent no axis.
_WHITE = 1.8
# Fewer rows than this for each source do not show an edge.
_ROWS_PER_SOURCE = 40
# A code is sparse if the inner of these quantiles span less than this share of what the outer do.
# A Laplacian one has 0.22.
_SPREAD, _SPIKE = np.array([0.02, 0.25, 0.75, 0.98]), 0.1
# A row is quiet below this share of the lengths' upper quartile. Quiet rows pile up if they are
# this many times as common as independent codes would make them, and this share more.
_QUIET, _PILE, _PILE_SHARE = 0.3, 1.1, 0.02
# Flat sources make a thinner shell than Gaussian ones, and Laplacian ones one 1.5 times as thick.
_THICKEST = 1.35
# The shell ends this many deviations above its middle. This share of rows beyond is no chance.
_DEVIATIONS, _STRAY_SHARE = 3.0, 0.005
_DEVIATIONS_PER_MAD = 1.4826
# Flat sources are looked for if this share of the codes has less than this kurtosis on the shell,
# and one has this many times its variance in the long rows, or all have the root of it less.
_LIGHT_SHARE, _LIGHT, _UNLIKE = 0.2, 3.3, 3.0
# A code is flat below this mean|z|³, halfway from a Gaussian's to a uniform one's, and a source if
# its square correlates less than this with that of any other code.
_FLAT, _DEPENDENT = 1.45, 0.2
# A flat source ends at this multiple of this quantile. The atoms are rough, so this share of a
# row's length may leak into it besides, which keeps the rows of a rare and strong source.
_MARGIN, _EDGE, _LEAK = 1.15, 0.99, 0.05
# A shell with less than this variance in some direction has lost a sparse source altogether.
_LEAST_VARIANCE = 1e-8


@dataclass(frozen=True)
class Bounds:
    """Accepts the rows x whose codes (x − centre) @ unmixing are within `edges`, and not quiet."""

    centre: Array
    unmixing: Array
    edges: Array
    quiet: float

    def rejects(self, rows: Array) -> Array:
        """Return the mask of the wild rows."""
        codes = (rows - self.centre) @ self.unmixing
        lengths = np.sqrt(np.vecdot(codes, codes))
        return ((np.abs(codes) - self.edges).max(axis=1) > _LEAK * lengths) | (lengths < self.quiet)


def find_bounds(
    draw: Callable[[int], Array], sample: Array, W: Array, stopping: Stopping, n_jobs: int | None
) -> Bounds | None:
    """Return bounds on white rows, if the unmixing W may have been misled about flat sources.

    `draw(count)` gives such rows, and `sample` holds some.
    """
    sample = sample[: max(_SHELL_ROWS, _ROWS_PER_SOURCE * len(W))]
    if len(W) < 2 or len(sample) < _ROWS_PER_SOURCE * len(W):
        return None
    if bounds := _find_among(draw, sample, W, stopping, n_jobs):
        return bounds
    # Sparse sources thicken the shell, but withstand wild rows, so they can be set aside.
    ordered = np.sort((W.T @ sample.T).astype(np.float32))
    low, lower, upper, high = ordered[:, (_SPREAD * len(sample)).astype(int)].T
    dense = W[:, upper - lower > _SPIKE * (high - low)]
    if not 1 < (k := dense.shape[1]) < len(W):
        return None
    inner = _find_among(
        lambda count: draw(count) @ dense, sample @ dense, np.eye(k), stopping, n_jobs
    )
    if inner is None:
        return None
    centre = inner.centre @ np.linalg.pinv(dense)
    return replace(inner, centre=centre, unmixing=dense @ inner.unmixing)


def _find_among(
    draw: Callable[[int], Array], sample: Array, W: Array, stopping: Stopping, n_jobs: int | None
) -> Bounds | None:
    n = len(W)
    lengths = row_lengths(sample)
    piled = _is_piled(sample, W, lengths)
    quiet, longest, thickness = _shell(lengths, n, piled)
    if thickness > _THICKEST or not (piled or np.mean(lengths > longest) > _STRAY_SHARE):
        return None
    codes = sample @ W
    if not len(_light_ratios(codes, lengths, quiet, longest)):
        return None
    centre, forward = np.zeros(n), np.eye(n)
    for _ in range(_ROUNDS):
        shell = sample[(quiet <= lengths) & (lengths <= longest)]
        values, vectors = np.linalg.eigh(np.cov(shell.T))
        if values[0] < _LEAST_VARIANCE:
            break
        centre, forward = shell.mean(axis=0), vectors / np.sqrt(values)
        lengths = row_lengths((sample - centre) @ forward)
        quiet, longest, _ = _shell(lengths, n, piled)
        if values[-1] < _WHITE * values[0]:
            break
    # If the long rows are only the tails of other sources, light codes are as large there as ever.
    ratios = _light_ratios(codes, lengths, quiet, longest)
    if not (piled or (len(ratios) and (ratios.max() > _UNLIKE or ratios.mean() < _UNLIKE**-0.5))):
        return None

    def draw_shell(count: int) -> Array:
        rows = (draw(count) - centre) @ forward
        lengths = row_lengths(rows)
        return rows[(quiet <= lengths) & (lengths <= longest)]

    start = random_point(n, n, np.random.default_rng(0))
    rough, shell = rotate(draw_shell, start, replace(stopping, callback=None), n_jobs)
    if rough.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    bounds = Bounds(centre, forward @ rough.x, _edges(shell @ rough.x), quiet)
    needed = np.isfinite(bounds.edges).any() and bounds.rejects(sample).mean() > _STRAY_SHARE / 2
    return bounds if needed else None


def _is_piled(sample: Array, W: Array, lengths: Array) -> bool:
    """Tell whether quiet rows are more common than independent codes would make them."""
    quiet = _QUIET * np.sort(lengths)[3 * len(lengths) // 4]
    if (share := np.mean(lengths < quiet)) < _PILE_SHARE:
        return False
    apart = np.mean(np.abs(sample @ W) < quiet, axis=0).prod()
    return bool(share > _PILE * apart + _PILE_SHARE)


def _light_ratios(codes: Array, lengths: Array, quiet: float, longest: float) -> Array:
    """Return the long rows' variance over the shell's, for each code with light tails on the shell.

    However flat sources are mixed, their codes are such. If few codes are, none is returned.
    """
    inside, long = (quiet <= lengths) & (lengths <= longest), lengths > longest
    squares = np.square(codes - codes[inside].mean(axis=0))
    variances = squares[inside].mean(axis=0)
    light = np.square(squares[inside]).mean(axis=0) < _LIGHT * variances**2
    light &= light.mean() >= _LIGHT_SHARE
    return squares[long].sum(axis=0)[light] / variances[light] / max(long.sum(), 1)


def _shell(lengths: Array, n: int, piled: bool) -> tuple[float, float, float]:
    """Return the shell's least and greatest length, and its thickness over a Gaussian one's.

    The least is zero unless quiet rows are `piled` up. For Gaussian rows, length^⅔ is nearly
    Gaussian with a relative variance of 2/9n (Wilson and Hilferty).
    """
    ordered = np.sort(lengths)
    quiet = _QUIET * float(ordered[3 * len(ordered) // 4]) if piled else 0.0
    roots = ordered[ordered.searchsorted(quiet) :] ** (2 / 3)
    middle = float(roots[len(roots) // 2])
    deviation = _DEVIATIONS_PER_MAD * float(np.sort(np.abs(roots - middle))[len(roots) // 2])
    thickness = deviation / middle / (2 / (9 * n)) ** 0.5 if middle else np.inf
    longest = max((middle + _DEVIATIONS * deviation) ** 1.5, _MARGIN * middle**1.5)
    return quiet, longest, thickness


def _edges(codes: Array) -> Array:
    """Return how far each flat source reaches, and infinity for the other codes."""
    sizes = np.abs(codes)
    squares = np.square(sizes)
    flat = np.mean(squares * sizes, axis=0) < _FLAT * squares.mean(axis=0) ** 1.5
    covariance = np.cov(squares.T)
    spreads = np.sqrt(covariance.diagonal())
    np.fill_diagonal(covariance, 0)
    flat &= np.all(np.abs(covariance) <= _DEPENDENT * np.outer(spreads, spreads), axis=1)
    return np.where(flat, _MARGIN * np.quantile(sizes, _EDGE, axis=0), np.inf)
