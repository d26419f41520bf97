"""Figures of atoms, of codes, of convergence and of rebuilt images."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from stiefeldl.validation import Array

# Where a residual of zero is drawn on a logarithmic axis.
_EXACT = 1e-16
# Just short of white, so that a constant atom shows against the page.
_CONTRAST = 0.42
# The share of a trace that stays within its own lane.
_TRACE_QUANTILE = 0.998


def atom_mosaic(atoms: Array, patch_shape: Sequence[int] | None) -> Array:
    """Lay atoms out as one picture in [0, 1], with zero mid-grey: as patches, or else as rows."""
    largest = np.abs(atoms).max(axis=1, keepdims=True)
    shades = 0.5 + _CONTRAST * atoms / np.where(largest > 0, largest, 1)
    if patch_shape is None:
        return shades
    height, width, *channels = patch_shape
    n_columns = math.ceil(math.sqrt(len(atoms)))
    n_rows = math.ceil(len(atoms) / n_columns)
    cells = np.ones((n_rows * n_columns, height + 1, width + 1, *channels))
    cells[: len(atoms), :height, :width] = shades.reshape(-1, *patch_shape)
    grid = cells.reshape(n_rows, n_columns, *cells.shape[1:]).swapaxes(1, 2)
    return grid.reshape(n_rows * (height + 1), -1, *channels)[:-1, :-1]


def plot_images(images: Mapping[str, Array], side: float = 4.5) -> Figure:
    """Draw titled grey or RGB pictures with values in [0, 1], up to four in a row."""
    n_columns = min(len(images), 4)
    n_rows = math.ceil(len(images) / n_columns)
    height, width = next(iter(images.values())).shape[:2]
    tall = side * min(max(height / width, 0.4), 1.5) + 0.4
    figure = Figure((side * n_columns, tall * n_rows))
    figure.subplots_adjust(0.01, 0.01, 0.99, 1 - 0.35 / (tall * n_rows), 0.03, 0.5 / tall)
    for index, (title, image) in enumerate(images.items(), 1):
        axes = figure.add_subplot(n_rows, n_columns, index)
        pixels = image[..., 0] if image.shape[2:] == (1,) else image
        axes.imshow(np.clip(pixels, 0, 1), cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
    return figure


def plot_atoms(atoms: Array, patch_shape: Sequence[int] | None) -> Figure:
    """Draw atoms that come by falling strength: as patches, or else as the rows of a matrix."""
    title = f"{len(atoms)} atoms, strongest first"
    if patch_shape:
        return plot_images({title: atom_mosaic(atoms, patch_shape)}, 6)
    figure = Figure((7, 6), layout="constrained")
    axes, reach = figure.add_subplot(title=title, xlabel="feature", ylabel="atom"), abs(atoms).max()
    entries = axes.imshow(atoms, "RdBu_r", vmin=-reach, vmax=reach, aspect="auto")
    axes.locator_params(integer=True)
    figure.colorbar(entries, label="entry")
    return figure


def plot_codes(codes: Array, n_samples: int, n_atoms: int) -> Figure:
    """Draw the first rows and columns of n_samples × n_atoms codes, as traces of equal height."""
    n_rows, n_traces = codes.shape
    figure = Figure((10, 1.2 + 0.35 * n_traces))
    height = figure.get_figheight()
    axes = figure.add_axes((0.06, 0.5 / height, 0.92, 1 - 0.9 / height))
    # A lone spike may run into its neighbours, but must not flatten its own trace.
    sizes = np.abs(codes)
    heights = np.maximum(np.quantile(sizes, _TRACE_QUANTILE, axis=0), sizes.max(axis=0) / 3)
    axes.plot(np.arange(n_traces) - 0.45 * codes / np.where(heights > 0, heights, 1), linewidth=0.6)
    axes.set(xlabel="sample", ylabel="atom", yticks=range(n_traces), ylim=(n_traces, -1))
    axes.set_title(
        f"Codes of {n_traces} of {n_atoms} atoms, in {n_rows:,} of {n_samples:,} samples"
    )
    axes.margins(x=0)
    return figure


def plot_convergence(
    seconds: Sequence[float], residuals: Sequence[float], n_on_all: int, tol: float
) -> Figure:
    """Draw the residual against time. The last `n_on_all` iterations ran on all the rows."""
    figure = Figure((6.4, 4))
    axes = figure.add_axes((0.14, 0.13, 0.83, 0.77))
    residuals = [max(residual, _EXACT) for residual in residuals]
    split = len(seconds) - n_on_all
    if split:
        axes.semilogy(seconds[:split], residuals[:split], ".-", color="0.6", label="on samples")
    axes.semilogy(seconds[split:], residuals[split:], ".-", label="on all rows")
    axes.axhline(tol, color="k", linestyle=":", label="tolerance")
    axes.set(xlabel="seconds", ylabel="stationarity")
    # Typesetting powers of ten would take longer than drawing everything else.
    axes.yaxis.set_major_formatter(LogFormatter())
    axes.yaxis.set_minor_formatter(LogFormatter())
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return figure
