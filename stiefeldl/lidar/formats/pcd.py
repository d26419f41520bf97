"""PCD, the Point Cloud Library's format."""

import struct
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stiefeldl.files.fields import parse_columns, parse_rows
from stiefeldl.files.paths import FileFormatError, decoding
from stiefeldl.lidar.cloud import COLOURS, NORMALS, Cloud
from stiefeldl.lidar.formats import attributes, headed, through_open3d
from stiefeldl.validation import Array

# Three bytes of LZF stand for at most 264.
_LZF_RATIO = 88
_TYPES = {"f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"}
_NORMALS = dict(zip(NORMALS, ("normal_x", "normal_y", "normal_z"), strict=True))
# Where each channel's byte lies in a packed colour.
_SHIFTS = dict(zip((*COLOURS, "alpha"), (16, 8, 0, 24), strict=True))


class _Field(NamedTuple):
    name: str
    dtype: np.dtype[np.generic]
    length: int

    @property
    def size(self) -> int:
        return self.dtype.itemsize * self.length


def read_pcd(path: Path, with_fields: bool) -> Cloud:
    """Read an ASCII, binary or compressed PCD file."""
    with decoding(path, "a PCD file"):
        header = headed.read_header(path, "data")
        entry = {words[0]: words[1:] for words in header.entries}
        fields, n_points = _fields(path, entry), _count(path, entry)
        names = [field.name for field in fields]
        axes = headed.find_axes(path, names)
        if any(fields[axis].length != 1 for axis in axes):
            raise FileFormatError(path, "its x, y or z has a COUNT other than 1.")
        form = " ".join(entry["data"]).lower()
        if form == "ascii":
            columns = _ascii_columns(path, header, n_points, fields, axes, with_fields)
        elif form in ("binary", "binary_compressed"):
            columns = _binary_columns(path, header, n_points, fields, form != "binary")
        else:
            raise FileFormatError(path, f"unknown DATA {form!r}.")
        wanted = [
            column if k in axes or (with_fields and names[k] != "_") else None
            for k, column in enumerate(columns)
        ]
        return _unpack_colours(headed.assemble(names, wanted, axes))


def _fields(path: Path, entry: dict[str, list[str]]) -> list[_Field]:
    if missing := [key.upper() for key in ("fields", "size", "type") if key not in entry]:
        raise FileFormatError(path, f"its header lacks {missing[0]}.")
    names, sizes, kinds = entry["fields"], entry["size"], entry["type"]
    counts = [int(count) for count in entry.get("count", "1" * len(names))]
    if not len(names) == len(sizes) == len(kinds) == len(counts) or min(counts) < 0:
        raise FileFormatError(path, "its FIELDS, SIZE, TYPE and COUNT do not match.")
    types = [kind.lower() + size for kind, size in zip(kinds, sizes, strict=True)]
    if unknown := sorted(set(types) - _TYPES):
        raise FileFormatError(path, f"unknown TYPE and SIZE {unknown[0].upper()}.")
    return list(map(_Field, names, [np.dtype("<" + code) for code in types], counts))


def _count(path: Path, entry: dict[str, list[str]]) -> int:
    claims = {int(entry["points"][0])} if "points" in entry else set()
    if "width" in entry:
        claims.add(int(entry["width"][0]) * int(entry.get("height", "1")[0]))
    if len(claims) != 1:
        claimed = " and ".join(f"{claim:,}" for claim in sorted(claims)) or "no number of"
        raise FileFormatError(path, f"its header claims {claimed} points (POINTS, WIDTH × HEIGHT).")
    if min(claims) < 1:
        raise FileFormatError(path, "it holds no points.")
    return claims.pop()


def _ascii_columns(
    path: Path,
    header: headed.Header,
    n_points: int,
    fields: list[_Field],
    axes: list[int],
    with_fields: bool,
) -> list[Array | None]:
    rows = headed.ascii_rows(path, header, n_points)
    lengths = [field.length for field in fields]
    if len(rows[0].text.split()) != sum(lengths):  # PCL leaves padding out of the rows
        lengths = [0 if field.name == "_" else field.length for field in fields]
    *starts, width = accumulate(lengths, initial=0)
    columns: list[Array | None] = [None] * len(fields)
    xyz = parse_rows(path, rows, None, width, [starts[axis] for axis in axes])
    if with_fields and width > 3:
        cells = parse_columns(rows, None, width)
        for k, (field, start, length) in enumerate(zip(fields, starts, lengths, strict=True)):
            if length:
                values = cells[start] if length == 1 else np.transpose(cells[start:][:length])
                columns[k] = headed.as_declared(values, field.dtype)
    for axis, values in zip(axes, xyz.T, strict=True):
        columns[axis] = values
    return columns


def _binary_columns(
    path: Path, header: headed.Header, n_points: int, fields: list[_Field], compressed: bool
) -> list[Array | None]:
    sizes = [field.size for field in fields]
    if compressed:
        body = headed.binary_body(path, header, n_points, _compressed_size)
        packed, size = struct.unpack_from("<II", body)
        if size != n_points * sum(sizes):  # PCL leaves padding out
            sizes = [0 if field.name == "_" else field.size for field in fields]
        if not n_points * sum(sizes) == size <= _LZF_RATIO * packed:
            raise FileFormatError(
                path, f"its header claims {n_points:,} points, which its compressed data lacks."
            )
        if _suits_open3d(path, header, fields, len(body)):
            return list(through_open3d.decompress_coordinates(path, n_points).T)
        body = _decompress(path, body[8 : 8 + packed], size)
    else:
        body = headed.binary_body(path, header, n_points, lambda _: n_points * sum(sizes))
    columns: list[Array | None] = []
    for field, size, start in zip(fields, sizes, accumulate(sizes, initial=0), strict=False):
        # Compressed, each field's values lie together. Otherwise each point's do.
        offset, step = (start * n_points, size) if compressed else (start, sum(sizes))
        shape, strides = (n_points, field.length), (step, field.dtype.itemsize)
        values = np.ndarray(shape, field.dtype, body, offset, strides) if size else None
        columns.append(values[:, 0] if values is not None and field.length == 1 else values)
    return columns


def _compressed_size(body: bytes) -> int:
    return 8 + int.from_bytes(body[:4], "little")


def _suits_open3d(path: Path, header: headed.Header, fields: list[_Field], n_bytes: int) -> bool:
    """Tell whether the file is x, y and z alone, to the letter as PCL and Open3D write them."""
    with path.open("rb") as file:
        text = file.read(header.size)
    return (
        fields == [(axis, np.dtype("<f4"), 1) for axis in "xyz"]
        and b"\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nWIDTH " in text
        and b"\nPOINTS " in text
        and text.endswith(b"\nDATA binary_compressed\n")
        and header.size + n_bytes == path.stat().st_size
    )


def _decompress(path: Path, packed: bytes, size: int) -> bytes:
    from imagecodecs import lzf_decode

    if len(body := bytes(lzf_decode(packed, out=size))) != size:
        raise FileFormatError(path, f"corrupt: it unpacks to {len(body):,} of {size:,} bytes.")
    return body


def _unpack_colours(cloud: Cloud) -> Cloud:
    pairs = []
    for name, values in cloud.fields.items():
        if name.lower() in ("rgb", "rgba") and values.ndim == 1 and values.itemsize == 4:
            bits = np.ascontiguousarray(values).view(np.uint32)
            channels = list(_SHIFTS.items())[: len(name)]
            pairs += [(channel, (bits >> shift).astype(np.uint8)) for channel, shift in channels]
        else:
            pairs.append((name, values))
    return Cloud(cloud.points, attributes.distinct(pairs))


def write_pcd(path: Path, cloud: Cloud) -> list[str]:
    """Write a binary file, with float64 coordinates only where float32 would lose any digit."""
    # Many readers, Open3D's legacy one among them, take only float32 from a PCD file.
    single = attributes.exactly(cloud.points, "<f4")
    points = cloud.points if single is None else single
    fields, left_out = attributes.storable(cloud)
    if not fields:
        through_open3d.write_coordinates(path, points)
        return left_out
    named = attributes.distinct((_NORMALS.get(name, name), fields[name]) for name in fields)
    columns = dict(zip("xyz", points.T, strict=True)) | _pack_colours(named)
    entries: dict[str, list[Any]] = {
        "VERSION": ["0.7"],
        "FIELDS": list(columns),
        "SIZE": [values.itemsize for values in columns.values()],
        "TYPE": [values.dtype.kind.upper() for values in columns.values()],
        "COUNT": [values[0].size for values in columns.values()],
        "WIDTH": [len(cloud)],
        "HEIGHT": [1],
        "VIEWPOINT": [0, 0, 0, 1, 0, 0, 0],
        "POINTS": [len(cloud)],
        "DATA": ["binary"],
    }
    header = "".join(f"{key} {' '.join(map(str, words))}\n" for key, words in entries.items())
    path.write_bytes(header.encode() + attributes.records(columns))
    return left_out


def _pack_colours(fields: attributes.Fields) -> attributes.Fields:
    """Pack bytes of colour as PCL does, where no field has the packed one's name."""
    channels = attributes.colour_bytes(fields)
    if not channels or attributes.find(fields, "rgb", "rgba"):
        return fields
    if "alpha" in fields and fields["alpha"].dtype == np.uint8 and fields["alpha"].ndim == 1:
        channels["alpha"] = fields["alpha"]
    shifted = zip(channels.values(), _SHIFTS.values(), strict=False)
    bits = np.bitwise_or.reduce([values.astype("<u4") << shift for values, shift in shifted])
    rest = {name: values for name, values in fields.items() if name not in channels}
    return ({"rgba": bits} if len(channels) == 4 else {"rgb": bits.view("<f4")}) | rest
