"""LAS and LAZ, through laspy."""

import math
import struct
from pathlib import Path

import numpy as np

from stiefeldl.extras import require
from stiefeldl.files.paths import FileFormatError, decoding
from stiefeldl.validation import Array

# Reading this many points at a time keeps a false count in the header from costing memory.
_CHUNK = 2**18
# LAS stores 32-bit multiples of a step. This one is finer than any scanner, in metres.
_FINEST_STEP = 1e-4
# Where the header gives the offset of the points and the number of records before them, and the
# size of an empty record.
_LAYOUT_OFFSET, _RECORD_SIZE = 96, 54


def read_las(path: Path) -> Array:
    """Read the scaled coordinates as float64."""
    laspy = require("laspy")
    with decoding(path, "a LAS file") as source:
        _check_records(source)
        # The parallel decompressor allocates whatever a damaged chunk table asks for.
        with laspy.open(source, laz_backend=laspy.LazBackend.Lazrs, read_evlrs=False) as reader:
            header = reader.header
            room = (source.stat().st_size - header.offset_to_point_data) // header.point_format.size
            if not header.point_count:
                raise FileFormatError(path, "it holds no points.")
            if not header.are_points_compressed and header.point_count > room:
                raise FileFormatError(
                    path,
                    f"truncated: its header claims {header.point_count:,} points, but it has room "
                    f"for {room:,}.",
                )
            chunks = reader.chunk_iterator(_CHUNK)
            return np.concatenate([np.column_stack([c.x, c.y, c.z]) for c in chunks])


def _check_records(path: Path) -> None:
    with path.open("rb") as file:
        file.seek(_LAYOUT_OFFSET)
        offset, n_records = struct.unpack("<II", file.read(8))
    if not n_records * _RECORD_SIZE <= offset <= path.stat().st_size:
        raise FileFormatError(path, "truncated or not a LAS file: its header overruns it.")


def write_las(path: Path, points: Array) -> None:
    """Write on the finest decimal grid that spans the points; compressed if the name is `.laz`."""
    laspy, xyz = require("laspy"), points[:, :3].astype(np.float64)
    if not np.isfinite(xyz).all():
        raise ValueError("LAS cannot hold NaN or infinity; drop those rows first.")
    header = laspy.LasHeader(point_format=0, version="1.2")
    header.offsets = np.floor(xyz.min(axis=0))
    needed = (xyz - header.offsets).max() / np.iinfo(np.int32).max
    header.scales = np.full(3, 10.0 ** math.ceil(math.log10(max(needed, _FINEST_STEP))))
    data = laspy.LasData(header)
    data.x, data.y, data.z = xyz.T
    data.write(path)
