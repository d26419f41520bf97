"""Section 4.1 of Hu and Liu (2020): solvers on planted data (Figure 1) and on photos (Figure 2).

Every solver runs on our kernel from the same random start; the paper's PenNMF is "pennmf-plain".
Lena, Duck and Chateau are not among the data, so Monarch stands in for the colour photographs.
"""

import numpy as np
from common import data_path, parse_arguments, print_table, progress, save
from matplotlib.figure import Figure

import stiefeldl

SOLVERS = ["msp", "cg", "pencf", "pennmf-plain", "pennmf"]
DAMAGES = ["noise", "outliers", "corruption"]
TOL = 1e-3


def race(X, **limits):
    objective, n = stiefeldl.LmNorm(X), X.shape[1]
    start = np.random.default_rng(1).standard_normal((n, n))
    objective(start)
    return [stiefeldl.minimize(objective, start, solver, **limits) for solver in SOLVERS]


def planted(n, damage, level):
    """Return each solver's seconds and recovery error."""
    X, truth = stiefeldl.make_planted_dictionary(400 * n, n, random_state=0, **{damage: level})
    results = race(X, tol=TOL / 10, max_iter=200)
    return [(r.history.time[-1], stiefeldl.recovery_error(r.x.T, truth)) for r in results]


def figure_1(arguments):
    sizes, levels, fixed = [20, 40, 60, 80, 100], [0.1, 0.2, 0.3, 0.4, 0.5], 50
    if arguments.quick:
        sizes, levels, fixed = [5, 10], [0.1, 0.3], 10
    figure = Figure((12, 12), layout="constrained")
    for column, damage in zip(figure.subplots(4, 3).T, progress(DAMAGES, "Figure 1"), strict=True):
        sweeps = {
            f"{damage} level (n = {fixed})": (levels, [planted(fixed, damage, x) for x in levels]),
            f"n ({damage} 0.3)": (sizes, [planted(n, damage, 0.3) for n in sizes]),
        }
        for pair, (label, (x, outcomes)) in zip(column.reshape(2, 2), sweeps.items(), strict=True):
            for axes, values, name in zip(
                pair, np.moveaxis(outcomes, 2, 0), ["seconds", "error"], strict=True
            ):
                axes.semilogy(x, values, ".-", label=SOLVERS)
                axes.set(xlabel=label, ylabel=name)
        rows = [
            [s, f"{t:.3f}", f"{e:.1e}"] for s, (t, e) in zip(SOLVERS, outcomes[-1], strict=True)
        ]
        print_table(f"n = {sizes[-1]}, {damage} 0.3", [["solver", "seconds", "error"], *rows])
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    save(figure, arguments, "pennmf_figure1.png")


def figure_2(arguments):
    photos = {"barbara": 16, "boat": 16, "house": 16, "monarch_colour": 8}
    levels, limit = [0.0, 0.1, 0.3], 20
    if arguments.quick:
        photos, levels, limit = {"house": 3}, [0.0, 0.1], 0.3
    figure = Figure((4.5 * len(photos), 4), layout="constrained")
    for axes, (name, size) in zip(
        figure.subplots(1, len(photos), squeeze=False)[0], photos.items(), strict=True
    ):
        photo = stiefeldl.read_image(data_path(arguments, "images", f"{name}.png"))
        X, generator = stiefeldl.Patches(photo, size, peak=255)[:], np.random.default_rng(0)
        runs = [
            race(generator.normal(X, level), tol=TOL, max_time=limit)
            for level in progress(levels, name)
        ]
        axes.semilogy(
            levels, [[r.history.time[-1] for r in run] for run in runs], ".-", label=SOLVERS
        )
        axes.axhline(limit, color="k", linestyle=":", label="time limit")
        axes.set(title=f"{name}, {len(X):,}×{X.shape[1]}", xlabel="noise", ylabel="seconds")
        rows = [
            [x, *(f"{r.history.time[-1]:.2f}{'' if r.converged else '*'}" for r in run)]
            for x, run in zip(levels, runs, strict=True)
        ]
        print_table(f"{name}: seconds (* did not converge)", [["noise", *SOLVERS], *rows])
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    save(figure, arguments, "pennmf_figure2.png")


if __name__ == "__main__":
    options = parse_arguments(__doc__)
    figure_1(options)
    figure_2(options)
