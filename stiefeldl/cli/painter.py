"""Figures drawn by a second process, which imports matplotlib while a core would be idle."""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from stiefeldl.cli.startup import quick_imports


class Painter:
    """Draws in the background. Leaving the context waits for the files, and raises any error."""

    def __init__(self) -> None:
        self._idle = True
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # Ctrl-C reaches it too, and is reported once
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        )

    def draw(self, path: Path, plot: str, *arguments: Any) -> None:
        """Save the figure that the function named `plot` in `plots.dictionaries` returns."""
        assert self._process.stdin is not None
        self._idle = False
        with suppress(OSError):  # it has failed, and says why at the end
            pickle.dump((path, plot, arguments), self._process.stdin)
            self._process.stdin.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is not None and self._idle:
            self._process.kill()
        error, status = self._process.communicate(pickle.dumps(None))[0], self._process.returncode
        if kind is None and status:
            ended = f"the process that draws the figures ended with status {status}."
            raise pickle.loads(error) if error else OSError(ended)


def _serve() -> None:
    with quick_imports():
        from stiefeldl.plots import dictionaries, save_figure

    while order := pickle.load(sys.stdin.buffer):
        path, plot, arguments = order
        save_figure(getattr(dictionaries, plot)(*arguments), path)


if __name__ == "__main__":
    channel, sys.stdout = sys.stdout.buffer, sys.stderr
    try:
        _serve()
    except Exception as error:
        pickle.dump(error, channel)
        channel.flush()
        sys.exit(1)
