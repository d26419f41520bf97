"""What PCD and PLY share: a header of words, and a body that must be as long as that says."""

import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stiefeldl.files.characters import read_head, read_text
from stiefeldl.files.fields import Line, numbered_lines
from stiefeldl.files.paths import FileFormatError
from stiefeldl.lidar.cloud import Cloud
from stiefeldl.lidar.formats.attributes import distinct, exactly
from stiefeldl.validation import Array


class Header(NamedTuple):
    """The words of each line, the first in lower case; the lines; the bytes; and the last break."""

    entries: list[list[str]]
    n_lines: int
    size: int
    newline: str


def read_header(path: Path, last_keyword: str) -> Header:
    """Read up to the end of the line that starts with `last_keyword`."""
    head = read_head(path)
    end = re.search(rf"(?:^|[\r\n])[ \t]*{last_keyword}\b[^\r\n]*(\r?\n|\r)", head, re.IGNORECASE)
    if end is None:
        raise FileFormatError(path, f"truncated, or its header has no {last_keyword.upper()} line.")
    lines = re.split(r"\r\n|\r|\n", head[: end.start(1)])
    entries = [[words[0].lower(), *words[1:]] for line in lines if (words := line.split())]
    return Header(entries, len(lines), end.end(), end[1])


def find_axes(path: Path, names: Sequence[str]) -> list[int]:
    """Return where x, y and z are among the names, in either case."""
    lower = [name.lower() for name in names]
    if not set(lower) >= set("xyz"):
        raise FileFormatError(path, f"it has the fields {' '.join(names)}, but not x, y and z.")
    return [names.index(axis) if axis in names else lower.index(axis) for axis in "xyz"]


def ascii_rows(path: Path, header: Header, n_rows: int) -> list[Line]:
    """Return the body's lines, of which there must be `n_rows`."""
    rows = [line for line in numbered_lines(read_text(path))[header.n_lines :] if line.has_content]
    if len(rows) != n_rows:
        raise FileFormatError(
            path, f"its header claims {n_rows:,} rows, but it holds {len(rows):,}; is it truncated?"
        )
    return rows


def as_declared(values: Array, dtype: np.dtype[np.generic]) -> Array:
    """Give a field that was read from text the type in its header, if its values allow."""
    if values.dtype.kind == "U":
        return values
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return values.astype(dtype)
    return values if (cast := exactly(values, dtype)) is None else cast


def binary_body(path: Path, header: Header, n_points: int, needed: Callable[[bytes], int]) -> bytes:
    """Return the body, held to the number of bytes that the header implies for it.

    One byte more in the wrong place turns all later numbers into others, so a surplus is accepted
    only where its place is beyond doubt.
    """
    with path.open("rb") as file:
        file.seek(header.size)
        body = file.read()
    if (size := needed(body)) == len(body):
        return body
    if header.newline == "\r\n" and body.count(b"\n") == body.count(b"\r\n") > 0:
        restored = body.replace(b"\r\n", b"\n")
        if _fills(restored, needed(restored)):
            message = f"{path}: written in text mode; read with each CR LF turned back into LF."
            warnings.warn(message, stacklevel=2)
            return restored
    shifted = [body[len(gap) :] for gap in (b"\n", b"\r\n") if body.startswith(gap)]
    readings = [rest for rest in shifted if needed(rest) == len(rest)]
    readings += [body] * _fills(body, size)
    if len(readings) == 1:
        return readings[0]
    claim = f"its header claims {n_points:,} points in {size:,} bytes"
    if size > len(body):
        raise FileFormatError(path, f"truncated: {claim}, but only {len(body):,} follow.")
    raise FileFormatError(
        path, f"{claim}, but {len(body):,} follow; is the header wrong, or was it copied as text?"
    )


def _fills(body: bytes, size: int) -> bool:
    """Tell whether nothing follows `size` bytes but a line break, or the zeros that PCL adds."""
    return size <= len(body) and (body[size:] in (b"\n", b"\r\n") or not any(body[size:]))


def assemble(names: Sequence[str], columns: Sequence[Array | None], axes: list[int]) -> Cloud:
    """Make a cloud of named columns, without those that are None."""
    xyz = [np.asarray(columns[axis]) for axis in axes]
    single = all(column.dtype.str[1:] == "f4" for column in xyz)
    with np.errstate(invalid="ignore"):  # signalling NaN
        points = np.column_stack(xyz).astype(np.float32 if single else np.float64, copy=False)
    fields = distinct(
        (name, values.astype(values.dtype.newbyteorder("=")))
        for k, (name, values) in enumerate(zip(names, columns, strict=True))
        if values is not None and k not in axes
    )
    return Cloud(points, fields)
