"""From a file's bytes to text, whatever encoding it was saved in."""

import codecs

from stiefeldl.files.paths import FileFormatError, PathLike, input_file

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Longer than any header that a program writes.
_HEAD_BYTES = 2**16


def read_text(path: PathLike) -> str:
    """Decode a file by its byte-order mark, as UTF-16 or UTF-8 without one, or else as Latin-1.

    Lines end in a line feed alone.
    """
    data = input_file(path).read_bytes()
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise FileFormatError(path, f"truncated or not valid {encoding}.") from None
        # Numbers read the same in every legacy code page.
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    if "\0" in text:
        raise FileFormatError(path, "this is a binary file, but text was expected.")
    for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\u2212", "-"), ("\xa0", " "), ("\ufeff", "")):
        text = text.replace(old, new)
    return text.rstrip("\x1a")


def read_head(path: PathLike) -> str:
    """Decode the start of a file that may go on in binary; then a character is a byte."""
    with input_file(path).open("rb") as file:
        data = file.read(_HEAD_BYTES)
    data = data.replace(codecs.BOM_UTF8, b"   ", 1) if data.startswith(codecs.BOM_UTF8) else data
    return data.decode(_wide_encoding(data) or "latin-1", "replace").replace("\xc2\xa0", "  ")


def _wide_encoding(data: bytes) -> str | None:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return encoding
