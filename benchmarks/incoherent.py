"""Incoherent dictionaries: their error by angle, the update's speed, and the better coders."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning

import stiefeldl
from benchmarks.harness import Table, data_path, report, target, timed

# The least patch PSNR in dB at each angle in degrees.
FLOORS = {30: 42.1, 60: 42.0, 75: 41.1}
# The angle, the solver, the coder that it learns with, and whether it is accelerated.
RUNS = [
    *((angle, "epalm", "ols", True) for angle in (*FLOORS, 83)),
    *((angle, "epalm", "omp", True) for angle in FLOORS),
    (75, "epalm", "ols", False),
    *((75, solver, coder, True) for solver in ("ink-svd", "ipr") for coder in ("ols", "omp")),
]


def barbara() -> np.ndarray:
    crop = stiefeldl.read_image(data_path("images", "barbara.png"))[300:421, 300:421] / 255
    return stiefeldl.Patches(crop, remove_mean=True)[:]


def patch_psnr(X: np.ndarray, atoms: np.ndarray, coder: str) -> float:
    codes = stiefeldl.sparse_encode(X, atoms, method=coder, n_nonzero_coefs=20, sparse_output=True)
    return stiefeldl.psnr(X, codes @ atoms)


def angles() -> Iterator[Table]:
    X, rows, scores = barbara(), [], {}
    learner = partial(stiefeldl.IncoherentDictionaryLearning, n_nonzero_coefs=20, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the table shows each miss
        for solver in ("epalm", "ink-svd"):
            learner(solver=solver, max_iter=1).fit(X[:200])
        for run in RUNS:
            angle, solver, coder, accelerated = run
            bound = np.cos(np.radians(angle))
            model = learner(
                256, max_coherence=bound, solver=solver, coder=coder, accelerated=accelerated
            )
            seconds, _ = timed(partial(model.fit, X))
            by_coder = {name: patch_psnr(X, model.components_, name) for name in ("ols", "omp")}
            scores[run] = by_coder[coder]
            rows.append(
                [
                    f"{solver}, {coder}" + ("" if accelerated else ", not accelerated"),
                    f"{angle}° ({bound:.4f})",
                    f"{model.coherence_:.4f}" + ("" if model.result_.converged else " (missed)"),
                    *(f"{score:.2f}" for score in by_coder.values()),
                    f"{seconds:.1f}",
                ]
            )
    verdicts = []
    for coder in ("ols", "omp"):
        ours = [scores[angle, "epalm", coder, True] for angle in FLOORS]
        lead = ours[-1] - max(scores[75, name, coder, True] for name in ("ink-svd", "ipr"))
        verdicts += [
            target(
                f"with {coder.upper()}, {', '.join(map(str, FLOORS.values()))} dB at 30°, 60°, 75°",
                ", ".join(f"{score:.2f}" for score in ours) + " dB",
                all(np.greater_equal(ours, list(FLOORS.values()))),
            ),
            target("1 dB above both baselines at 75°", f"{lead:.2f} dB", lead >= 1),
        ]
    yield Table(
        "Incoherent dictionaries by angle",
        "The 12,996 mean-removed 8×8 patches of `barbara[300:421, 300:421] / 255`, 256 atoms, 20 "
        "non-zeros and 30 sweeps from the same start. PSNR is on the training patches, by each "
        "coder. OLS is the default.",
        ["solver, coder", "angle (bound)", "coherence", "dB by OLS", "dB by OMP", "seconds"],
        rows,
        "\n\n".join(verdicts),
    )


def update() -> Iterator[Table]:
    rng, solve = np.random.default_rng(0), stiefeldl.update_incoherent_dictionary
    truth = solve(rng.standard_normal((20, 5)), np.eye(20), max_coherence=0.608).x
    codes = 5.6 * rng.standard_normal((100, 20)) * (rng.random((100, 20)).argsort() < 3)
    small = codes @ truth + 0.1 * rng.standard_normal((100, 5)), codes, rng.normal(size=(20, 5))
    X = barbara()
    start = X[rng.choice(len(X), 256, replace=False)]
    start /= np.linalg.norm(start, axis=1, keepdims=True)
    large = X, stiefeldl.sparse_encode(X, start, n_nonzero_coefs=20, sparse_output=True), start
    problems = [
        *(("20 atoms of 5", small, bound) for bound in (0.5, 0.55, 0.6)),
        *(("256 atoms of 64", large, bound) for bound in (0.5, 0.2588)),
    ]
    rows, verdicts = [], []
    for name, problem, bound in problems:
        seconds, ours = timed(partial(solve, *problem, max_coherence=bound), 3)
        slow, paper = timed(partial(solve, *problem, max_coherence=bound, inner_solver="palm"))
        rows.append(
            [
                f"{name}, bound {bound}",
                f"{ours.fun:.5g} / {paper.fun:.5g}",
                f"{ours.feasibility:.0e} / {paper.feasibility:.0e}",
                f"{ours.n_evals} / {paper.n_evals}",
                f"{seconds:.3f} / {slow:.3f}",
                f"{slow / seconds:.1f}×",
            ]
        )
        ratio = ours.fun / paper.fun
        verdicts.append(
            target(
                f"10× as fast, to the same objective and feasibility ({name}, bound {bound})",
                f"{slow / seconds:.1f}×, at {ratio:.4f} of its objective",
                slow >= 10 * seconds and ratio <= 1.001 and ours.feasibility <= paper.feasibility,
            )
        )
    yield Table(
        "The incoherent update against the paper's inner iteration",
        "One update for fixed codes from the same start, on a problem like the paper's synthetic "
        'one and on the Barbara patches. Each cell is the default / `inner_solver="palm"`. Both '
        "end with the same move inside the bound. An objective within 0.1% counts as the same.",
        ["problem", "objective", "above the bound", "gradients", "seconds", "speed-up"],
        rows,
        "\n\n".join(verdicts),
    )


def coders() -> Iterator[Table]:
    rng, rows, errors = np.random.default_rng(0), [], {}
    atoms, X = rng.standard_normal((16, 8)), rng.standard_normal((20, 8))
    patches, cosines = barbara(), stiefeldl.dct_dictionary((8, 8), 256)
    slow, exact = timed(partial(stiefeldl.exact_encode, X, atoms, 3))
    best = np.sum((X - exact.codes @ atoms) ** 2, axis=1)
    for method in ("omp", "ols", "swap"):
        code = partial(stiefeldl.sparse_encode, method=method)
        small = np.sum((X - code(X, atoms, n_nonzero_coefs=3) @ atoms) ** 2, axis=1)
        seconds, codes = timed(partial(code, patches, cosines, n_nonzero_coefs=20), 3)
        errors[method] = np.sum((patches - codes @ cosines) ** 2, axis=1)
        rows.append(
            [
                method,
                f"{np.sum(small <= best * (1 + 1e-9))} of {len(X)}",
                f"{small.sum() / best.sum():.2f}",
                f"{stiefeldl.psnr(patches, codes @ cosines):.2f}",
                f"{1e6 * seconds / len(patches):.1f}",
            ]
        )
    n_worse = int(np.sum(errors["swap"] > errors["omp"] * (1 + 1e-9)))
    yield Table(
        "Local search against the greedy coders and the optimum",
        f"Small: {len(X)} Gaussian signals, 16 Gaussian atoms of 8 features and 3 non-zeros, where "
        f"MIQP proved {exact.proved.sum()} optima in {slow / len(X):.2f} s each. Large: the "
        "Barbara patches, the overcomplete DCT of 256 atoms and 20 non-zeros.",
        ["coder", "small: optimal", "small: error / optimum", "large: dB", "large: µs a patch"],
        rows,
        target("swap is never worse than OMP", f"worse on {n_worse} patches", n_worse == 0),
    )


if __name__ == "__main__":
    report(angles, update, coders)
