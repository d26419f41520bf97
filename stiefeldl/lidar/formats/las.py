"""LAS and LAZ, through laspy."""

import copy
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from stiefeldl.extras import require
from stiefeldl.files.paths import FileFormatError, decoding
from stiefeldl.lidar.cloud import COLOURS, Cloud
from stiefeldl.lidar.formats import attributes
from stiefeldl.validation import Array

# Reading this many points at a time keeps a false count in the header from costing memory.
_CHUNK = 2**18
# LAS stores 32-bit multiples of a step. This one is finer than any scanner, in metres.
_FINEST_STEP, _MAX_STEPS = 1e-4, 2**31 - 1
# Where the header gives the offset of the points and the number of records before them, and the
# sizes of an empty record and of an empty extended one, which gives its length at this offset.
_LAYOUT_OFFSET, _RECORD_SIZE, _EXTENDED_SIZE, _LENGTH_OFFSET = 96, 54, 60, 20
# In LASzip's record: the compressor that has no chunks, and where the size of a chunk is.
_POINTWISE, _CHUNK_SIZE_OFFSET = 1, 12
# The formats without waveforms, oldest first, as more programs read those.
_POINT_FORMATS = (0, 1, 2, 3, 6, 7, 8)
_MAX_NAME, _FULL_SCALE = 32, 65535


def read_las(path: Path, with_fields: bool) -> Cloud:
    """Read the scaled coordinates as float64. A withheld point counts as deleted, and is NaN."""
    laspy = require("laspy")
    with decoding(path, "a LAS file") as source, _panics_as_errors():
        _check_records(source)
        # The parallel decompressor allocates whatever a damaged chunk table asks for.
        with laspy.open(source, laz_backend=laspy.LazBackend.Lazrs, read_evlrs=False) as reader:
            header = reader.header
            _check_count(source, header)
            _make_one_chunk(header)
            names = list(header.point_format.dimension_names)[3:] if with_fields else []
            chunks = [
                [_live_points(chunk), *(np.array(chunk[name]) for name in names)]
                for chunk in reader.chunk_iterator(_CHUNK)
            ]
        if with_fields and header.number_of_evlrs:  # the coordinate system can be in one of these
            _read_extended_records(source, header)
        points, *columns = map(np.concatenate, zip(*chunks, strict=True))
        if np.isnan(points[:, 0]).all():
            raise FileFormatError(path, "all of its points are marked as withheld.")
        return Cloud(points, attributes.distinct(zip(names, columns, strict=True)), header)


def _live_points(chunk: Any) -> Array:
    points = np.column_stack([chunk.x, chunk.y, chunk.z])
    points[np.array(chunk.withheld, bool)] = np.nan
    return points


@contextmanager
def _panics_as_errors() -> Iterator[None]:
    """The decompressor is Rust, whose panics are no `Exception` and have no class to import."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ == "PanicException":
            raise RuntimeError(error) from None
        raise


def _check_records(path: Path) -> None:
    with path.open("rb") as file:
        file.seek(_LAYOUT_OFFSET)
        offset, n_records = struct.unpack("<II", file.read(8))
    if not n_records * _RECORD_SIZE <= offset <= path.stat().st_size:
        raise FileFormatError(path, "truncated or not a LAS file: its header overruns it.")


def _check_count(path: Path, header: Any) -> None:
    room = (path.stat().st_size - header.offset_to_point_data) // header.point_format.size
    if not header.point_count:
        raise FileFormatError(path, "it holds no points.")
    if not header.are_points_compressed and header.point_count > room:
        raise FileFormatError(
            path,
            f"truncated: its header claims {header.point_count:,} points, but it has room for "
            f"{room:,}.",
        )


def _make_one_chunk(header: Any) -> None:
    """LASzip 1.x wrote all points as one chunk, without the size that the decompressor needs."""
    for record in header.vlrs.get("LasZipVlr"):
        data = bytearray(record.record_data)
        if struct.unpack_from("<H", data)[0] == _POINTWISE:
            struct.pack_into("<I", data, _CHUNK_SIZE_OFFSET, header.point_count)
            record.record_data = bytes(data)


def _read_extended_records(path: Path, header: Any) -> None:
    with path.open("rb") as file:
        end, size = header.start_of_first_evlr, path.stat().st_size
        for _ in range(header.number_of_evlrs):
            file.seek(min(end + _LENGTH_OFFSET, size))
            end += _EXTENDED_SIZE + int.from_bytes(file.read(8), "little")
            if end > size:
                raise FileFormatError(path, "truncated: its extended records overrun it.")
        header.read_evlrs(file)


def write_las(path: Path, cloud: Cloud) -> list[str]:
    """Write under the cloud's own header if it has one; compressed if the name is `.laz`.

    A field that is none of the standard ones, or that does not fit its own, goes in extra bytes.
    """
    laspy, xyz = require("laspy"), cloud.points.astype(np.float64)
    if not np.isfinite(xyz).all():
        raise ValueError("LAS cannot hold NaN or infinity; drop those rows first.")
    fields, left_out = attributes.storable(cloud, forbidden=r"[^ -~]")
    if isinstance(cloud.header, laspy.LasHeader):
        header = _own_header(cloud.header)
    else:
        fields = _in_las_terms(fields)
        formats = [laspy.PointFormat(number) for number in _POINT_FORMATS]
        best = max(formats, key=lambda form: sum(_fits(form, *pair) for pair in fields.items()))
        header = laspy.LasHeader(point_format=best, version="1.2" if best.id < 6 else "1.4")
        _choose_grid(header, xyz)
    if np.abs((xyz - header.offsets) / header.scales).max() > _MAX_STEPS:
        _choose_grid(header, xyz)
    known = {name: v for name, v in fields.items() if _fits(header.point_format, name, v)}
    extra = attributes.single_columns({name: fields[name] for name in fields if name not in known})
    for name, values in extra.items():
        label = name[:_MAX_NAME]
        while label.lower() in map(str.lower, header.point_format.dimension_names):
            label = f"extra_{label}"[:_MAX_NAME]
        header.add_extra_dim(laspy.ExtraBytesParams(label, values.dtype))
        known[label] = values
    data = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(xyz), header=header))
    data.x, data.y, data.z = xyz.T
    returns = known.get("return_number", np.ones(len(xyz), np.uint8))
    for name, values in ({"return_number": returns, "number_of_returns": returns} | known).items():
        dimension = header.point_format.dimension_by_name(name)
        data[name] = values.astype(np.uint8) if dimension.dtype is None else values
    data.write(path)
    return left_out


def _own_header(source: Any) -> Any:
    """Copy a header, without the index of a cloud-optimised file, which other points outdate."""
    header = copy.copy(source)
    header.evlrs = source.evlrs and type(source.evlrs)(
        record for record in source.evlrs if record.user_id != "copc"
    )
    header = copy.deepcopy(header)
    header.vlrs = [record for record in header.vlrs if record.user_id != "copc"]
    return header


def _choose_grid(header: Any, xyz: Array) -> None:
    """Take the finest decimal grid that spans the points."""
    header.offsets = np.floor(xyz.min(axis=0))
    needed = (xyz - header.offsets).max() / _MAX_STEPS
    header.scales = np.full(3, 10.0 ** math.ceil(math.log10(max(needed, _FINEST_STEP))))


def _fits(point_format: Any, name: str, values: Array) -> bool:
    """Tell whether the format has a field of this name that holds these values exactly."""
    if name not in point_format.dimension_names:
        return False
    dimension = point_format.dimension_by_name(name)
    if values[0].size != dimension.num_elements:
        return False
    if dimension.scales is not None or dimension.offsets is not None:
        return True
    if dimension.dtype is None:  # a few bits
        return attributes.exactly(values, np.uint8) is not None and values.max() <= dimension.max
    return attributes.exactly(values, dimension.dtype.base) is not None


def _in_las_terms(fields: attributes.Fields) -> attributes.Fields:
    """Put intensity and colour in LAS's 16 bits. Fractions are also kept as they are."""
    fields, found = dict(fields), dict(zip(COLOURS, attributes.find_colours(fields), strict=False))
    if all(fields[name].dtype != np.uint16 for name in found.values()):
        for name, values in attributes.colour_bytes(fields).items():
            fields[name] = values.astype(np.uint16) * (_FULL_SCALE // 255)
    if intensity := attributes.find_intensity(fields):
        found["intensity"] = intensity
    for standard, name in found.items():
        values = fields.pop(name)
        if (cast := attributes.exactly(values, np.uint16)) is None:
            fields[f"original_{name}"], values = values, np.nan_to_num(values.astype(np.float64))
            values = values * (_FULL_SCALE if values.max() <= 1 else 1)
            cast = np.rint(values.clip(0, _FULL_SCALE)).astype(np.uint16)
        fields[standard] = cast
    return fields
