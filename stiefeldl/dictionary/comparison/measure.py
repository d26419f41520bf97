"""All learners on the same training data, scored on held-out samples by the same coder."""

import csv
import io
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stiefeldl.blocks import is_streamed, single_threaded_blas
from stiefeldl.coding.encode import sparse_encode
from stiefeldl.dictionary.comparison.contenders import LEARNERS, Contender, contenders
from stiefeldl.dictionary.holdout import split_patches, split_rows
from stiefeldl.dictionary.incoherent.coherence_bound import check_bound
from stiefeldl.metrics import decibels, mutual_coherence, welch_bound
from stiefeldl.validation import (
    Array,
    Seed,
    check_choice,
    check_count,
    finite_array,
    float_dtype,
    make_generator,
    real_array,
)

# The coders that take a number of non-zeros and are quick enough for thousands of samples.
CODERS = ("ols", "omp", "swap", "iht")
# The usual four atoms a feature grow only to this many; past that, two a feature keep runs short.
_USUAL_ATOMS = 256
# The default bounds lie these shares of the way from the Welch bound to 1.
_BOUND_SHARES = (0.2, 0.45, 0.75)
# The error is also measured at these multiples of the number of non-zeros.
_SPARSITY_FACTORS = (0.25, 0.5, 0.75, 1, 1.5, 2)
# Each learner first runs on this many samples, so that no time includes compiling.
_WARM_UP_SAMPLES = 64


@dataclass(frozen=True)
class Entry:
    """One dictionary of a `Comparison`.

    Attributes
    ----------
    learner : str
    max_coherence : float or None
        The bound that an incoherent learner was given.
    atoms : ndarray of shape (n_components, n_features)
    coherence : float
    error : float
        ‖X − CD‖² / ‖X‖² on the held-out samples.
    errors : ndarray
        The same at each of the comparison's `sparsities`.
    learning_seconds, coding_seconds : float
        For the training samples, and for all held-out samples.
    status : str
        "fixed" for a closed form, "bound missed", or the status of the learner's `Result`.
    mean : ndarray of shape (n_features,), or None
        For "complete": the offset, which is taken from a sample before coding and added after.
    """

    learner: str
    max_coherence: float | None
    atoms: Array = field(repr=False)
    coherence: float
    error: float
    errors: Array = field(repr=False)
    learning_seconds: float
    coding_seconds: float
    status: str
    mean: Array | None = field(default=None, repr=False)

    @property
    def name(self) -> str:
        """The learner, with its bound if it has one."""
        return self.learner + ("" if self.max_coherence is None else f" {self.max_coherence:g}")

    @property
    def snr(self) -> float:
        """The held-out error as a signal-to-noise ratio, in dB."""
        return decibels(1.0, self.error)


@dataclass(frozen=True)
class Comparison:
    """What `compare` measured. Index it by an entry's name, such as "dct" or "epalm 0.5".

    Attributes
    ----------
    entries : list of Entry
    coder : str
    n_nonzero_coefs : int
    sparsities : list of int
        The numbers of non-zeros at which each entry's `errors` were measured.
    n_training, n_held_out : int
    patch_shape : tuple of int or None
        The shape of a sample, if the samples are patches.
    """

    entries: list[Entry]
    coder: str
    n_nonzero_coefs: int
    sparsities: list[int]
    n_training: int
    n_held_out: int
    patch_shape: tuple[int, ...] | None

    def __getitem__(self, name: str) -> Entry:
        return {entry.name: entry for entry in self.entries}[name]

    def records(self) -> list[dict[str, Any]]:
        """Return the table as a dictionary for each entry, ready for JSON or a DataFrame."""
        scores = ("coherence", "error", "snr", "learning_seconds", "coding_seconds", "status")
        return [
            {
                "learner": entry.learner,
                "max_coherence": entry.max_coherence,
                "n_components": len(entry.atoms),
                **{name: getattr(entry, name) for name in scores},
            }
            for entry in self.entries
        ]

    def to_csv(self) -> str:
        """Return the table as CSV text."""
        records, text = self.records(), io.StringIO()
        writer = csv.DictWriter(text, list(records[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(records)
        return text.getvalue()


def compare(
    X: ArrayLike | Sequence[ArrayLike],
    held_out: ArrayLike | None = None,
    *,
    patch_size: int | None = None,
    n_nonzero_coefs: int | None = None,
    n_components: int | None = None,
    max_coherences: Sequence[float] | None = None,
    learners: Sequence[str] = LEARNERS,
    coder: str = "ols",
    max_samples: int = 40_000,
    max_iter: int = 30,
    max_time: float | None = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
    callback: Callable[[Entry], object] | None = None,
) -> Comparison:
    """Measure what orthogonality and incoherence cost or gain on your data.

    Parameters
    ----------
    X : array of shape (n_samples, n_features); with `patch_size`, an image or a list of images
    held_out : array of shape (n_held_out, n_features), optional
        The samples to score on; all of X is then for training. By default a quarter is held out.
    patch_size : int, optional
        Cut X into square patches and remove their means. No held-out patch overlaps a training one.
    n_nonzero_coefs : int, optional
        For learning and for scoring. By default an eighth of the features, rounded up.
    n_components : int, optional
        Atoms of each overcomplete learner. By default four a feature up to 256, but at least two.
    max_coherences : sequence of float, optional
        The incoherent learners' bounds. By default three between the Welch bound and 1.
    learners : sequence of str, default all but "complete"
        Among "dct", "pca", "orthogonal", "complete", "l0", "ksvd", "epalm", "ink-svd" and "ipr".
    coder : {"ols", "omp", "swap", "iht"}, default "ols"
        The method of `sparse_encode` that scores every dictionary.
    max_samples : int, default 40000
        About how many samples to draw from X for both sets together, unless `held_out` is given.
    max_iter : int, default 30
        Sweeps of each overcomplete learner. They all start from the same samples.
    max_time : float, optional
        Seconds for each learner, checked after each sweep.
    n_jobs : int, optional
        Threads; by default every usable core. Only the times depend on it.
    random_state : int or Generator, optional
        Chooses the split and the start.
    callback : callable, optional
        Called with each `Entry` as it is finished.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from stiefeldl import make_planted_dictionary
    >>> X, _ = make_planted_dictionary(2000, 8, density=0.2, random_state=0)
    >>> found = compare(X, n_nonzero_coefs=3, learners=["pca", "orthogonal"], random_state=0)
    >>> found["orthogonal"].snr > found["pca"].snr
    True
    """
    check_choice(coder, "coder", CODERS)
    check_count(max_iter, "max_iter")
    generator = make_generator(random_state)
    training, scored, patch_shape = _split(X, held_out, patch_size, max_samples, generator)
    n_features = training.shape[1]
    count = math.ceil(n_features / 8) if n_nonzero_coefs is None else n_nonzero_coefs
    count = min(check_count(count, "n_nonzero_coefs"), n_features)
    n_atoms = max(min(4 * n_features, _USUAL_ATOMS), 2 * n_features)
    n_atoms = n_atoms if n_components is None else check_count(n_components, "n_components")
    common = {"max_time": max_time, "n_jobs": n_jobs, "random_state": generator.integers(2**31)}
    overcomplete = {"n_components": n_atoms, "n_nonzero_coefs": count, "max_iter": max_iter}
    bounds = _bounds(max_coherences, n_atoms, n_features)
    names = list(dict.fromkeys([learners] if isinstance(learners, str) else learners))
    runs = list(contenders(names, bounds, patch_shape or [n_features], common, overcomplete))
    if not runs:
        raise ValueError(
            "There is nothing to compare; name a learner, and a bound if it takes one."
        )
    sparsities = sorted({min(math.ceil(f * count), n_features) for f in _SPARSITY_FACTORS})
    comparison = Comparison([], coder, count, sparsities, len(training), len(scored), patch_shape)
    with single_threaded_blas():
        for contender in {run.learner: run for run in runs}.values():
            contender.learn(training[:_WARM_UP_SAMPLES], max_iter=1)
        for contender in runs:
            comparison.entries.append(_measure(contender, training, scored, comparison, n_jobs))
            if callback is not None:
                callback(comparison.entries[-1])
    return comparison


def _split(
    X: Any,
    held_out: ArrayLike | None,
    patch_size: int | None,
    max_samples: int,
    generator: np.random.Generator,
) -> tuple[Array, Array, tuple[int, ...] | None]:
    """Return the training samples, the held-out ones, and the shape of a patch."""
    patch_shape = None
    check_count(max_samples, "max_samples", 2)
    if patch_size is not None:
        if held_out is not None:
            raise ValueError("held_out goes with a matrix X; drop it, or drop patch_size.")
        images = X if isinstance(X, list | tuple) else [X]
        sets = split_patches(
            images, check_count(patch_size, "patch_size", 2), max_samples, generator
        )
        patch_shape = sets[0].shape[1 : 3 if sets[0].shape[3] == 1 else 4]
        rows = (patches.reshape(len(patches), -1) for patches in sets)
        training, scored = (part - part.mean(axis=1, keepdims=True) for part in rows)
    elif held_out is not None:
        training, scored = finite_array(X, "X", [2]), finite_array(held_out, "held_out", [2])
    else:
        matrix = X if is_streamed(X) else real_array(X, "X", [2])
        training, scored = split_rows(matrix, max_samples, generator)
    if scored.shape[1] != training.shape[1]:
        raise ValueError(f"X has {training.shape[1]} features, but held_out {scored.shape[1]}.")
    if not (training.any() and scored.any()):
        raise ValueError("The training or the held-out samples are all zero: nothing to compare.")
    dtype = float_dtype(training)
    return training.astype(dtype, copy=False), scored.astype(dtype, copy=False), patch_shape


def _bounds(given: Sequence[float] | None, n_atoms: int, n_features: int) -> list[float]:
    if given is None:
        least = welch_bound(n_atoms, n_features)
        given = [round(least + share * (1 - least), 1) for share in _BOUND_SHARES]
    return sorted({check_bound(bound, n_atoms, n_features) for bound in np.ravel(given).tolist()})


def _measure(
    contender: Contender, training: Array, scored: Array, setting: Comparison, n_jobs: int | None
) -> Entry:
    started = time.perf_counter()
    atoms, status, mean = contender.learn(training)
    learning_seconds = time.perf_counter() - started
    options: dict[str, Any] = {"method": setting.coder, "sparse_output": True, "n_jobs": n_jobs}
    sparse_encode(scored[:1], atoms, **options)  # compiles the coder before it is timed
    energy = np.sum(np.square(scored, dtype=np.float64))
    scored = scored if mean is None else scored - mean
    X, errors, seconds = scored.astype(np.float64), {}, {}
    for count in setting.sparsities:
        started = time.perf_counter()
        codes = sparse_encode(scored, atoms, n_nonzero_coefs=count, **options)
        seconds[count] = time.perf_counter() - started
        errors[count] = float(np.sum((X - codes @ atoms) ** 2) / energy)
    return Entry(
        learner=contender.learner,
        max_coherence=contender.max_coherence,
        atoms=atoms.astype(training.dtype),
        coherence=mutual_coherence(atoms),
        error=errors[setting.n_nonzero_coefs],
        errors=np.array(list(errors.values())),
        learning_seconds=learning_seconds,
        coding_seconds=seconds[setting.n_nonzero_coefs],
        status=status,
        mean=mean,
    )
