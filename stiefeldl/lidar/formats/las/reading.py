"""Reading LAS and LAZ, with a damaged header checked before laspy acts on it."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from stiefeldl.files.paths import FileFormatError, decoding
from stiefeldl.lidar.cloud import Cloud
from stiefeldl.lidar.formats import attributes
from stiefeldl.lidar.formats.las.extra_bytes import extra_fields
from stiefeldl.support.extras import require
from stiefeldl.validation import Array

# Reading this many points at a time keeps a false count in the header from costing memory.
_CHUNK = 2**18
# Where the header gives the offset of the points, and the number of records before them.
_LAYOUT_OFFSET = 96
# The size of an empty record.
_RECORD_SIZE = 54
# The size of an empty extended record.
_EXTENDED_SIZE = 60
# Where an extended record gives its length.
_LENGTH_OFFSET = 20
# LASzip's code for the compressor that has no chunks.
_POINTWISE = 1
# Where its record gives the size of a chunk.
_CHUNK_SIZE_OFFSET = 12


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
            extra = extra_fields(header)

            def column(chunk: Any, name: str) -> Array:
                return (
                    extra[name].decode(chunk.array[name])
                    if name in extra
                    else np.array(chunk[name])
                )

            chunks = [
                [_live_points(chunk), *(column(chunk, name) for name in names)]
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
