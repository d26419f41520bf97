"""Memory maps, many features, a Dask cluster, a large photograph, and the first run."""

import os
import pickle
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster, wait

from benchmarks.harness import Table, report, target, timed
from benchmarks.problems import image
from stiefeldl import LmNorm, denoise, make_planted_dictionary, recovery_error
from stiefeldl import OrthogonalDictionaryLearning as Learner
from stiefeldl.blocks.threads import thread_count
from stiefeldl.files.cluster import open_on_cluster

CORES = thread_count(None)


def traced(function):
    """Return the most bytes that a call had allocated at once."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def planted(n_samples, n_features):
    return make_planted_dictionary(n_samples, n_features, noise=0.1, random_state=0)


def memory_maps():
    rows, times, shares = [], {}, {}
    Learner().fit(planted(10_000, 8)[0])
    for shape in [(200_000, 64), (2_000_000, 64), *((200_000, n) for n in (32, 128, 256, 512))]:
        with tempfile.TemporaryDirectory() as folder:
            X, truth = planted(*shape)
            np.save(Path(folder, "x.npy"), X)
            X = np.load(Path(folder, "x.npy"), mmap_mode="r")
            times[shape], model = timed(partial(Learner().fit, X), 3 if shape[1] <= 64 else 1)
            shares[shape] = (
                traced(partial(Learner(max_iter=1000 if shape[1] <= 64 else 4).fit, X)) / X.nbytes
            )
        error = recovery_error(model.components_, truth)
        rows.append(
            [
                f"{shape[0]:,}×{shape[1]}",
                f"{times[shape]:.2f}",
                f"{shares[shape]:.1%}",
                f"{error:.0e}",
            ]
        )
    share, growth = shares[2_000_000, 64], times[2_000_000, 64] / times[200_000, 64]
    yield Table(
        "Memory maps",
        "The default fit of a float64 `.npy` file in the page cache, planted with noise 0.1. The "
        "peak is what NumPy and Python allocate, as a share of the file; beyond 64 features it is "
        "taken over four iterations a level.",
        ["file", "seconds", "peak allocation", "error"],
        rows,
        target("under 10% at 2,000,000×64", f"{share:.1%}", share < 0.1)
        + " "
        + target("ten times the rows in at most 12× the time", f"{growth:.1f}×", growth <= 12),
    )


def cluster():
    X, W = planted(2_000_000, 64)[0], np.eye(64)

    def in_turns(runs, repeats):
        """Return median seconds, timed alternately so that a drift in speed falls on both."""
        for run in runs:
            run()
        return np.median([[timed(run)[0] for run in runs] for _ in range(repeats)], axis=0)

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(CORES, **options) as running,
        Client(running),
    ):
        path = Path(folder, "x.npy")
        np.save(path, X)
        lazy = open_on_cluster(path, np.load(path, mmap_mode="r"), False).persist()
        wait(lazy)
        # A local cluster sets OMP_NUM_THREADS=1 in this process too, so ask for the cores.
        fits = in_turns([partial(Learner(n_jobs=CORES).fit, X), partial(Learner().fit, lazy)], 5)
        passes = in_turns([partial(LmNorm(X, n_jobs=CORES), W), partial(LmNorm(lazy), W)], 7)
    local, remote = zip(fits, passes, strict=True)
    ratios = [theirs / ours for ours, theirs in zip(local, remote, strict=True)]
    payload = lazy.npartitions * (
        len(pickle.dumps(W.astype(np.float32))) + len(pickle.dumps((W, W[:2])))
    )
    yield Table(
        "Dask on the same cores",
        f"2,000,000×64 in {lazy.npartitions} chunks, held by {CORES} worker processes on "
        "the loopback address, against threads on an array in memory. The bytes are those of W "
        "and of the sums, pickled, for every chunk; Dask's own messages are not counted, "
        "nor the small samples that a fit fetches once.",
        ["work", "threads, s", "Dask, s", "overhead"],
        [
            [name, f"{a:.3f}", f"{b:.3f}", f"{r:.2f}×"]
            for name, a, b, r in zip(["fit", "one pass"], local, remote, ratios, strict=True)
        ],
        f"A pass moves {payload / 1e6:.1f} MB, {payload / X.nbytes:.2%} of the data. "
        + target("at most 1.5×", f"{max(ratios):.2f}× at the most", max(ratios) <= 1.5),
    )


def large_photo():
    photo = np.tile(image("monarch_colour"), (8, 8, 1))[:4000, :6000]
    noise = np.random.default_rng(0).standard_normal(photo.shape, np.float32)
    noisy = np.clip(photo + 15 * noise, 0, 255).astype(np.uint8)
    seconds, peak = timed(partial(traced, partial(denoise, noisy)))
    yield Table(
        "Denoising 24 megapixels",
        "Monarch tiled to 4000×6000×3, 8-bit, σ = 15 and estimated; timed while tracing memory.",
        ["seconds", "peak allocation", "in copies of the float64 result"],
        [[f"{seconds:.0f}", f"{peak / 2**30:.2f} GiB", f"{peak / (8 * noisy.size):.1f}"]],
    )


def first_run():
    rows, installed = {}, dict(os.environ)
    installed.pop("PYTHONDONTWRITEBYTECODE", None)  # pip compiles an installed package's modules
    for command in ("learn", "road"):
        with tempfile.TemporaryDirectory() as folder:
            run = partial(
                subprocess.run,
                [sys.executable, "-m", "stiefeldl", command],
                cwd=folder,
                env=installed | {"NUMBA_CACHE_DIR": folder},
                check=True,
                capture_output=True,
            )
            rows[command] = timed(run)[0], timed(run, 5)[0]
    cold, warm = rows["learn"]
    yield Table(
        "The first run, and compile time",
        "Whole commands with no arguments, from an empty compile cache, and the median of five "
        "after it. The difference is compile time, which no other table includes.",
        ["command", "first run, s", "later runs, s"],
        [[f"`stiefeldl {name}`", f"{a:.1f}", f"{b:.1f}"] for name, (a, b) in rows.items()],
        target(
            "`learn` under 20 s, then under 3 s",
            f"{cold:.1f} and {warm:.1f} s",
            cold < 20 and warm < 3,
        ),
    )


if __name__ == "__main__":
    report(first_run, memory_maps, cluster, large_photo)  # before gigabytes are written and freed
