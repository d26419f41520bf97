"""Figures of a comparison of learners."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from stiefeldl.dictionary.comparison import Comparison, Entry
from stiefeldl.dictionary.comparison.contenders import ALL_LEARNERS
from stiefeldl.plots.dictionaries import atom_mosaic, plot_images

_MARKERS = "sD*P^ovXh"
# An exact fit is drawn at this error, as a logarithmic axis has no zero.
_LEAST_ERROR = 1e-16


def plot_error_against_sparsity(comparison: Comparison) -> Figure:
    """Draw the held-out error by the number of non-zeros: as it is, and against the first entry.

    An incoherent learner appears at its best bound.
    """
    figure = Figure((11, 4.4), layout="constrained")
    absolute, relative = figure.subplots(1, 2)
    entries = _best_of_each(comparison)
    for entry in entries:
        gain = _snr(entry.errors) - _snr(entries[0].errors)
        absolute.semilogy(
            comparison.sparsities, np.maximum(entry.errors, _LEAST_ERROR), **_style(entry.learner)
        )
        relative.plot(comparison.sparsities, gain, label=entry.name, **_style(entry.learner))
    absolute.set(ylabel="held-out squared error / energy", title="Error against sparsity")
    relative.set(ylabel="dB; higher is better", title=f"Gain over {entries[0].name}")
    for axes in (absolute, relative):
        axes.set(xlabel="non-zeros a sample (dotted: as in training)", xticks=comparison.sparsities)
        axes.axvline(comparison.n_nonzero_coefs, color="0.6", linestyle=":")
    figure.legend(loc="outside right center")
    return figure


def plot_error_against_coherence(comparison: Comparison) -> Figure:
    """Draw each dictionary's held-out error against the coherence that it has."""
    figure = Figure((7.5, 4.4), layout="constrained")
    axes = figure.subplots()
    for learner, entries in _by_learner(comparison).items():
        coherences, errors = zip(*sorted((e.coherence, e.error) for e in entries), strict=True)
        axes.plot(coherences, errors, label=learner, markersize=8, **_style(learner))
    axes.set(
        xlim=(-0.03, 1.03),
        xlabel="mutual coherence",
        ylabel="held-out squared error / energy",
        title=f"Error against coherence, with {comparison.n_nonzero_coefs} non-zeros",
    )
    figure.legend(loc="outside right center")
    return figure


def plot_atoms(comparison: Comparison) -> Figure:
    """Draw each learner's atoms; an incoherent learner's at its best bound."""
    mosaics = {
        f"{entry.name}: coherence {entry.coherence:.2f}, {entry.snr:.2f} dB": atom_mosaic(
            entry.atoms, comparison.patch_shape
        )
        for entry in _best_of_each(comparison)
    }
    return plot_images(mosaics)


def _by_learner(comparison: Comparison) -> dict[str, list[Entry]]:
    groups: dict[str, list[Entry]] = {}
    for entry in comparison.entries:
        groups.setdefault(entry.learner, []).append(entry)
    return groups


def _best_of_each(comparison: Comparison) -> list[Entry]:
    return [min(group, key=lambda e: e.error) for group in _by_learner(comparison).values()]


def _style(learner: str) -> dict[str, Any]:
    index = ALL_LEARNERS.index(learner)
    return {"color": f"C{index}", "marker": _MARKERS[index]}


def _snr(errors: Any) -> Any:
    return -10 * np.log10(np.maximum(errors, _LEAST_ERROR))
