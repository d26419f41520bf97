"""The work of `stiefeldl deblur`."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from stiefeldl.cli.restoration import restore_file
from stiefeldl.cli.terminal import progress, to_json
from stiefeldl.files.matrices import read_matrix
from stiefeldl.imaging.deblurring import blurred_sigma, deblur
from stiefeldl.imaging.files import IMAGE_SUFFIXES, read_image, split_alpha
from stiefeldl.imaging.kernels import gaussian_kernel, motion_kernel
from stiefeldl.validation import Array


def run(
    source: Path,
    target: Path,
    *,
    kernel: Path | None,
    key: str | None,
    gaussian: float | None,
    motion: float | None,
    angle: float | None,
    sigma: float | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Read, deblur, write and report."""
    if sum(choice is not None for choice in (kernel, gaussian, motion)) != 1:
        raise ValueError("name the blur with exactly one of --kernel, --gaussian and --motion.")
    if (angle is not None and motion is None) or (key is not None and kernel is None):
        raise ValueError("--angle goes with --motion, and --key with --kernel.")
    report: dict[str, Any] = {"input": source, "output": target}

    def make_kernel(longest: float) -> Array:
        if kernel is not None:
            return _read_kernel(kernel, key)
        size = gaussian or motion or 0.0
        if size > longest:  # before its kernel fills the memory
            raise ValueError(f"a blur of {size:g} pixels makes a kernel larger than the image.")
        return gaussian_kernel(size) if motion is None else motion_kernel(size, angle or 0.0)

    def restore(image: Array) -> Array:
        blur, started = make_kernel(np.hypot(*image.shape[:2])), time.perf_counter()
        with progress("Deblurring") as advance:
            sharp = deblur(
                image, blur, sigma=sigma, callback=lambda done: advance(f"{done:.0%}"), **options
            )
        report.update(
            shape=image.shape,
            kernel_shape=blur.shape,
            sigma=blurred_sigma(image, blur) if sigma is None else sigma,
            sigma_estimated=sigma is None,
            seconds=time.perf_counter() - started,
        )
        return sharp

    restore_file(source, target, restore, [kernel])
    print(to_json(report) if as_json else _summary(report))


def _read_kernel(path: Path, key: str | None) -> Array:
    if path.suffix.lower() not in IMAGE_SUFFIXES:
        return np.asarray(read_matrix(path, key))
    return np.atleast_3d(split_alpha(read_image(path))[0]).mean(axis=2)


def _summary(report: dict[str, Any]) -> str:
    image, kernel = ("×".join(map(str, report[name][:2])) for name in ("shape", "kernel_shape"))
    origin = "estimated" if report["sigma_estimated"] else "given"
    return (
        f"{report['input']}: {image} pixels, kernel {kernel}, σ {report['sigma']:.3g} ({origin})\n"
        f"Deblurred in {report['seconds']:.2f} s\nWrote {report['output']}"
    )
