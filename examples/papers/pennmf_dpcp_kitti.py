"""Hu and Liu (2020), section 4.2, Figure 5: the solvers on KITTI, with performance profiles.

The paper has 11 frames. This runs on every labelled scan that data/README.md lays out.
"""

import time
import warnings

import numpy as np
from common import parse_arguments, print_table, progress, save
from matplotlib.figure import Figure

from stiefeldl import NoRoadError, fit_road_plane, score_road_plane, simulate_street
from stiefeldl.lidar.labelled import labelled_scans

METHODS = ("pennmf", "msp", "psgm", "irls", "dpcp-d", "rpca", "ransac", "auto")
MEASURES = ("algebraic AUC", "iterations", "seconds", "AUC in metres", "angle (°)")
N_PROFILED = 3


def load(arguments):
    scans = [(scan.points, scan.is_road) for scan in labelled_scans(arguments.data / "kitti")]
    if not scans:
        print("Found no labelled scans (see data/README.md), so these streets are simulated.")
        scans = [simulate_street(random_state=seed)[:2] for seed in range(3)]
    if arguments.quick:
        return [(points[::20], is_road[::20]) for points, is_road in scans[:3]]
    return scans


def measure(method, points, is_road):
    started = time.perf_counter()
    try:
        plane = fit_road_plane(points, method=method)
    except NoRoadError:
        return [np.nan] * len(MEASURES)
    seconds = time.perf_counter() - started
    score = score_road_plane(plane, points, is_road)
    n_iter = np.nan if plane.result is None else max(plane.result.n_iter, 1)
    return score.algebraic_auc, n_iter, seconds, score.auc, score.angle


def draw(results):
    """Draw Dolan and Moré's profiles above the figures for each scan."""
    figure = Figure((13, 7.5), layout="constrained")
    for k, (upper, lower) in enumerate(figure.subplots(2, N_PROFILED).T):
        is_auc = "AUC" in MEASURES[k]
        costs = 1 / results[..., k] if is_auc else results[..., k]
        ratios = costs / np.nanmin(costs, axis=0)
        factors = np.geomspace(1, 1.01 * np.nanmax(ratios), 400)
        for method, row, values in zip(METHODS, ratios, results[..., k], strict=True):
            shares = (row[:, None] <= factors).mean(axis=0)
            upper.plot(factors, shares if np.isfinite(row).any() else shares * np.nan)
            lower.plot(range(1, len(values) + 1), values, "o-", label=method)
        scale = "linear" if is_auc else "log"
        upper.set(title=MEASURES[k], xscale=scale, xlabel="factor from the best")
        upper.set(ylabel="share of scans")
        lower.set(xlabel="scan", xticks=range(1, len(values) + 1), ylabel=MEASURES[k], yscale=scale)
    figure.legend(*lower.get_legend_handles_labels(), loc="outside lower center", ncols=8)
    return figure


def main():
    arguments = parse_arguments(__doc__)
    scans = load(arguments)
    warnings.filterwarnings("ignore", "The plane may not be")  # the scores show how far off it is
    for method in ("pennmf", "auto"):  # compile before the clock runs
        for points, is_road in (scans[0], scans[-1]):
            measure(method, points, is_road)
    results = np.empty((len(METHODS), len(scans), len(MEASURES)))
    for method, figures in zip(progress(METHODS, "Method"), results, strict=True):
        figures[:] = [measure(method, *scan) for scan in scans]
    rows = []
    for method, figures in zip(METHODS, results, strict=True):
        found = figures[np.isfinite(figures[:, 0])]
        means = found.mean(axis=0) if len(found) else figures[0]
        rows.append([method, len(found), *("-" if np.isnan(x) else f"{x:.3g}" for x in means)])
    print_table(f"Means over {len(scans)} scans", [["method", "found", *MEASURES], *rows])
    seconds = dict(zip(METHODS, results[..., MEASURES.index("seconds")], strict=True))
    fastest = seconds["pennmf"] <= np.nanmin([seconds[name] for name in METHODS[:-1]], axis=0)
    print(
        f"\nPenNMF is faster than MSP on {np.sum(seconds['pennmf'] < seconds['msp'])} of "
        f"{len(scans)} scans, and the fastest published method on {fastest.sum()}."
    )
    save(draw(results), arguments, "dpcp_kitti.png")


if __name__ == "__main__":
    main()
