import numpy as np
import pytest

from stiefeldl.cli.painter import Painter


def paint(*paths):
    with Painter() as painter:
        for path in paths:
            painter.draw(path, "plot_images", {"larger than a pipe": np.eye(300)})


def test_an_error_in_drawing_reaches_the_caller_and_keeps_earlier_figures(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="file"):
        paint(tmp_path / "first.png", tmp_path / "file/second.png", tmp_path / "third.png")
    assert (tmp_path / "first.png").read_bytes().startswith(b"\x89PNG")


def test_a_painter_that_dies_is_reported(tmp_path, monkeypatch):
    (tmp_path / "matplotlib.py").write_text("import os; os._exit(7)")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(OSError, match="draws the figures ended with status 7"):
        paint(tmp_path / "first.png")
