"""`stiefeldl compare`."""

from pathlib import Path
from typing import Any

import click

from stiefeldl.cli.startup import quick_imports
from stiefeldl.cli.terminal import COUNT, jobs_option, json_option, seed_option, with_input_options


@click.command(epilog="Example: stiefeldl compare photo.jpg -k 6 --max-coherence 0.4 --out out")
@with_input_options
@click.option(
    "--atoms",
    "n_components",
    type=COUNT,
    help="Atoms of the overcomplete learners.  [default: 4 a feature up to 256, at least 2]",
)
@click.option(
    "--max-coherence",
    "max_coherences",
    type=float,
    multiple=True,
    help="A bound for the incoherent learners; repeatable.  [default: three]",
)
@click.option(
    "--learner",
    "learners",
    multiple=True,
    help="dct, pca, orthogonal, complete, l0, ksvd, epalm, ink-svd or ipr; repeatable.  "
    "[default: all but complete]",
)
@click.option("--coder", default="ols", help="What scores them all: ols, omp, swap or iht.")
@click.option("--max-samples", type=COUNT, default=40_000, help="Samples to draw from INPUT.")
@click.option("--max-iter", type=COUNT, default=30, help="Sweeps of an overcomplete learner.")
@click.option("--max-time", default=30.0, help="Seconds for each learner.")
@seed_option
@jobs_option
@json_option
def compare(source: Path | None, **options: Any) -> None:
    """Compare all learners on held-out samples of INPUT.

    INPUT is an image or a folder of images, which are cut into patches, or a matrix with a sample
    in each row (.npy, .npz, .mat, .csv, Zarr). Without it, a sample photograph is used. Writes
    comparison.csv, comparison.json, error_sparsity.png, error_coherence.png and dictionaries.png.
    """
    with quick_imports():
        from stiefeldl.cli.jobs.compare import run

    run(source, **options)
