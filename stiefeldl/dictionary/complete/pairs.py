"""The check that no two codes are still a mix of sources, by a search that needs no model.

A source can have a Gaussian's third moment and be far from Gaussian, as a switch that is on a fifth
of the time is. The rotation is blind to it, and the refinement can then settle on a mixture. Its
codes are plainly dependent, and some turn of the pair has less entropy.
"""

import numpy as np

from stiefeldl.dictionary.complete.rotation import GAUSSIAN_MOMENT
from stiefeldl.manifold.geometry import excess
from stiefeldl.validation import Array

# Rows that are looked at. They give an entropy to well within GAIN.
_ROWS = 4096
# Fewer rows than this do not fill a pair's histogram.
_LEAST_ROWS = 400
# Codes are suspect if their mean|z|³ is this near a Gaussian's. A uniform one's is 0.3 below.
_BLIND = 0.2
# Only so many are compared, the nearest first. A mix of more is Gaussian, and is reported as that.
_MAX_SUSPECTS = 32
# A pair's histogram has this many bins a side, of this many deviations each, so it spans ±2.5.
_BINS = 10
_BIN_WIDTH = 0.5
# A pair is searched if its codes share this many nats beyond chance, and turned if that saves them.
GAIN = 0.03
# Codes that share this many nats are tangled: far from independent, whatever the cause.
_TANGLED = 2 * GAIN
# The directions that are tried in a pair's plane.
_ANGLES = np.linspace(0, np.pi, 48, endpoint=False)
# Entropies come from a kernel density estimate: bins this many deviations wide, under this window.
# It then does not matter where the levels of a discrete source fall among the bins.
_RESOLUTION = 0.04
_WINDOW = np.bartlett(13)
# Jacobi sweeps over the pairs. What these leave is for the next refinement.
_MAX_SWEEPS = 5
# Codes that correlate by more than this are not independent. On an EEG they reach 0.1.
_CORRELATED = 0.3


def untangle(W: Array, sample: Array) -> tuple[Array | None, int]:
    """Return a better unmixing of the white `sample`, if any, and count W's tangled codes."""
    if len(sample := sample[:_ROWS]) < _LEAST_ROWS:
        return None, 0
    if n_correlated := int(np.sum(np.abs(excess(W)).max(axis=0) > _CORRELATED)):
        return _decorrelate(W, sample), n_correlated
    codes = W.T.astype(np.float32) @ sample.T.astype(np.float32)
    codes -= codes.mean(axis=1, keepdims=True)
    spreads = np.sqrt(np.vecdot(codes, codes) / len(sample))
    moments = np.vecdot(np.abs(codes), np.square(codes)) / len(sample)
    gaps = np.abs(moments / np.where(spreads > 0, spreads, 1) ** 3 - GAUSSIAN_MOMENT)
    suspects = np.argsort(gaps)[: min(np.count_nonzero(gaps < _BLIND), _MAX_SUSPECTS)]
    codes, columns = codes[suspects] / spreads[suspects, None], W[:, suspects] / spreads[suspects]
    shared, n_turns = _shared_information(codes), 0
    n_tangled = len({code for pair in shared if shared[pair] > _TANGLED for code in pair})
    for _ in range(_MAX_SWEEPS):
        before = n_turns
        for pair in map(list, sorted(shared, key=shared.__getitem__, reverse=True)[:_MAX_SUSPECTS]):
            if (turn := _best_turn(codes[pair])) is not None:
                codes[pair], columns[:, pair] = turn @ codes[pair], columns[:, pair] @ turn.T
                n_turns += 1
        if n_turns == before:
            break
        shared = _shared_information(codes)
    W = W.copy()
    W[:, suspects] = columns / np.linalg.norm(columns, axis=0)
    return W if n_turns else None, n_tangled


def dependence(W: Array, sample: Array, group: Array | slice = slice(None)) -> float:
    """Return the codes' mutual information, but for terms that the group's columns leave alone."""
    W = W / np.linalg.norm(W, axis=0)
    return float(sum(map(_smooth_entropy, W[:, group].T @ sample.T)) - np.linalg.slogdet(W)[1])


def _decorrelate(W: Array, sample: Array) -> Array:
    """Regress one of each correlated pair on the other, whichever leaves less dependence.

    A rare source can leak into another code in so few rows that the likelihood hardly minds.
    """
    for _ in range(len(W)):
        correlations = np.abs(excess(W))
        if correlations.max() <= _CORRELATED:
            break
        pair = np.array(np.unravel_index(correlations.argmax(), W.shape))
        options = [W.copy(), W.copy()]
        for option, (i, j) in zip(options, (pair, pair[::-1]), strict=True):
            option[:, i] -= (W[:, i] @ W[:, j]) * W[:, j]
            option[:, i] /= np.linalg.norm(option[:, i])
        W = options[int(np.argmin([dependence(option, sample, pair) for option in options]))]
    return W


def _shared_information(codes: Array) -> dict[tuple[int, int], float]:
    """Return the nats that each pair of standard codes shares, where that is worth a search."""
    bins = np.clip(codes / _BIN_WIDTH + _BINS / 2, 0, _BINS - 1).astype(np.intp)
    alone = [_entropy(np.bincount(row)) for row in bins]
    chance = (_BINS - 1) ** 2 / (2 * codes.shape[1])
    shared = {
        (i, j): alone[i] + alone[j] - _entropy(np.bincount(_BINS * bins[i] + bins[j])) - chance
        for i in range(len(bins))
        for j in range(i)
    }
    return {pair: nats for pair, nats in shared.items() if nats > GAIN}


def _best_turn(pair: Array) -> Array | None:
    """Return the map to the two standard codes that share least, if they clearly share less.

    They need not be uncorrelated, as each may still be mixed with a third source.
    """
    values, vectors = np.linalg.eigh(np.cov(pair))
    if not values[0] > 0:
        return None
    maps = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) @ (vectors / np.sqrt(values)).T
    entropies = np.array([_smooth_entropy(z) for z in maps @ pair])
    first, second = np.triu_indices(len(_ANGLES), 1)
    costs = entropies[first] + entropies[second] - np.log(np.sin(_ANGLES[second] - _ANGLES[first]))
    now = _smooth_entropy(pair[0]) + _smooth_entropy(pair[1]) - np.log(values).sum() / 2
    best = costs.argmin()
    return maps[[first[best], second[best]]] if now - costs[best] > GAIN else None


def _smooth_entropy(code: Array) -> float:
    counts = np.bincount(((code - code.min()) / _RESOLUTION).astype(np.intp))
    return _entropy(np.convolve(counts, _WINDOW))


def _entropy(counts: Array) -> float:
    shares = counts[counts > 0] / counts.sum()
    return -float(shares @ np.log(shares))
