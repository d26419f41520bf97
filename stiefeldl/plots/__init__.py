"""Figures. Each function returns a matplotlib `Figure` and leaves pyplot's state alone."""

from typing import Any

from matplotlib.figure import Figure

from stiefeldl.files.paths import PathLike, atomic_path

_DOTS_PER_INCH = 110


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically, in the format of the path's extension."""
    with atomic_path(path) as temporary:
        fast: dict[str, Any] = (
            {"pil_kwargs": {"compress_level": 1}} if temporary.suffix == ".png" else {}
        )
        figure.savefig(temporary, dpi=_DOTS_PER_INCH, **fast)
