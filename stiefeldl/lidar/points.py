"""Point clouds in memory: their validation, and the passes over all of their points."""

from typing import Any

import numpy as np

from stiefeldl.compiled import exact_kernel
from stiefeldl.validation import Array, finite_array, float_dtype, real_array

# Four rows or fewer with more columns than any point format has are coordinates in rows.
_MAX_TRANSPOSED_ROWS, _MAX_ATTRIBUTES = 4, 16
# Drivers mark a missing return with the largest float, and no real coordinate comes near this.
_LARGEST_COORDINATE = 1e30


def as_points(points: Any, name: str = "points") -> Array:
    """Return an array, a DataFrame or an Open3D cloud as floats with x, y and z in front."""
    if type(points).__module__.startswith("open3d") and "PointCloud" in type(points).__name__:
        if hasattr(points, "points"):
            points = np.asarray(points.points)
        else:
            points = np.empty((0, 3)) if points.is_empty() else points.point.positions.cpu().numpy()
    elif hasattr(points, "columns"):
        columns = {str(column).lower(): column for column in points.columns}
        if columns.keys() >= set("xyz"):
            points = points[[columns[axis] for axis in "xyz"]]
    if getattr(points, "shape", ())[:1] == (0,):
        raise ValueError(f"{name} is empty, but a plane needs at least three points.")
    array = real_array(points, name, [2])
    n_rows, n_columns = array.shape
    if n_columns < 3 or (n_rows <= _MAX_TRANSPOSED_ROWS and n_columns > _MAX_ATTRIBUTES):
        raise ValueError(
            f"{name} must have a row for each point that starts with x, y and z, but has shape "
            f"{array.shape}" + ("; transpose it." if n_rows in (3, 4) else ".")
        )
    return array.astype(float_dtype(array), copy=False)


def unit_vector(vector: Any, name: str) -> Array:
    """Validate a direction in space, and scale it to unit length."""
    direction = finite_array(vector, name, [1]).astype(np.float64)
    if direction.shape != (3,) or not direction.any():
        raise ValueError(f"{name} must be three numbers that are not all zero, but is {vector!r}.")
    direction /= np.abs(direction).max()
    return direction / np.linalg.norm(direction)


def plane_axes(normal: Array) -> Array:
    """Return as rows a right-handed frame that ends in `normal`, and starts near x if it can."""
    a, b, c = normal
    first = np.eye(3)[int(abs(a) >= 0.5**0.5)]
    first -= (first @ normal) * normal
    x, y, z = first / np.sqrt(first @ first)
    return np.array([[x, y, z], [b * z - c * y, c * x - a * z, a * y - b * x], [a, b, c]])


def as_mask(mask: Any, name: str, n_points: int) -> Array:
    """Validate one truth value for each point."""
    array = np.asarray(mask)
    if array.shape != (n_points,) or (array.dtype != bool and not np.isin(array, (0, 1)).all()):
        raise ValueError(
            f"{name} must hold True or False for each of the {n_points:,} points, but has shape "
            f"{array.shape} and dtype {array.dtype}."
        )
    return array.astype(bool, copy=False)


def find_returns(points: Array) -> Array:
    """Mark the rows that hold a measurement: finite, and not one of several (0, 0, 0)."""
    returns = np.empty(len(points), np.bool_)
    n_zeros, last_zero = _mark_returns(points, returns)
    if n_zeros == 1:
        returns[last_zero] = True
    return returns


@exact_kernel
def _mark_returns(points: Array, returns: Array) -> tuple[int, int]:
    n_zeros = last_zero = 0
    for i in range(len(points)):
        size = abs(points[i, 0]) + abs(points[i, 1]) + abs(points[i, 2])
        returns[i] = 0 < size < _LARGEST_COORDINATE
        if size == 0:
            n_zeros, last_zero = n_zeros + 1, i
    return n_zeros, last_zero


@exact_kernel
def mark_inliers(
    points: Array, returns: Array, plane: Array, threshold: float, inliers: Array
) -> tuple[int, float]:
    """Fill `inliers`; count those among the `returns`, and sum their squared distances."""
    a, b, c, offset = plane[0], plane[1], plane[2], plane[3]
    count, squares = 0, 0.0
    for i in range(len(points)):
        distance = a * points[i, 0] + b * points[i, 1] + c * points[i, 2] + offset
        inside = abs(distance) <= threshold
        inliers[i] = inside
        counted = inside & returns[i]
        count += counted
        squares += distance * distance if counted else 0.0
    return count, squares
