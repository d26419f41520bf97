"""Opening files so that errors name them, and writing them so that nothing is ever half there."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


class FileFormatError(ValueError):
    """A file whose content cannot be read. The message starts with its path."""

    def __init__(self, path: PathLike, cause: str) -> None:
        super().__init__(path, cause)

    def __str__(self) -> str:
        return f"{os.fspath(self.args[0])}: {self.args[1]}"


def input_file(path: PathLike) -> Path:
    """Return `path`, having checked that it is a readable file with something in it."""
    with open(path, "rb") as file:
        if not file.read(1):
            raise FileFormatError(path, "the file is empty.")
    return Path(path)


@contextmanager
def decoding(path: PathLike, kind: str) -> Iterator[Path]:
    """Turn whatever another library's decoder raises into one error that names the file."""
    source = input_file(path)
    try:
        yield source
    except (FileFormatError, ImportError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise FileFormatError(path, f"corrupt, truncated or not {kind} ({cause}).") from error


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name beside `path`, with its suffix, and rename it once it is written."""
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "No such folder", os.fspath(target.parent))
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix.lower()}")
    try:
        yield temporary
        os.replace(temporary, target)
    except OSError as error:
        if error.errno is None:
            raise
        raise type(error)(error.errno, error.strerror, os.fspath(target)) from error
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
