"""Hu and Liu (2020), section 4.2, Figures 3 and 4: recovery of a hyperplane among outliers."""

import warnings

import numpy as np
from common import parse_arguments, print_table, progress, save
from matplotlib.figure import Figure

from stiefeldl import DPCP, make_planted_subspace

N_FEATURES = 30
# The paper adds noise of level θ, but its text does not give the value.
NOISE_LEVELS = (0.0, 0.1)
TOLERANCES = (0.1, 0.2)
MODELS = {
    "ℓ1, DPCP-PSGM": DPCP(solver="psgm", max_iter=200),
    "ℓ3, PenNMF": DPCP(m=3, tol=1e-4, refine=False),
    "ℓ4, PenNMF": DPCP(m=4, tol=1e-4, refine=False),
    "ℓ3, refined (our default)": DPCP(),
}


def sines(inliers, outliers, n_trials, noise):
    """Return the sine of the angle to the true normal, by model, inliers, outliers and trial."""
    results = np.empty((len(MODELS), len(inliers), len(outliers), n_trials))
    rows = progress(range(len(inliers)), f"θ = {noise}")
    cells = ((i, *cell) for i in rows for cell in np.ndindex(len(outliers), n_trials))
    for seed, (i, j, trial) in enumerate(cells):
        X, truth = make_planted_subspace(
            inliers[i], outliers[j], N_FEATURES, noise=noise, random_state=seed
        )
        for k, model in enumerate(MODELS.values()):
            cosine = model.fit(X).normals_[0] @ truth[0]
            results[k, i, j, trial] = np.sqrt(max(1 - cosine**2, 0))
    return results


def draw(results, inliers, outliers, noise):
    panels = {"mean angle (°)": (np.degrees(np.arcsin(results)).mean(axis=3), 90, "viridis_r")}
    for tolerance in TOLERANCES:
        share = (results < tolerance).mean(axis=3)
        panels[f"share with sine < {tolerance}"] = share, 1, "viridis"
    figure = Figure((15, 10), layout="constrained")
    figure.suptitle(f"Recovery of a hyperplane in {N_FEATURES} dimensions, noise θ = {noise}")
    grid = figure.subplots(len(panels), len(MODELS), sharex=True, sharey=True)
    for row, (label, (values, top, colours)) in zip(grid, panels.items(), strict=True):
        for axes, name, cells in zip(row, MODELS, values, strict=True):
            mesh = axes.pcolormesh(inliers, outliers, cells.T, vmin=0, vmax=top, cmap=colours)
            axes.set(title=name, xlabel="inliers", ylabel="outliers")
            axes.set(xlim=(0, inliers[-1]), ylim=(0, outliers[-1]))
        figure.colorbar(mesh, ax=row, label=label)
    return figure


def main():
    arguments = parse_arguments(__doc__)
    side, n_trials = (3, 1) if arguments.quick else (10, 5)
    inliers, outliers = (np.linspace(10, top, side, dtype=int) for top in (500, 3000))
    # Where recovery is impossible, a fit may warn; its angle counts all the same.
    warnings.simplefilter("ignore", UserWarning)
    for noise in NOISE_LEVELS[:1] if arguments.quick else NOISE_LEVELS:
        results = sines(inliers, outliers, n_trials, noise)
        limits = (1e-3, *TOLERANCES)
        rows = [
            [name, *(f"{np.mean(values < limit):.0%}" for limit in limits)]
            for name, values in zip(MODELS, results, strict=True)
        ]
        header = ["model", *(f"sine < {limit}" for limit in limits)]
        print_table(f"Recovered, of {results[0].size} instances at θ = {noise}", [header, *rows])
        save(draw(results, inliers, outliers, noise), arguments, f"dpcp_recovery_{noise}.png")


if __name__ == "__main__":
    main()
