"""The work of `stiefeldl denoise`."""

import time
from pathlib import Path
from typing import Any

from stiefeldl.cli.restoration import restore_file
from stiefeldl.cli.terminal import complain, progress, to_json
from stiefeldl.imaging.denoising import denoise
from stiefeldl.imaging.noise import estimate_sigma
from stiefeldl.validation import Array


def run(
    source: Path,
    target: Path,
    *,
    sigma: float | None,
    plain: bool,
    seed: int,
    as_json: bool,
    **options: Any,
) -> None:
    """Denoise one file, and say which noise level was used."""
    report = {"input": source, "output": target, "sigma": sigma, "sigma_estimated": sigma is None}

    def restore(image: Array) -> Array:
        level = report["sigma"] = estimate_sigma(image) if sigma is None else sigma
        with progress("Denoising"):
            return denoise(image, level, second_stage=not plain, random_state=seed, **options)

    started = time.perf_counter()
    restore_file(source, target, restore)
    report["seconds"] = time.perf_counter() - started
    if sigma is None and source.suffix.lower() in (".jpg", ".jpeg", ".webp"):
        complain(
            "compression hides noise from the estimate; if grain is left, give --sigma.", "note"
        )
    origin = "estimated" if sigma is None else "given"
    summary = f"Wrote {target} in {report['seconds']:.1f} s (sigma {report['sigma']:.3g}, {origin})"
    print(to_json(report) if as_json else summary)
