"""The work of `stiefeldl learn`."""

import math
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from stiefeldl.blocks import as_rows
from stiefeldl.cli.samples import Samples, read_samples
from stiefeldl.cli.terminal import complain, format_table, prepare_outputs, progress, to_json
from stiefeldl.coding.shrinkage import keep_largest
from stiefeldl.dictionary.approximation import best_terms_error
from stiefeldl.dictionary.bases import dct_dictionary, principal_axes
from stiefeldl.dictionary.orthogonal import OrthogonalDictionaryLearning
from stiefeldl.files.cluster import connect, open_on_cluster
from stiefeldl.imaging.files import full_scale
from stiefeldl.imaging.patches import Patches, tile, untile
from stiefeldl.manifold.result import Interrupted, Iterate
from stiefeldl.metrics import decibels
from stiefeldl.plots import save_figure
from stiefeldl.plots.dictionaries import atom_mosaic, plot_convergence, plot_images
from stiefeldl.storage import load, save
from stiefeldl.validation import Array

# More patches than this add time, but no visible change to the atoms.
_MAX_PATCHES = 1_000_000
# The rebuilt picture shows at most this many pixels a side, from the image's centre.
_SHOWN_SIDE = 1024


def run(
    source: Path | None,
    *,
    out: Path,
    patch_size: int,
    nonzero: int | None,
    key: str | None,
    transpose: bool,
    stride: int | None,
    remove_mean: bool,
    refine: bool | None,
    init: Path | None,
    scheduler: str | None,
    as_json: bool,
    **parameters: Any,
) -> None:
    """Read, learn, save, score and draw."""
    samples = read_samples(source, patch_size, key, transpose)
    if samples.matrix is not None and (remove_mean or stride):
        raise ValueError("--remove-mean and --stride are for images, but INPUT is a matrix.")
    X = (
        _patches(samples.images, patch_size, stride, remove_mean)
        if samples.images
        else samples.matrix
    )
    model = OrthogonalDictionaryLearning(
        refine="auto" if refine is None else refine, init=_start(init), **parameters
    )
    names = ["model.npz", "atoms.png", "convergence.png"] + ["rebuilt.png"] * bool(samples.images)
    files = [out / name for name in names]
    prepare_outputs(files, [*samples.paths, init])
    with ExitStack() as stack:
        if scheduler is not None:
            X = open_on_cluster(samples.paths[0], X, transpose)
            stack.enter_context(connect(scheduler))
        seconds, trace = _fit(model, X, files[0])
        count = min(nonzero or math.ceil(X.shape[1] / 8), len(model.components_))
        bases, scores, shape = _score(model, X, count)
    _draw(model, X, trace, files)
    if samples.images:
        _draw_rebuilt(samples.images[0], X, bases, count, files[3])
    result = model.result_
    report = {
        "input": samples.name,
        "n_samples": shape[0],
        "n_features": shape[1],
        "n_components": len(model.components_),
        "seconds": seconds,
        "converged": result.converged,
        "status": result.status,
        "n_iter": result.n_iter,
        "refined": model.refinement_ is not None,
        "stationarity": result.stationarity,
        "feasibility": result.feasibility,
        "n_nonzero_coefs": count,
        "psnr" if samples.images else "snr": scores,
        "files": files,
    }
    print(to_json(report) if as_json else _summary(report, samples))


def _patches(images: list[Array], size: int, stride: int | None, remove_mean: bool) -> Patches:
    n_pixels = sum(image[..., 0].size for image in images)
    return Patches(
        images,
        size,
        stride=stride or math.ceil(math.sqrt(n_pixels / _MAX_PATCHES)),
        remove_mean=remove_mean,
        peak=[full_scale(image) for image in images],
    )


def _start(init: Path | None) -> str | Array:
    if init is None:
        return "pca"
    model = load(init)
    if not isinstance(model, OrthogonalDictionaryLearning):
        raise ValueError(f"{init} holds a {type(model).__name__}, not an orthogonal dictionary.")
    return model.components_


def _fit(
    model: OrthogonalDictionaryLearning, X: Any, path: Path
) -> tuple[float, list[tuple[float, float]]]:
    """Fit and save; return the seconds taken, and the time and residual of each ℓm iteration."""
    trace: list[tuple[float, float]] = []
    started = time.perf_counter()
    try:
        with progress("Learning") as advance:

            def watch(state: Iterate) -> None:
                if "noise" in state.extra:
                    advance(f"refining, noise {state.extra['noise']:.1e}")
                    return
                trace.append((time.perf_counter() - started, state.stationarity))
                advance(f"iteration {len(trace)}, stationarity {state.stationarity:.1e}")

            model.fit(X, callback=watch)
    except Interrupted:
        save(model, path)
        complain(
            f"saved the best model so far; go on with --init {path} and another --out.", "note"
        )
        raise
    seconds = time.perf_counter() - started
    save(model, path)
    return seconds, trace


def _score(
    model: OrthogonalDictionaryLearning, X: Any, count: int
) -> tuple[dict[str, Array], dict[str, float], tuple[int, int]]:
    """Return the learned, DCT and PCA bases, their PSNR (for a matrix, SNR), and the shape of X."""
    rows, n_atoms = as_rows(X, model.n_jobs), len(model.components_)
    is_image = isinstance(X, Patches)
    bases = {
        "learned": model.components_,
        "DCT": dct_dictionary(X.patch_shape if is_image else rows.n_features, n_atoms),
        "PCA": principal_axes(rows, n_atoms),
    }
    power = 1.0 if is_image else rows.energy * rows.scale**2 / rows.n_features
    errors = {name: best_terms_error(rows, atoms, count) for name, atoms in bases.items()}
    scores = {name: decibels(power, error) for name, error in errors.items()}
    return bases, scores, (rows.n_samples, rows.n_features)


def _draw(
    model: OrthogonalDictionaryLearning, X: Any, trace: list[tuple[float, float]], files: list[Path]
) -> None:
    mosaic = atom_mosaic(model.components_, getattr(X, "patch_shape", None))
    layout = "strongest first" if isinstance(X, Patches) else "one a row, strongest first"
    save_figure(plot_images({f"{len(model.components_)} atoms, {layout}": mosaic}, 6), files[1])
    seconds, residuals = zip(*(trace or [(0, model.result_.stationarity)]), strict=True)
    save_figure(plot_convergence(seconds, residuals, model.n_iter_ or 1, model.tol), files[2])


def _draw_rebuilt(
    image: Array, X: Patches, bases: dict[str, Array], count: int, path: Path
) -> None:
    top, left = (max(0, (side - _SHOWN_SIDE) // 2) for side in image.shape[:2])
    shown = image[top : top + _SHOWN_SIDE, left : left + _SHOWN_SIDE] / full_scale(image)
    tiles = tile(shown, X.size)
    means = tiles.mean(axis=1, keepdims=True) * X.remove_mean
    pictures = {"original": shown}
    for name, atoms in bases.items():
        rebuilt = keep_largest((tiles - means) @ atoms.T, count) @ atoms + means
        pictures[f"{name}, {count} coefficients a patch"] = untile(rebuilt, shown.shape, X.size)
    save_figure(plot_images(pictures), path)


def _summary(report: dict[str, Any], samples: Samples) -> str:
    measure, unit = ("psnr", "patches") if samples.images else ("snr", "samples")
    scores = [[f"  {name}", f"{score:.2f} dB"] for name, score in report[measure].items()]
    return "\n".join(
        [
            f"{report['input']}: {report['n_samples']:,} {unit} of {report['n_features']} values",
            f"Learned {report['n_components']} atoms in {report['seconds']:.2f} s: "
            + report["status"]
            + (", and refined" if report["refined"] else ""),
            f"Stationarity {report['stationarity']:.1e}, feasibility {report['feasibility']:.1e}",
            f"{measure.upper()} from the best {report['n_nonzero_coefs']} coefficients:",
            format_table(scores),
            f"Wrote {', '.join(map(str, report['files']))}",
        ]
    )
