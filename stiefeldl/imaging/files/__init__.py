"""Image files, read as a viewer shows them, and written, at their own bit depth."""

from stiefeldl.imaging.files.picture import Picture, full_scale, split_alpha
from stiefeldl.imaging.files.reading import IMAGE_SUFFIXES, read_image, read_picture, sample_photo
from stiefeldl.imaging.files.writing import check_writable, write_image, write_picture

__all__ = [
    "IMAGE_SUFFIXES",
    "Picture",
    "check_writable",
    "full_scale",
    "read_image",
    "read_picture",
    "sample_photo",
    "split_alpha",
    "write_image",
    "write_picture",
]
