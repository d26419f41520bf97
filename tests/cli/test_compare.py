import csv
import json

import numpy as np
import pytest

from stiefeldl import compare, read_image, write_image


def test_the_sample_photograph_gives_every_table_and_figure(cli, tmp_path):
    small = ["--patch-size", 4, "--atoms", 20, "--max-samples", 400, "--max-iter", 2]
    outcome = cli("compare", "--out", tmp_path, "--max-coherence", 0.5, *small)
    assert (outcome.status, outcome.err) == (0, "")
    rows = list(csv.DictReader((tmp_path / "comparison.csv").read_text().splitlines()))
    entries = json.loads((tmp_path / "comparison.json").read_text())["entries"]
    assert len(rows) == 8
    for row, entry in zip(rows, entries, strict=True):
        assert float(row["error"]) == entry["error"]
        assert f"{entry['snr']:.2f}" in outcome.out
    for name in ("error_sparsity", "error_coherence", "dictionaries"):
        assert read_image(tmp_path / f"{name}.png").std() > 0


def test_json_for_a_matrix_equals_the_function(cli, tmp_path, rng):
    X = rng.laplace(size=(200, 5))
    np.save(tmp_path / "X.npy", X.T)
    options = ["--transpose", "--learner", "ksvd", "-k", 2, "--seed", 3, "--json"]
    outcome = cli("compare", tmp_path / "X.npy", "--out", tmp_path, *options)
    expected = compare(X, n_nonzero_coefs=2, learners=["ksvd"], random_state=3)["ksvd"].error
    assert json.loads(outcome.out)["entries"][0]["error"] == pytest.approx(expected)


def test_bad_input_is_one_line(cli, tmp_path):
    write_image(tmp_path / "tiny.png", np.eye(9, dtype=np.uint8))
    assert cli("compare", tmp_path / "tiny.png", "--out", tmp_path).refused("too small")
    assert cli("compare", tmp_path / "absent.png", "--out", tmp_path).refused("absent.png")
    assert cli("compare", "--max-coherence", 0.05, "--out", tmp_path).refused("Welch", "0.108")
    assert cli("compare", "--learner", "svd", "--out", tmp_path).refused("'svd'")
