"""KITTI's and nuScenes' `.bin`: rows of little-endian float32, with no header."""

import warnings
from pathlib import Path

import numpy as np

from stiefeldl.files.paths import FileFormatError, PathLike
from stiefeldl.validation import Array, check_count

_KITTI, _NUSCENES = 4, 5
# No scanner has more lasers than this.
_MAX_RING = 255
# float32 may move a point by this share of the cloud's extent; map coordinates move by far more.
_ROUNDING = 1e-5


def columns_by_name(path: PathLike) -> int:
    """Return the number of columns that a file's name implies."""
    return _NUSCENES if Path(path).name.lower().endswith(".pcd.bin") else _KITTI


def read_raw(path: Path, n_columns: int | None) -> Array:
    """Read the rows. Unless `n_columns` is given, check that they look like a scan's."""
    values = np.fromfile(path, "<f4")
    if n_columns is None:
        width = _NUSCENES if _has_rings(values) else columns_by_name(path)
    else:
        width = check_count(n_columns, "bin_columns", 3)
    if (size := path.stat().st_size) % (4 * width):
        raise FileFormatError(
            path,
            f"truncated, or not rows of {width} float32: its {size:,} bytes are no multiple of "
            f"{4 * width}.",
        )
    rows = values.reshape(-1, width)
    if n_columns is None and (rows[:, 3] < 0).any():
        warnings.warn(
            f"{path}: read as rows of {width} float32, but some reflectances are negative. If the "
            "rows have another length, give it as bin_columns (--bin-columns).",
            stacklevel=3,
        )
    return rows


def _has_rings(values: Array) -> bool:
    """Tell whether every fifth value is a laser's number, which rows of four cannot mimic."""
    if not len(values) or len(values) % _NUSCENES or len(values) < _KITTI * _NUSCENES:
        return False
    rings, x = values[_NUSCENES - 1 :: _NUSCENES], values[::_NUSCENES]
    with np.errstate(invalid="ignore"):
        numbered = (rings == np.clip(rings.round(), 0, _MAX_RING)).all()
        return bool(numbered and (x != x.round()).any())


def write_raw(path: Path, points: Array, n_columns: int) -> None:
    """Write the leading columns, filled up with zeros."""
    rows = np.zeros((len(points), n_columns), "<f4")
    rows[:, : points.shape[1]] = points[:, :n_columns]
    finite = np.isfinite(points[:, :3]).all(axis=1)
    exact = points[finite, :3]
    if len(exact) > 1:
        shift = np.abs(rows[finite, :3] - exact).max()
        if shift > _ROUNDING * np.ptp(exact, axis=0).max():
            raise ValueError(f"its float32 would move points by {shift:.2g}; use .ply or .npy.")
    rows.tofile(path)
