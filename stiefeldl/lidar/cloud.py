"""Points together with everything else that their file says of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stiefeldl.lidar.points import as_points, is_open3d, named_columns
from stiefeldl.validation import Array

COLOURS = ("red", "green", "blue")
NORMALS = ("nx", "ny", "nz")


class Cloud:
    """Coordinates, with a value of each field for each point. It serves wherever points do.

    Parameters
    ----------
    points : array of shape (n_points, 3 or more), DataFrame, structured array or Open3D cloud
        Whatever it holds besides x, y and z becomes fields. An array's only further column is
        "intensity", and several are "column_4", "column_5" and so on.
    fields : mapping of str to array, optional
        Each with a value, or a row of values, for each point.
    header : optional
        What `read_cloud` kept of a file's layout.

    Attributes
    ----------
    points : ndarray of shape (n_points, 3)
    fields : dict of str to ndarray
    header : laspy.LasHeader, int or None
        A LAS file's header, with its coordinate system, or the width of a `.bin` file.

    Examples
    --------
    >>> cloud = Cloud([[0, 0, 0], [1, 0, 2]], {"ring": [3, 4]})
    >>> high = cloud[cloud.points[:, 2] > 1]
    >>> high, high["ring"]
    (Cloud(1 points; ring), array([4]))
    """

    points: Array
    fields: dict[str, Array]
    header: Any

    def __init__(
        self, points: Any, fields: Mapping[str, Any] | None = None, header: Any = None
    ) -> None:
        if isinstance(points, Cloud):
            self.points, own = points.points, points.fields
            header = points.header if header is None else header
        elif isinstance(points, np.ndarray) and points.shape == (0, 3):
            self.points, own = points, {}
        else:
            table = as_points(points)
            self.points, own = table[:, :3], _own_fields(points, table)
        self.fields = {name: np.asarray(value) for name, value in {**own, **(fields or {})}.items()}
        self.header = header
        for name, values in self.fields.items():
            if not isinstance(name, str) or name.lower() in ("", "x", "y", "z"):
                raise ValueError(f"A field needs a name other than x, y and z, but has {name!r}.")
            if values.ndim not in (1, 2) or len(values) != len(self):
                raise ValueError(
                    f"The field {name!r} must have a value or a row for each of the {len(self):,} "
                    f"points, but has shape {values.shape}."
                )

    def with_fields(self, **fields: Any) -> "Cloud":
        """Return the cloud with these fields added or replaced."""
        return Cloud(self, fields)

    def __getitem__(self, key: Any) -> Any:
        """Return a field by its name, or the cloud of the rows that a mask or indices select."""
        if isinstance(key, str):
            if key not in self.fields:
                raise KeyError(f"no field {key!r}; there are: {', '.join(self.fields) or 'none'}")
            return self.fields[key]
        if isinstance(key, tuple) or not (isinstance(key, slice) or np.ndim(key) == 1):
            raise TypeError("A Cloud takes a name, a mask, a slice or indices; or use its .points.")
        fields = {name: values[key] for name, values in self.fields.items()}
        return Cloud(self.points[key], fields, self.header)

    def __len__(self) -> int:
        return len(self.points)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.points, dtype, copy=copy)

    def __repr__(self) -> str:
        return f"Cloud({len(self):,} points; {', '.join(self.fields) or 'no fields'})"


def column_names(width: int) -> list[str]:
    """Name the columns after z in a table that has no names."""
    return ["intensity"] if width == 4 else [f"column_{k}" for k in range(4, width + 1)]


def _own_fields(points: Any, table: Array) -> dict[str, Any]:
    if is_open3d(points):
        return _open3d_fields(points)
    if columns := named_columns(points):
        names = [name for name in columns if str(name).lower() not in ("x", "y", "z")]
        named = len(names) <= len(columns) - 3
        return {str(name): points[name] for name in (names if named else columns[3:])}
    return dict(zip(column_names(table.shape[1]), table[:, 3:].T, strict=True))


def _open3d_fields(cloud: Any) -> dict[str, Array]:
    if hasattr(cloud, "points"):
        arrays = {name: np.asarray(getattr(cloud, name)) for name in ("colors", "normals")}
    else:
        arrays = {name: tensor.cpu().numpy() for name, tensor in sorted(cloud.point.items())}
    fields: dict[str, Array] = {}
    for name, values in arrays.items():
        if name == "positions" or not len(values):
            continue
        if name == "colors" and values.dtype.kind == "f":  # files hold bytes
            values = np.rint(255 * values.clip(0, 1)).astype(np.uint8)
        if parts := {"colors": COLOURS, "normals": NORMALS}.get(name):
            fields |= dict(zip(parts, values.T, strict=False))
        else:
            fields[name] = values[:, 0] if values.shape[1:] == (1,) else values
    return fields
