"""Writing LAS and LAZ, so that each field is in a place that holds it exactly."""

import copy
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from stiefeldl.lidar.cloud import COLOURS, Cloud
from stiefeldl.lidar.formats import attributes
from stiefeldl.lidar.formats.attributes import Fields
from stiefeldl.lidar.formats.las.extra_bytes import ExtraField, extra_fields
from stiefeldl.support.extras import require
from stiefeldl.validation import Array

# Coordinates are 32-bit multiples of a step. This one is finer than any scanner, in metres.
_STEP, _MAX_STEPS = 1e-4, 2**31 - 1
# For a cloud that is under one unit wide, as one in degrees is.
_FINE_STEP = 1e-9
# A step above this moves points by more than a scanner's error, in metres.
_COARSE_STEP = 1e-2
# For each point format, the first version 1.x that has it. laspy cannot write 1.0.
_MINOR_VERSIONS = (1, 1, 2, 2, 3, 3, 4, 4, 4, 4, 4)
_WAVEFORM_FORMATS = {4, 5, 9, 10}
# From this point format on, the coordinate system is WKT.
_FIRST_EXTENDED_FORMAT = 6
# Those formats count scan angles in steps of this many degrees.
_ANGLE_STEP = 0.006
# The longest name of an extra dimension.
_MAX_NAME = 32
# Colours and intensities have 16 bits.
_FULL_SCALE = 65535
# Records that rely on positions in the file: LAStools' spatial index, and waveform data.
_POSITIONAL_RECORDS = {("LAStools", 30), ("LASF_Spec", 65535)}


def write_las(path: Path, cloud: Cloud) -> list[str]:
    """Write under the cloud's own header if it has one; compressed if the name is `.laz`."""
    laspy, xyz = require("laspy"), cloud.points.astype(np.float64)
    if not np.isfinite(xyz).all():
        raise ValueError("LAS cannot hold NaN or infinity; drop those rows first.")
    has_header = isinstance(cloud.header, laspy.LasHeader)
    source = cloud.header if has_header else laspy.LasHeader(version="1.2", point_format=0)
    declared = extra_fields(source)
    fields, left_out = attributes.storable(cloud, forbidden=r"[^ -~]")
    others = {name: fields.pop(name) for name in declared if name in fields}
    fields = _in_las_terms(fields)
    point_format = _choose_format(fields, source.point_format.id)
    standard = _standard_fields(point_format, fields)
    others |= {name: values for name, values in fields.items() if name not in standard}
    extra = _add_extra_fields(point_format, others, declared)
    header = _header(source, point_format, {name: field for name, (field, _) in extra.items()})
    if not has_header or np.abs((xyz - header.offsets) / header.scales).max() > _MAX_STEPS:
        header.offsets, header.scales = _grid(xyz)

    points = laspy.PackedPointRecord.zeros(len(xyz), point_format)
    points["X"], points["Y"], points["Z"] = np.rint((xyz - header.offsets) / header.scales).T
    returns = standard.get("return_number", np.ones(len(xyz), np.uint8))
    for name, values in (
        {"return_number": returns, "number_of_returns": returns} | standard
    ).items():
        points[name] = values
    for name, (_, stored) in extra.items():
        points.array[name] = stored
    _save(path, header, points)
    return left_out


def _save(path: Path, header: Any, points: Any) -> None:
    laspy, compress = require("laspy"), path.suffix == ".laz"
    if compress and header.point_format.id in (9, 10) and np.ptp(np.array(points.scanner_channel)):
        raise ValueError("lazrs garbles the waveform fields of several scanner channels; use .las.")
    options = {
        "do_compress": compress,
        # The parallel compressor ignores limits on threads, and hangs in a forked child.
        "laz_backend": laspy.LazBackend.Lazrs,
        # Text that was not ASCII when it was read is bytes, which this lets pass unchanged.
        "encoding_errors": "replace",
    }
    with path.open("wb") as file, laspy.LasWriter(file, header, **options) as writer:
        writer.write_points(points)
        if header.evlrs:
            writer.write_evlrs(header.evlrs)


def _in_las_terms(fields: Fields) -> Fields:
    """Put intensity and colour in LAS's 16 bits, and keep the originals if that loses anything."""
    fields = dict(fields)
    colours, intensity = attributes.find_colours(fields), attributes.find_intensity(fields)
    gain = _FULL_SCALE // attributes.white_level(fields) if colours else 1
    moves = [(name, standard, gain) for name, standard in zip(colours, COLOURS, strict=False)]
    if intensity:
        gain = _FULL_SCALE if attributes.are_fractions(fields[intensity]) else 1
        moves.append((intensity, "intensity", gain))
    originals = {}
    for name, standard, gain in moves:
        values = fields.pop(name)
        if gain == _FULL_SCALE or attributes.exactly(values, np.uint16) is None:
            originals[f"original_{name}"] = values
        scaled = np.nan_to_num(values.astype(np.float64)).clip(0, _FULL_SCALE / gain) * gain
        fields[standard] = np.rint(scaled).astype(np.uint16)
    return attributes.distinct([*fields.items(), *originals.items()])


def _choose_format(fields: Fields, oldest: int) -> Any:
    """Return the oldest point format that holds the most fields, as more programs read those."""
    formats = [
        require("laspy").PointFormat(number)
        for number in range(oldest, len(_MINOR_VERSIONS))
        if oldest in _WAVEFORM_FORMATS or number not in _WAVEFORM_FORMATS
    ]
    return max(formats, key=lambda point_format: len(_standard_fields(point_format, fields)))


def _standard_fields(point_format: Any, fields: Fields) -> Fields:
    """Return the fields that have an exact place in the format, each in the type of its place."""
    degrees = fields.get("scan_angle_rank")
    if degrees is not None and attributes.exactly(degrees, np.int8) is not None:
        fields = {"scan_angle": np.rint(degrees.astype(np.float64) / _ANGLE_STEP)} | fields
    held = {}
    for place in point_format.standard_dimensions:
        if place.name in fields and fields[place.name].ndim == 1:
            is_bits = place.dtype is None
            values = attributes.exactly(fields[place.name], np.uint8 if is_bits else place.dtype)
            if values is not None and not (is_bits and values.max() > place.max):
                held[place.name] = values
    return held


def _add_extra_fields(
    point_format: Any, fields: Fields, declared: dict[str, ExtraField]
) -> dict[str, tuple[ExtraField, Array]]:
    """Extend the format, and return each field's storage and stored values by its name there.

    A field is stored as its file `declared` if that still holds it, and otherwise in its own type.
    """
    laspy, extra = require("laspy"), {}
    # laspy takes its former names for standard fields, such as flag_byte, to mean those.
    reserved = {*point_format.dimension_names, *point_format.dtype().names}
    reserved |= laspy.point.dims.OLD_LASPY_NAMES.keys()
    for name, values in fields.items():
        if name in declared and (stored := declared[name].encode(values)) is not None:
            parts = [(name, declared[name], stored)]
        else:
            columns = attributes.single_columns({name: values}).items()
            parts = [(part, ExtraField(column.dtype), column) for part, column in columns]
        for part, field, stored in parts:
            label, count = part[:_MAX_NAME], 1
            while label in reserved or label in extra:
                label, count = f"extra{count if count > 1 else ''}_{part}"[:_MAX_NAME], count + 1
            if label != part:
                message = f"LAS cannot hold {part} under that name, so it is written as {label}."
                warnings.warn(message, stacklevel=2)
            point_format.add_extra_dimension(laspy.ExtraBytesParams(label, field.dtype))
            extra[label] = field, stored
    return extra


def _header(source: Any, point_format: Any, extra: dict[str, ExtraField]) -> Any:
    """Copy a header for other points, in this format."""
    laspy, header = require("laspy"), copy.copy(source)
    header.global_encoding = copy.copy(source.global_encoding)
    header.global_encoding.waveform_data_packets_internal = False
    header.start_of_waveform_data_packet_record = 0
    header.vlrs = filter(_is_portable, source.vlrs)
    minor = max(source.version.minor, _MINOR_VERSIONS[point_format.id])
    try:
        header.set_version_and_point_format(laspy.header.Version(1, minor), point_format)
    except laspy.LaspyException as error:
        raise ValueError(f"laspy cannot write LAS 1.{minor}, format {point_format.id}.") from error
    if header.vlrs.extract("ExtraBytesVlr"):
        record = b"".join(field.descriptor(name) for name, field in extra.items())
        header.vlrs.append(laspy.VLR("LASF_Spec", 4, "Extra Bytes Record", record))
    header.evlrs = laspy.vlrs.vlrlist.VLRList(
        laspy.VLR(old.user_id, old.record_id, _ascii(old.description), old.record_data_bytes())
        for old in filter(_is_portable, source.evlrs or [])
    )
    if point_format.id >= _FIRST_EXTENDED_FORMAT and not header.global_encoding.wkt:
        header.global_encoding.wkt = True
        if header.vlrs.get("GeoKeyDirectoryVlr"):
            warnings.warn(
                f"LAS point format {point_format.id} needs its coordinate system as WKT. The "
                "GeoTIFF keys are kept, but other programs may ignore them.",
                stacklevel=2,
            )
    return header


def _is_portable(record: Any) -> bool:
    return (
        record.user_id != "copc" and (record.user_id, record.record_id) not in _POSITIONAL_RECORDS
    )


def _ascii(text: str | bytes) -> str | bytes:
    """laspy writes an extended record only if its description is ASCII."""
    return re.sub(rb"[^ -~]", b"?", text) if isinstance(text, bytes) else text


def _grid(xyz: Array) -> tuple[Array, Array]:
    """Return offsets, and decimal steps that span the points."""
    offsets = np.floor(xyz.min(axis=0))
    finest = _FINE_STEP if np.ptp(xyz[:, :2], axis=0).max() < 1 else _STEP
    needed = np.maximum((xyz.max(axis=0) - offsets) / _MAX_STEPS, finest)
    steps = np.array([10.0 ** int(power) for power in np.ceil(np.log10(needed))])
    if steps.max() > _COARSE_STEP:
        message = f"LAS can span these points only in steps of {steps.max():g}; drop any strays."
        warnings.warn(message, stacklevel=2)
    return offsets, steps
