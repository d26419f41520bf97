"""What `stiefeldl learn` says and draws of a fitted model, beside the DCT and PCA."""

import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from stiefeldl.blocks import Rows, as_rows
from stiefeldl.blocks.first_look import open_rows
from stiefeldl.cli.painter import Painter
from stiefeldl.cli.samples import column_lines
from stiefeldl.cli.terminal import format_table
from stiefeldl.coding.encode import sparse_encode
from stiefeldl.coding.shrinkage import keep_largest
from stiefeldl.dictionary.approximation import best_terms_error
from stiefeldl.dictionary.bases import dct_dictionary, principal_axes
from stiefeldl.dictionary.holdout import split_patches
from stiefeldl.imaging.files import full_scale
from stiefeldl.imaging.patches import Patches, tile, untile
from stiefeldl.metrics import decibels, psnr
from stiefeldl.validation import Array

# The held-out figure comes from a second fit, on about this many patches with those held out.
_HELD_OUT_PATCHES = 24_000
# It gets at least this many for each value of a patch.
_PATCHES_PER_VALUE = 100
# A basis that is not orthonormal needs a coder, so it is scored on about this many rows at most.
_CODED_ROWS = 50_000
# The magnified detail is this many patches a side.
_DETAIL_PATCHES = 10
# It is sought among this many pixels a side, about the centre.
_SOUGHT_SIDE = 1024
# It is rebuilt from this share of the coefficients: with more, all bases look alike.
_DETAIL_SHARE = 3 / 8
# The most samples and atoms whose codes are drawn.
_DRAWN_SAMPLES, _DRAWN_ATOMS = 1000, 32


class Basis(NamedTuple):
    """Atoms as rows: orthonormal, or else with the offset that belongs to them."""

    atoms: Array
    mean: Array | None = None

    def rebuild(self, X: Array, count: int) -> Array:
        """Approximate each row by `count` atoms."""
        if self.mean is None:
            return keep_largest(X @ self.atoms.T, count) @ self.atoms
        codes = sparse_encode(X - self.mean, self.atoms, method="ols", n_nonzero_coefs=count)
        return codes @ self.atoms + self.mean

    def error(self, rows: Rows, count: int) -> float:
        """Return the mean squared error of an entry of the approximated rows."""
        if self.mean is None:
            return best_terms_error(rows, self.atoms, count)
        sample = rows.thin(math.ceil(rows.n_samples / _CODED_ROWS))
        return float(sample.apply(_squared_error, self, count, rows.scale))


def _squared_error(scaled: Array, basis: Basis, count: int, scale: float) -> float:
    X = scale * scaled.astype(np.float64)
    return float(np.mean(np.square(X - basis.rebuild(X, count))))


def _bases(model: Any, rows: Rows, shape: Any) -> dict[str, Basis]:
    n_atoms = len(model.components_)
    return {
        "learned": Basis(model.components_, getattr(model, "mean_", None)),
        "DCT": Basis(dct_dictionary(shape, n_atoms)),
        "PCA": Basis(principal_axes(rows, n_atoms)),
    }


def measure(
    model: Any, X: Any, patch_shape: Any, count: int
) -> tuple[dict[str, Basis], dict[str, float]]:
    """Return the learned, DCT and PCA bases, and their PSNR on X; for a matrix, their SNR."""
    rows = open_rows(X, model.n_jobs)
    bases = _bases(model, rows, patch_shape or rows.n_features)
    power = 1.0 if patch_shape else rows.energy * rows.scale**2 / rows.n_features
    return bases, {name: decibels(power, basis.error(rows, count)) for name, basis in bases.items()}


def measure_held_out(
    model: Any, images: list[Array], X: Patches, count: int
) -> dict[str, float] | None:
    """Learn again without a quarter of each image, and return the PSNRs on that quarter.

    Returns None if the images are too small to spare one.
    """
    if any(max(image.shape[:2]) < 2 * X.size for image in images):
        return None
    planes = [np.divide(image, full_scale(image), dtype=np.float32) for image in images]
    n_patches = max(_HELD_OUT_PATCHES, _PATCHES_PER_VALUE * X.shape[1])
    parts = split_patches(planes, X.size, n_patches, np.random.default_rng(0))
    flat = (part.reshape(len(part), -1) for part in parts)
    training, unseen = (part - X.remove_mean * part.mean(axis=1, keepdims=True) for part in flat)
    # Earlier atoms as a start would have seen the held-out patches.
    twin = clone(model).set_params(n_components=len(model.components_))
    if "init" in twin.get_params():
        twin.set_params(init="pca", tol=max(model.tol, 1 / len(training) ** 0.5))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the first fit has said it all
        twin.fit(training)
    bases, rows = _bases(twin, as_rows(training), X.patch_shape), as_rows(unseen, model.n_jobs)
    return {name: decibels(1.0, basis.error(rows, count)) for name, basis in bases.items()}


def draw_model(
    painter: Painter,
    model: Any,
    X: Any,
    trace: list[tuple[float, float]],
    atoms: Path,
    convergence: Path,
) -> None:
    """Draw the atoms, and the `trace` of times and residuals."""
    painter.draw(atoms, "plot_atoms", model.components_, getattr(X, "patch_shape", None))
    seconds, residuals = zip(*(trace or [(0, model.result_.stationarity)]), strict=True)
    painter.draw(convergence, "plot_convergence", seconds, residuals, model.n_iter_ or 1, model.tol)


def draw_codes(painter: Painter, model: Any, X: Any, path: Path) -> None:
    """Draw the strongest atoms' codes of the first samples."""
    codes = model.transform(np.asarray(X[:_DRAWN_SAMPLES]))
    painter.draw(path, "plot_codes", codes[:, :_DRAWN_ATOMS], X.shape[0], codes.shape[1])


def draw_rebuilt(
    painter: Painter, image: Array, X: Patches, bases: dict[str, Basis], count: int, path: Path
) -> None:
    """Magnify the image's busiest part, as it is and as each basis rebuilds it from few atoms."""
    detail, count = _busiest(image, X.size) / full_scale(image), math.ceil(_DETAIL_SHARE * count)
    tiles = tile(detail, X.size)
    means = tiles.mean(axis=1, keepdims=True) * X.remove_mean
    pictures = {f"the busiest {detail.shape[0]}×{detail.shape[1]} pixels": detail}
    for name, basis in bases.items():
        rebuilt = untile(basis.rebuild(tiles - means, count) + means, detail.shape, X.size)
        pictures[f"{name}, {count} a patch: {psnr(detail, rebuilt):.2f} dB"] = rebuilt
    painter.draw(path, "plot_images", pictures, 3.6)


def _busiest(image: Array, size: int) -> Array:
    """Return the square of patches with the most variance inside them."""
    top, left = (max(0, (side - _SOUGHT_SIDE) // 2) for side in image.shape[:2])
    middle = image[top : top + _SOUGHT_SIDE, left : left + _SOUGHT_SIDE]
    variances = tile(middle, size).var(axis=1).reshape(-(-len(middle) // size), -1)
    window = np.minimum(variances.shape, _DETAIL_PATCHES)
    totals = np.lib.stride_tricks.sliding_window_view(variances, tuple(window)).sum(axis=(2, 3))
    top, left = size * np.array(np.unravel_index(totals.argmax(), totals.shape))
    return middle[top : top + size * window[0], left : left + size * window[1]]


def _variance_lines(report: dict[str, Any]) -> list[str]:
    if "sparsity" not in report:
        return []
    explained = sum(report["explained_variance_ratio"])
    return [
        f"The atoms are {report['sparsity']:.0%} zeros, and explain {explained:.1%} of the variance"
    ]


def summary(report: dict[str, Any]) -> str:
    """Word the report."""
    name, unit = ("psnr", "patches") if "psnr" in report else ("snr", "samples")
    count = report["n_nonzero_coefs"]
    best = f"{count} coefficients" if count > 1 else "coefficient"
    columns = [report[name], *filter(None, [report.get("held_out_psnr")])]
    table = [[f"  {key}", *(f"{column[key]:.2f} dB" for column in columns)] for key in report[name]]
    return "\n".join(
        [
            f"{report['input']}: {report['n_samples']:,} {unit} of {report['n_features']} values",
            *column_lines(report),
            f"Learned {report['n_components']} atoms in {report['seconds']:.2f} s: "
            + report["status"]
            + ", and refined" * report["refined"]
            + f"; left out {report['n_outliers']:,} wild {unit}" * bool(report["n_outliers"]),
            f"Stationarity {report['stationarity']:.1e}"
            + f", feasibility {report['feasibility']:.1e}" * (report["learner"] == "orthogonal"),
            *_variance_lines(report),
            f"{name.upper()} from the best {best}:",
            format_table([["", "all patches", "held out"]] * (len(columns) - 1) + table),
            f"Wrote {', '.join(map(str, report['files']))}",
        ]
    )
