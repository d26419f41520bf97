"""Table 3 and Figure 4 of Liu et al. (2020): PSNR by the least angle between two atoms."""

import numpy as np
from common import parse_arguments, print_table, progress, save
from epalm_setup import METHODS, fit, load_patches
from matplotlib.figure import Figure

import stiefeldl

ANGLES = [5, 15, 30, 45, 60, 75, 83]
PAPER = {
    "INK-SVD": [36.46, 36.56, 36.26, 34.83, 34.04, 30.15, "-"],
    "IPR": [36.82, 36.57, 35.72, 31.51, 30.60, 27.84, "-"],
    "Proximal+EPALM": [27.40, 27.42, 28.06, 29.80, 29.31, 29.75, 22.97],
    "MIQP+EPALM": [37.60, 37.26, 38.89, 38.55, 36.52, 35.31, 33.97],
}

arguments = parse_arguments(__doc__)
X = load_patches(arguments)
figure = Figure((7, 4.4), layout="constrained")
axes = figure.subplots()
rows = [["method", *(f"{angle}°" for angle in ANGLES)]]
for name, (parameters, in_paper) in METHODS.items():
    scores, cells = [], []
    for angle in progress(ANGLES, name):
        model = fit(X, np.cos(np.radians(angle)), parameters, arguments.quick)
        scores.append(stiefeldl.psnr(X, model.inverse_transform(model.transform(X))))
        reached = (
            "" if model.result_.converged else f" ({np.degrees(np.arccos(model.coherence_)):.1f}°)"
        )
        cells.append(f"{scores[-1]:.2f}{reached}")
    axes.plot(ANGLES, scores, "o-", label=name)
    rows.append([name, *cells])
    if in_paper:
        rows.append([f"  paper: {in_paper}", *PAPER[in_paper]])
print_table("Patch PSNR in dB; in brackets, the angle reached where the bound was missed", rows)
axes.set(xlabel="least angle asked for, in degrees", ylabel="patch PSNR in dB", xticks=ANGLES)
axes.legend()
save(figure, arguments, "epalm_angles.png")
