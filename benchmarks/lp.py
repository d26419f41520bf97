"""ℓp coding, deblurring and classification, against skglm, scikit-image and SPAMS."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import fftconvolve
from skimage.restoration import wiener
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import normalize
from threadpoolctl import threadpool_limits

from benchmarks.harness import Table, data_path, report, speed, standing, target, timed
from stiefeldl import SparseRepresentationClassifier, deblur, psnr, sparse_encode
from stiefeldl.blocks.threads import thread_count
from stiefeldl.imaging.files import read_image
from stiefeldl.imaging.patches import Patches


def _skglm_codes(X, D, alpha, strategy):
    from skglm.datafits import Quadratic
    from skglm.penalties import L0_5
    from skglm.solvers import AndersonCD

    solver = AndersonCD(tol=1e-8 / X.shape[1], fit_intercept=False, ws_strategy=strategy)
    design, loss, penalty = np.asfortranarray(D.T), Quadratic(), L0_5(alpha / X.shape[1])
    return np.array([solver.solve(design, x, loss, penalty)[0] for x in X])


def gisa() -> Iterator[Table]:
    rng = np.random.default_rng(0)
    atoms = normalize(rng.normal(size=(256, 64)))
    planted = rng.normal(size=(300, 256)) * (rng.random((300, 256)) < 0.04)
    boat = read_image(data_path("images", "boat.png"))
    patches = rng.permutation(Patches(boat, stride=8, remove_mean=True, peak=255)[:])
    problems = {
        "random atoms": (rng.normal(planted @ atoms, 0.02), atoms, 0.02),
        "image patches": (patches[:300], normalize(patches[300:556]), 0.005),
    }
    ours = partial(sparse_encode, method="gisa", p=0.5, n_jobs=1)
    coders = {
        "GISA": ours,
        "plain GISA": partial(ours, accelerated=False),
        # Its default rule for the working set sees zero as optimal, and never leaves it.
        "skglm": partial(_skglm_codes, strategy="fixpoint"),
    }
    rows, verdicts = [], []
    for problem, (X, D, alpha) in problems.items():
        seconds, costs = {}, {}
        for name, coder in coders.items():
            with threadpool_limits(1), warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                coder(X[:2], D, alpha=alpha)
                seconds[name], codes = timed(partial(coder, X, D, alpha=alpha))
            misses, penalties = (X - codes @ D) ** 2 / 2, alpha * np.sqrt(np.abs(codes))
            costs[name] = (misses.sum() + penalties.sum()) / len(X)
            cells = 1e3 * seconds[name] / len(X), costs[name], np.count_nonzero(codes) / len(X)
            rows.append([f"{problem}: {name}", *map(format, cells, [".3f", ".5f", ".1f"])])
        verdicts.append(
            f"On {problem}, GISA runs at {seconds['skglm'] / seconds['GISA']:.1f}× skglm's speed "
            f"and ends at {costs['GISA'] / costs['skglm']:.3f}× its objective; plain GISA, "
            f"{seconds['skglm'] / seconds['plain GISA']:.2f}× and "
            f"{costs['plain GISA'] / costs['skglm']:.3f}×."
        )
    yield Table(
        "ℓ½ coding against skglm",
        "300 samples of 64 features over 256 atoms, on one thread, to a tolerance of 1e-8. skglm's "
        "`AndersonCD` is called directly for each sample, with the `fixpoint` working set.",
        ["solver", "ms a sample", "mean objective", "non-zeros"],
        rows,
        " ".join(verdicts),
    )


def _best_wiener(sharp, blurred, kernel):
    """Return the PSNR and the seconds of the Wiener filter at its best balance for this image."""
    pad = 2 * len(kernel)
    padded = np.pad(blurred, pad, "edge").astype(np.float32)

    def restore(log_balance):
        return wiener(padded, kernel, 10**log_balance)[pad:-pad, pad:-pad]

    best = minimize_scalar(
        lambda b: -psnr(sharp, restore(b)), bounds=(-4, 0), options={"xatol": 0.05}
    )
    return -best.fun, timed(partial(restore, best.x))[0]


def deblurring() -> Iterator[Table]:
    rng = np.random.default_rng(0)
    names = ["barbara", "boat", "man", "couple", "cameraman", "house"]
    scenes = [read_image(data_path("images", f"{name}.png")) / 255 for name in names]
    kernels = list(np.load(data_path("kernels", "levin09.npz")).values())
    deblur(scenes[-1], kernels[0])
    figures = np.empty((3, len(kernels), 5))
    for i, sigma in enumerate((1, 3, 5)):
        for j, kernel in enumerate(kernels):
            scene, cut = scenes[(2 * i + j) % len(scenes)], len(kernel) // 2
            sharp = scene[cut:-cut, cut:-cut]
            blurred = rng.normal(fftconvolve(scene, kernel, "valid"), sigma / 255)
            seconds, restored = timed(partial(deblur, blurred, kernel))
            rival = _best_wiener(sharp, blurred, kernel)
            figures[i, j] = psnr(sharp, blurred), *rival, psnr(sharp, restored), seconds
    gains = figures[..., 3] - figures[..., 1]
    slowdown = figures[..., 4].sum() / figures[..., 2].sum()
    yield Table(
        "Deblurring against the Wiener filter",
        "Levin's eight kernels over six grey images, with real borders (a valid convolution). "
        "`deblur` has its defaults and estimates σ. scikit-image's Wiener filter gets an "
        "edge-padded image, and a balance tuned against the truth in each case.",
        ["σ of 255", "blurred, dB", "Wiener, dB", "Wiener, s", "deblur, dB", "deblur, s"],
        [
            [str(sigma), *map(format, means, [".2f", ".2f", ".3f", ".2f", ".3f"])]
            for sigma, means in zip((1, 3, 5), figures.mean(axis=1), strict=True)
        ],
        target("2 dB above Wiener on average", f"{gains.mean():+.2f} dB", gains.mean() >= 2)
        + f" The least gain is {gains.min():+.2f} dB, and `deblur` takes {slowdown:.0f}× as long "
        "as one Wiener filter.",
    )


def _yale_b(seed):
    """Return training faces and labels, 30 a person, and then the remaining faces and labels."""
    with np.load(data_path("faces", "yaleb_32x32.npz")) as file:
        X, y = file["X"].astype(np.float64), file["y"].ravel()
    rng = np.random.default_rng(seed)
    train = np.concatenate([rng.permutation(np.flatnonzero(y == k))[:30] for k in np.unique(y)])
    return X[train], y[train], np.delete(X, train, 0), np.delete(y, train)


def _principal_components(X, y, tests, truth, centre=False):
    X, tests = normalize(X), normalize(tests)
    mean = X.mean(axis=0) if centre else 0
    axes = np.linalg.svd(X - mean, full_matrices=False).Vh[:300]
    return normalize((X - mean) @ axes.T), y, normalize((tests - mean) @ axes.T), truth


def _rate(p, q, X, y, tests, truth):
    return 100 * SparseRepresentationClassifier(p=p, q=q).fit(X, y).score(tests, truth)


def faces() -> Iterator[Table]:
    import spams

    splits = [_principal_components(*_yale_b(seed)) for seed in range(3)]
    X, y, tests, truth = splits[0]
    _rate(1, 2, X, y, tests[:1], truth[:1])
    runs = {p: [timed(partial(_rate, p, 2, *split)) for split in splits] for p in (1, 0.6)}
    rows = [
        [f"SRC, p = {p}", f"{found[0][0]:.2f}", *(f"{rate:.2f}" for _, rate in found)]
        for p, found in runs.items()
    ]
    centred = [_rate(0.6, 2, *_principal_components(*_yale_b(seed), True)) for seed in range(3)]
    rows.append(["SRC, p = 0.6, centred components", "", *(f"{rate:.2f}" for rate in centred)])
    signals, atoms = (np.asfortranarray(faces.T, np.float32) for faces in (tests, X))
    lasso = partial(spams.lasso, signals, D=atoms, lambda1=1e-3, numThreads=thread_count(None))
    with threadpool_limits(1, "blas"):
        rival, codes = timed(lasso)
    codes, people = codes.T.toarray(), np.unique(y)
    misses = [np.linalg.norm(tests - codes[:, y == k] @ X[y == k], axis=1) for k in people]
    hits = people[np.argmin(misses, axis=0)] == truth
    rows.append(["SPAMS lasso", f"{rival:.2f}", f"{100 * hits.mean():.2f}", "", ""])
    seconds, rate = runs[0.6][0][0], np.mean([rate for _, rate in runs[0.6]])
    gain = rate - np.mean([rate for _, rate in runs[1]])
    yield Table(
        "Face recognition against SPAMS",
        f"Extended Yale B: 30 training faces a person, {len(tests):,} test faces, 300 principal "
        "components without centring, alpha = 0.001, three random splits, all cores. Our time "
        "covers fitting, coding and classifying; that of SPAMS, in float32, coding alone.",
        ["method", "seconds", "split 1, %", "split 2, %", "split 3, %"],
        rows,
        target("96.3% with p = 0.6", f"{rate:.2f}% on average", rate >= 96.3)
        + " "
        + target("no slower than SPAMS", f"{rival / seconds:.1f}× its speed", seconds <= rival)
        + f" Against p = 1, p = 0.6 changes the rate by {gain:+.2f} points; the paper has +0.48.",
        [
            standing(
                "Face recognition by ℓp codes",
                "SPAMS's lasso",
                speed(rival / seconds),
                rival / seconds,
            )
        ],
    )


def corrupted_faces() -> Iterator[Table]:
    X, y, tests, truth = _yale_b(0)
    rng = np.random.default_rng(40)
    hit = rng.random(tests.shape).argsort(axis=1) < 0.4 * tests.shape[1]
    tests = np.where(hit, rng.integers(0, 256, tests.shape), tests)
    paper = {(1, 1): "90.32", (0.5, 0.5): "92.16", (1, 0.5): ""}
    runs = {(p, q): timed(partial(_rate, p, q, X, y, tests, truth)) for p, q in paper}
    rate = runs[0.5, 0.5][1]
    yield Table(
        "Face recognition with 40% of the pixels corrupted",
        "Split 1 above, on all 1,024 pixels, of which 40% are replaced by random values.",
        ["method", "seconds", "recognised, %", "paper, %"],
        [
            [f"p = {p}, q = {q}", *(f"{cell:.2f}" for cell in runs[p, q]), said]
            for (p, q), said in paper.items()
        ],
        target("the paper's 92.2% with p = q = 0.5", f"{rate:.2f}%", rate >= 92.2)
        + f" That is {rate - runs[1, 1][1]:+.2f} points against ℓ1, where the paper has +1.84.",
    )


if __name__ == "__main__":
    report(gisa, deblurring, faces, corrupted_faces)
