import numpy as np
import pytest

from stiefeldl import OrthogonalDictionaryLearning


@pytest.mark.parametrize(
    ("command", "flag", "value"),
    [
        ("learn", "--exponent", 5),
        ("learn", "--tol", -1),
        ("learn", "--max-time", -1),
        ("learn", "--solver", "newton"),
        ("compare", "--max-coherence", 2),
        ("compare", "--learner", "magic"),
        ("compare", "--jobs", 0),
    ],
)
def test_an_error_names_the_flag(cli, command, flag, value, tmp_path, rng):
    np.save(tmp_path / "X.npy", rng.laplace(size=(200, 4)))
    assert cli(command, tmp_path / "X.npy", "--out", tmp_path, flag, value).refused(f"{flag} must")


def test_a_file_keeps_its_name_and_python_its_own_names(cli, tmp_path):
    assert cli("learn", tmp_path / "a n_jobs b.npy").refused("a n_jobs b.npy")
    with pytest.raises(ValueError, match=r"^n_jobs must"):
        OrthogonalDictionaryLearning(n_jobs=0).fit(np.eye(3))
