"""Every script in examples/, and the code in the README and the manual, at a small size."""

import re
import runpy
import shutil
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.examples
ROOT = Path(__file__).parents[1]
SHARED_MODULES = {"common.py", "epalm_setup.py", "gisa_baselines.py"}
SCRIPTS = [
    path for path in sorted(ROOT.glob("examples/**/*.py")) if path.name not in SHARED_MODULES
]


def code_blocks(page):
    """Return a page's runnable code. Fragments that need the reader's files are fenced `py`."""
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if code_blocks(page)
]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_script_runs_and_reports(script, request, tmp_path, monkeypatch, capsys):
    arguments = []
    if script.parent.name == "papers":
        arguments = ["--quick", "--data", str(request.getfixturevalue("data"))]
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [str(script), *arguments])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out.strip()


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
def test_page_runs_and_converges(page, tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    shutil.copy(ROOT / "data/simulated_street.bin", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(code_blocks(page)), str(page), "exec"), {})
