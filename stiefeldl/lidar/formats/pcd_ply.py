"""PCD and PLY. Open3D decodes their binary forms, once the header has been held to the file's size.

Open3D returns zeros or stale memory for what is missing or malformed, so ASCII rows go through the
strict text parser instead.
"""

import re
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stiefeldl.extras import require
from stiefeldl.files.characters import read_head, read_text
from stiefeldl.files.fields import Line, numbered_lines, parse_rows
from stiefeldl.files.paths import FileFormatError, decoding
from stiefeldl.validation import Array

# Three bytes of LZF stand for at most 264.
_LZF_RATIO = 88
_PLY_SIZES = {
    **dict.fromkeys(["char", "uchar", "int8", "uint8"], 1),
    **dict.fromkeys(["short", "ushort", "int16", "uint16"], 2),
    **dict.fromkeys(["int", "uint", "int32", "uint32", "float", "float32"], 4),
    **dict.fromkeys(["double", "float64"], 8),
}


class _Header(NamedTuple):
    """The words of each line, how many lines there are, and the characters that they take."""

    entries: list[list[str]]
    n_lines: int
    size: int


def read_pcd(path: Path) -> Array:
    """Read an ASCII, binary or compressed PCD file."""
    with decoding(path, "a PCD file"):
        header = _read_header(path, "data")
        entry = {words[0]: words[1:] for words in header.entries}
        if missing := [key.upper() for key in ("fields", "size", "type") if key not in entry]:
            raise FileFormatError(path, f"its header lacks {missing[0]}.")
        names, sizes = entry["fields"], [int(size) for size in entry["size"]]
        counts = [int(count) for count in entry.get("count", "1" * len(names))]
        n_points, axes = _pcd_count(path, entry), _axes(path, names)
        if entry["data"] == ["ascii"]:
            rows = _ascii_rows(path, header, n_points)
            return parse_rows(path, rows, None, sum(counts), [sum(counts[:axis]) for axis in axes])
        n_bytes = n_points * sum(size * count for size, count in zip(sizes, counts, strict=True))
        if entry["data"] == ["binary"]:
            _check_room(path, header, n_points, n_bytes)
        elif entry["data"] == ["binary_compressed"]:
            _check_compressed(path, header, n_points, n_bytes)
        else:
            raise FileFormatError(path, f"unknown DATA {' '.join(entry['data'])!r}.")
        kinds = {(entry["type"][axis], sizes[axis]) for axis in axes}
        if any(size == 8 for _, size in kinds):
            if len(kinds) > 1:
                raise FileFormatError(
                    path, "x, y and z have different types, which Open3D misreads."
                )
            return _decode(path, n_points, tensor=True)  # the legacy reader gives zeros for these
        return _decode(path, n_points).astype(np.float32 if kinds == {("f", 4)} else np.float64)


def _pcd_count(path: Path, entry: dict[str, list[str]]) -> int:
    claims = {int(entry["points"][0])} if "points" in entry else set()
    if "width" in entry:
        claims.add(int(entry["width"][0]) * int(entry.get("height", "1")[0]))
    if len(claims) != 1:
        claimed = " and ".join(f"{claim:,}" for claim in sorted(claims)) or "no number of"
        raise FileFormatError(path, f"its header claims {claimed} points (POINTS, WIDTH × HEIGHT).")
    if min(claims) < 1:
        raise FileFormatError(path, "it holds no points.")
    return claims.pop()


def _check_compressed(path: Path, header: _Header, n_points: int, n_bytes: int) -> None:
    with path.open("rb") as file:
        file.seek(header.size)
        packed, unpacked = struct.unpack("<II", file.read(8))
    _check_room(path, header, n_points, packed + 8)
    if not n_bytes == unpacked <= _LZF_RATIO * packed:
        raise FileFormatError(
            path, f"its header claims {n_points:,} points, which its compressed data does not hold."
        )


def read_ply(path: Path) -> Array:
    """Read the vertices of an ASCII or binary PLY file."""
    with decoding(path, "a PLY file"):
        header = _read_header(path, "end_header")
        counts: dict[str, int] = {}
        properties: dict[str, list[list[str]]] = {}
        for keyword, *words in header.entries:
            if keyword == "element":
                counts[words[0]] = int(words[1])
                current = properties[words[0]] = []
            elif keyword == "property":
                current.append(words)
        if (n_points := counts.get("vertex", 0)) < 1:
            raise FileFormatError(path, "it holds no points.")
        vertex, earlier = properties["vertex"], list(counts)[: list(counts).index("vertex")]
        axes = _axes(path, [words[-1] for words in vertex])
        if any(words[0] == "list" for name in [*earlier, "vertex"] for words in properties[name]):
            raise FileFormatError(path, "lists in or before the vertices are not supported.")
        if any(words[:2] == ["format", "ascii"] for words in header.entries):
            rows = _ascii_rows(path, header, sum(counts.values()))
            first = sum(counts[name] for name in earlier)
            return parse_rows(path, rows[first : first + n_points], None, len(vertex), axes)
        # A list takes at least the bytes of its length.
        n_bytes = sum(
            counts[name] * _PLY_SIZES[words[words[0] == "list"]]
            for name in counts
            for words in properties[name]
        )
        _check_room(path, header, n_points, n_bytes)
        single = all(vertex[axis][0] in ("float", "float32") for axis in axes)
        return _decode(path, n_points).astype(np.float32 if single else np.float64)


def _read_header(path: Path, last_keyword: str) -> _Header:
    head = read_head(path)
    end = re.search(rf"(?:^|[\r\n])[ \t]*{last_keyword}\b[^\r\n]*(\r?\n|\r)", head, re.IGNORECASE)
    if end is None:
        raise FileFormatError(path, f"truncated, or its header has no {last_keyword.upper()} line.")
    lines = re.split(r"\r\n|\r|\n", head[: end.start(1)].lower())
    return _Header([line.split() for line in lines if line.strip()], len(lines), end.end())


def _axes(path: Path, names: list[str]) -> list[int]:
    if not set(names) >= set("xyz"):
        raise FileFormatError(path, f"it has the fields {' '.join(names)}, but not x, y and z.")
    return [names.index(axis) for axis in "xyz"]


def _ascii_rows(path: Path, header: _Header, n_rows: int) -> list[Line]:
    rows = [line for line in numbered_lines(read_text(path))[header.n_lines :] if line.has_content]
    if len(rows) != n_rows:
        raise FileFormatError(
            path, f"its header claims {n_rows:,} rows, but it holds {len(rows):,}; is it truncated?"
        )
    return rows


def _check_room(path: Path, header: _Header, n_points: int, n_bytes: int) -> None:
    if (room := path.stat().st_size - header.size) < n_bytes:
        raise FileFormatError(
            path,
            f"truncated: its header claims {n_points:,} points in {n_bytes:,} bytes, but only "
            f"{room:,} follow.",
        )


def _decode(path: Path, n_points: int, tensor: bool = False) -> Array:
    open3d, kind = require("open3d"), path.suffix.lower()[1:]
    # Open3D prints its warnings on standard output, among a script's results.
    with open3d.utility.VerbosityContextManager(open3d.utility.VerbosityLevel.Error):
        if tensor:
            cloud = open3d.t.io.read_point_cloud(str(path), format=kind)
            points = np.empty((0, 3)) if cloud.is_empty() else cloud.point.positions.numpy()
        else:
            points = np.array(open3d.io.read_point_cloud(str(path), format=kind).points)
    if len(points) != n_points:
        raise FileFormatError(
            path, f"corrupt: Open3D decoded {len(points):,} of its {n_points:,} points."
        )
    return points


def write_with_open3d(path: Path, points: Array) -> None:
    """Write a binary PCD or PLY file, in the points' own precision where float32 would lose any."""
    open3d, xyz = require("open3d"), np.array(points[:, :3], order="C")
    with np.errstate(over="ignore"):
        single = xyz.astype(np.float32)
    # Many readers, Open3D's legacy one among them, take only float32 from a PCD file.
    if path.suffix == ".pcd" and np.array_equal(single, xyz, equal_nan=True):
        xyz = single
    cloud = open3d.t.geometry.PointCloud(open3d.core.Tensor(xyz))
    with open3d.utility.VerbosityContextManager(open3d.utility.VerbosityLevel.Error):
        if not open3d.t.io.write_point_cloud(str(path), cloud):
            raise ValueError("Open3D could not write it.")
