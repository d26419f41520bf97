"""Bao et al. (2016): the increments, the objective curves (Figure 2), and Tables 1 and 2.

Of the paper's six images, only Boat and Man are among the data.
"""

import warnings

import numpy as np
from common import data_path, parse_arguments, print_table, progress, save
from matplotlib.figure import Figure
from sklearn.exceptions import ConvergenceWarning

import stiefeldl

# The paper's price of a code, in units of σ².
ALPHA = 15
PUBLISHED = {
    "K-SVD": {"solver": "ksvd"},
    "PALM": {"solver": "palm"},
    "Algorithm 2": {"solver": "hybrid", "proposal": False},
    "Algorithm 3": {"solver": "coordinate"},
}
METHODS = PUBLISHED | {"with proposals": {"solver": "hybrid"}}
SIZES, SIGMAS = [6, 8, 10, 12, 14, 16], [5, 10, 15, 20, 25]
PAPER_SECONDS = {
    "K-SVD": [39, 70, 114, 164, 228, 308],
    "PALM": [9, 16, 28, 42, 60, 86],
    "Algorithm 2": [10, 18, 30, 45, 66, 96],
    "Algorithm 3": [71, 217, 465, 1011, 1848, 3094],
}
PAPER_PSNR = {
    "boat": {
        "K-SVD": [37.17, 33.64, 31.73, 30.36, 29.28],
        "PALM": [37.08, 33.48, 31.46, 30.05, 28.95],
        "Algorithm 2": [36.97, 33.53, 31.65, 30.31, 29.18],
        "Algorithm 3": [37.11, 33.58, 31.63, 30.18, 29.07],
    },
    "man": {
        "K-SVD": [37.61, 33.62, 31.45, 30.13, 29.11],
        "PALM": [37.42, 33.45, 31.31, 29.92, 28.86],
        "Algorithm 2": [37.46, 33.47, 31.43, 30.02, 29.00],
        "Algorithm 3": [37.46, 33.53, 31.45, 30.09, 29.02],
    },
}


def learner(method, size, sweeps):
    """Return the learner for patches in units of σ."""
    limit = {"max_error": (1.15 * size) ** 2} if method == "K-SVD" else {"alpha": ALPHA}
    return stiefeldl.L0DictionaryLearning(
        4 * size**2, init="dct", tol=0, max_iter=sweeps, **limit, **METHODS[method]
    )


def history(photo, method, size, sweeps):
    generator = np.random.default_rng(0)
    patches = stiefeldl.Patches(generator.normal(photo / 25), size, remove_mean=True, dtype="f4")
    X = patches.take(generator.permutation(len(patches))[:40_000])
    return learner(method, size, sweeps).fit(X).result_.history


def curves(photo, sweeps):
    figure = Figure((11, 4), layout="constrained")
    increments, objective = figure.subplots(1, 2)
    for index, method in enumerate(progress(METHODS, "Curves")):
        run = history(photo, method, 8, sweeps)
        increments.semilogy(run.code_increment, label=method, color=f"C{index}")
        if method != "K-SVD":  # it minimises another cost
            objective.plot(run.fun, color=f"C{index}")
    increments.set(xlabel="sweep", ylabel="‖ΔC‖", title="In the paper, K-SVD's do not vanish")
    objective.set(xlabel="sweep", ylabel="objective", title="In the paper, PALM is the slowest")
    figure.legend(loc="outside lower center", ncols=len(METHODS))
    return figure


def beside(ours, paper, method, index):
    return f"{ours:.2f}" + (f" ({paper[method][index]})" if method in paper else "")


def denoised_psnr(photo, method, sigma, sweeps):
    noisy = np.random.default_rng(0).normal(photo, sigma)
    result = stiefeldl.denoise(noisy, sigma, learner=learner(method, 8, sweeps), second_stage=False)
    return stiefeldl.psnr(photo, result, 255)


def main():
    arguments = parse_arguments(__doc__)
    crop, sweeps, n_columns = (slice(240, 300), 3, 1) if arguments.quick else (slice(None), 30, 6)
    photos = {
        name: stiefeldl.read_image(data_path(arguments, "images", f"{name}.png"))[crop, crop]
        for name in PAPER_PSNR
    }
    save(curves(photos["boat"], 5 * sweeps), arguments, "bao_curves.png")
    sizes, sigmas = SIZES[:n_columns], SIGMAS[:n_columns]
    rows = [["patch", *sizes]]
    for method in METHODS:
        times = [
            history(photos["boat"], method, size, sweeps).time[-1]
            for size in progress(sizes, f"Timing {method}")
        ]
        rows.append([method, *(beside(t, PAPER_SECONDS, method, i) for i, t in enumerate(times))])
    print_table("Seconds to learn (the paper's, in MATLAB on its own machine)", rows)
    for name, photo in photos.items():
        rows = [["σ", *sigmas]]
        for method in progress(METHODS, f"Denoising {name}"):
            scores = [denoised_psnr(photo, method, sigma, sweeps) for sigma in sigmas]
            rows.append(
                [method, *(beside(s, PAPER_PSNR[name], method, i) for i, s in enumerate(scores))]
            )
        print_table(f"PSNR on {name} (the paper's, on the whole image)", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    main()
