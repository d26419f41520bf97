"""Figures 2 and 3 and Table 2 of Liu et al. (2020): convergence and atoms' correlations at 0.6."""

import numpy as np
from common import parse_arguments, print_table, progress, save
from epalm_setup import METHODS, fit, load_patches
from matplotlib.figure import Figure

import stiefeldl

BOUND = 0.6
PAPER = {
    "INK-SVD": [0.601, 0.368, 0.0177],
    "IPR": [0.711, 0.557, 0.0073],
    "Proximal+EPALM": [0.608, 0.352, 0.0176],
    "MIQP+EPALM": [0.609, 0.382, 0.0146],
}

arguments = parse_arguments(__doc__)
X = load_patches(arguments)
figure = Figure((11, 4.4), layout="constrained")
convergence, histogram = figure.subplots(1, 2)
rows = [["method", "coherence", "mean", "variance"]]
for name, (parameters, in_paper) in progress(METHODS.items(), "Method"):
    model = fit(X, BOUND, parameters, arguments.quick)
    atoms = model.components_
    cosines = np.abs(atoms @ atoms.T)[np.triu_indices(len(atoms), 1)]
    rows.append([name, f"{cosines.max():.3f}", f"{cosines.mean():.3f}", f"{cosines.var():.4f}"])
    if in_paper:
        rows.append([f"  paper: {in_paper}", *PAPER[in_paper]])
    convergence.semilogy(model.result_.history.fun, ".-", label=name)
    histogram.stairs(*stiefeldl.correlation_histogram(atoms))
print_table(f"|cosine| between atoms, with a bound of {BOUND}", rows)
convergence.set(xlabel="sweep", ylabel="½‖X − CD‖²", title="Convergence")
convergence.legend()
histogram.set(xlabel="|cosine|", ylabel="pairs of atoms", title="Correlations")
save(figure, arguments, "epalm_convergence.png")
