import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import settings

from stiefeldl.cli import main

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of real data."""
    if not os.environ.get("STIEFELDL_DATA"):
        pytest.skip("needs real data: set STIEFELDL_DATA, see data/README.md")
    return Path(os.environ["STIEFELDL_DATA"]).resolve()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def refused(self, *words):
        """Whether the command ended with status 2 and one line that holds all the words."""
        return self.status == 2 and self.err.count("\n") == 1 and all(w in self.err for w in words)


@pytest.fixture
def cli(capsys):
    """Run the `stiefeldl` command in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Outcome(ended.value.code, *capsys.readouterr())

    return run
