"""Point files, by their extension."""

import re
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stiefeldl.files.matrices import read_matrix
from stiefeldl.files.paths import FileFormatError, PathLike, atomic_path, input_file
from stiefeldl.files.text import read_table
from stiefeldl.lidar.formats.las import read_las, write_las
from stiefeldl.lidar.formats.pcd_ply import read_pcd, read_ply, write_with_open3d
from stiefeldl.lidar.formats.raw import columns_by_name, read_raw, write_raw
from stiefeldl.lidar.points import as_points
from stiefeldl.validation import Array

# "x", "X (m)", "x_m", "pos.x" and "Point X", but not "nx" or "normal_x".
_AXIS_NAME = r"((pos|position|point|coord|field)[ ._]?)?({})([ _]*([(\[].*|[cm]?m|ft|coord\w*))?"
_AXES = ("x|easting|east", "y|northing|north", "z|elevation|height|altitude|up")


def _read_text(path: Path) -> Array:
    return read_table(path, partial(_coordinate_columns, path))


def _coordinate_columns(path: Path, names: list[str] | None, width: int) -> list[int]:
    if width < 3:
        raise FileFormatError(path, f"it has {width} columns, but points need x, y and z.")
    found = [_find_column(names or [], axis) for axis in _AXES]
    columns = [column for column in found if column is not None]
    if len(columns) == 3:
        return columns
    if names and (width > 3 or any(column not in (None, i) for i, column in enumerate(found))):
        message = f"{path}: found no columns named x, y and z, so read {', '.join(names[:3])}."
        warnings.warn(message, stacklevel=2)
    return [0, 1, 2]


def _find_column(names: list[str], spellings: str) -> int | None:
    for spelling in spellings.split("|"):
        for column, name in enumerate(names):
            if re.fullmatch(_AXIS_NAME.format(spelling), name):
                return column
    return None


def _write_text(path: Path, points: Array) -> None:
    delimiter = {".csv": ",", ".tsv": "\t"}.get(path.suffix, " ")
    header = {".csv": "x,y,z\n", ".tsv": "x\ty\tz\n", ".pts": f"{len(points)}\n"}
    # The shortest digits that read back as the same number.
    rows = "".join(delimiter.join(row) + "\n" for row in points[:, :3].astype(str).tolist())
    path.write_text(header.get(path.suffix, "") + rows, encoding="ascii")


def _write_npy(path: Path, points: Array) -> None:
    np.save(path, points[:, :3])


_TEXT = (".csv", ".tsv", ".txt", ".xyz", ".xyzn", ".xyzrgb", ".pts", ".asc")
_FORMATS: dict[str, tuple[Any, Any]] = {
    ".bin": (read_raw, write_raw),
    ".pcd": (read_pcd, write_with_open3d),
    ".ply": (read_ply, write_with_open3d),
    ".las": (read_las, write_las),
    ".laz": (read_las, write_las),
    ".npy": (read_matrix, _write_npy),
    **dict.fromkeys(_TEXT, (_read_text, _write_text)),
}
POINT_SUFFIXES = tuple(_FORMATS)


def _format(path: PathLike) -> tuple[Any, Any]:
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        known = ", ".join(POINT_SUFFIXES)
        raise FileFormatError(path, f"{suffix or 'no extension'} is not a point format ({known}).")
    return _FORMATS[suffix]


def read_points(
    path: PathLike, *, keep_invalid: bool = False, bin_columns: int | None = None
) -> Array:
    """Read the coordinates in a point file.

    Parameters
    ----------
    path : path
        A KITTI or nuScenes `.bin`, or a PCD, PLY, LAS, LAZ, `.npy`, XYZ, PTS or CSV file.
    keep_invalid : bool, default False
        Whether to keep rows with NaN or infinity, so that rows line up with a file of labels.
    bin_columns : int, optional
        The float32 values for each point in a `.bin` file. By default 4 (KITTI), or 5 for
        nuScenes, which is known by the name `.pcd.bin` or by its column of ring numbers.

    Returns
    -------
    ndarray of shape (n_points, 3)
        float32 if the file holds binary float32, and otherwise float64.

    Raises
    ------
    FileNotFoundError
    ValueError
        If the file is empty, truncated or damaged. The message names it and the cause.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_points(f"{folder}/scan.csv", [[1, 2, 3], [np.nan, 0, 0]])
    ...     read_points(f"{folder}/scan.csv")
    array([[1., 2., 3.]])
    """
    source = input_file(path)
    read = _format(source)[0]
    table = read(source, bin_columns) if read is read_raw else read(source)
    try:
        points = np.array(as_points(table, "its array")[:, :3], order="C")
    except ValueError as error:
        raise FileFormatError(path, str(error)) from None
    if np.isfinite(points).all():
        return points
    finite = np.isfinite(points).all(axis=1)
    if not finite.any():
        raise FileFormatError(path, "all of its points are NaN or infinite.")
    return points if keep_invalid else points[finite]


def write_points(path: PathLike, points: Any) -> None:
    """Write coordinates, atomically, in the format of the path's extension.

    Parameters
    ----------
    path : path
        Any format that `read_points` reads. All keep float64, except that LAS and LAZ hold a grid
        of 0.0001 units, and `.bin` holds float32 and refuses points that this would move.
    points : array of shape (n_points, 3 or more), or Open3D point cloud
        Further columns are written only to `.bin`, as reflectance and ring.
    """
    write, cloud = _format(path)[1], as_points(points)
    if write is write_raw:
        write = partial(write_raw, n_columns=columns_by_name(path))
    with atomic_path(path) as temporary:
        try:
            write(temporary, cloud)
        except ValueError as error:
            raise FileFormatError(path, str(error)) from None
