"""The INPUT of `learn` and `compare`: images to cut into patches, or a matrix."""

from pathlib import Path
from typing import Any, NamedTuple

from stiefeldl.files.matrices import MATRIX_SUFFIXES, is_zarr, read_matrix
from stiefeldl.files.paths import FileFormatError
from stiefeldl.imaging.files import IMAGE_SUFFIXES, read_image, sample_photo, split_alpha
from stiefeldl.imaging.no_data import refuse_no_data
from stiefeldl.imaging.patches import as_planes
from stiefeldl.validation import Array


class Samples(NamedTuple):
    """What was read: either `images`, without alpha, or a `matrix`."""

    name: str
    paths: list[Path]
    images: list[Array]
    matrix: Any = None


def read_samples(source: Path | None, size: int, key: str | None, transpose: bool) -> Samples:
    """Read an image, a folder of images or a matrix; with no source, the sample photograph."""
    if source is not None and (source.suffix.lower() in MATRIX_SUFFIXES or is_zarr(source)):
        matrix = read_matrix(source, key)
        if transpose and not hasattr(matrix, "T"):
            raise ValueError(
                "--transpose does not work on a Zarr store; save it with samples as rows."
            )
        return Samples(str(source), [source], [], matrix.T if transpose else matrix)
    if key is not None or transpose:
        raise ValueError("--key and --transpose are for a matrix, but INPUT is an image.")
    paths = [source or sample_photo()]
    if paths[0].is_dir():
        paths = sorted(
            path
            for path in paths[0].iterdir()
            if path.suffix.lower() in IMAGE_SUFFIXES and not path.name.startswith(".")
        )
        if not paths:
            raise ValueError(f"{source} holds no images ({', '.join(IMAGE_SUFFIXES)}).")
    images = [_read_planes(path, size) for path in paths]
    channels = max(image.shape[2] for image in images)
    images = [
        image if image.shape[2] == channels else image.repeat(channels, 2) for image in images
    ]
    return Samples(str(source or "scikit-image's camera photograph"), paths, images)


def _read_planes(path: Path, size: int) -> Array:
    planes = as_planes(split_alpha(read_image(path))[0], str(path))
    refuse_no_data(planes, str(path))
    height, width, _ = planes.shape
    if min(height, width) < size:
        raise FileFormatError(
            path, f"it is {height}×{width}, smaller than a {size}×{size} patch; lower --patch-size."
        )
    return planes
