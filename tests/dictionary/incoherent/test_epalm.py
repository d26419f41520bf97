import numpy as np
import pytest
from scipy import optimize, sparse

from stiefeldl import mutual_coherence
from stiefeldl import update_incoherent_dictionary as update


@pytest.fixture
def planted(rng):
    """The paper's synthetic problem: signals, codes and true atoms of coherence 0.608."""
    truth = update(rng.standard_normal((20, 5)), np.eye(20), max_coherence=0.608).x
    codes = 5.6 * rng.standard_normal((100, 20)) * (rng.random((100, 20)).argsort() < 3)
    return codes @ truth + 0.1 * rng.standard_normal((100, 5)), codes, truth


@pytest.mark.parametrize("inner_solver", ["lbfgs", "palm"])
def test_recovers_the_synthetic_dictionary(planted, rng, inner_solver):
    X, codes, truth = planted
    start = rng.standard_normal(truth.shape)
    result = update(X, codes, start, max_coherence=0.608, inner_solver=inner_solver)
    assert result.converged
    assert np.linalg.norm(result.x - truth) < 0.1
    assert mutual_coherence(result.x) <= 0.608 + 1e-9
    assert np.linalg.norm(result.x, axis=1) == pytest.approx(1, abs=1e-12)
    assert result.fun == pytest.approx(np.sum((X - codes @ result.x) ** 2) / 2)


def test_slsqp_cannot_improve_the_solution(rng):
    codes = rng.standard_normal((40, 6)) * np.logspace(0, 1, 6)
    X = codes @ (1 + rng.standard_normal((6, 4))) / 2
    result, pairs = update(X, codes, max_coherence=0.4), np.triu_indices(6, 1)

    def gram(d):
        return d.reshape(6, 4) @ d.reshape(6, 4).T

    peer = optimize.minimize(
        lambda d: np.sum((X - codes @ d.reshape(6, 4)) ** 2) / 2 / result.fun,
        result.x.ravel(),
        method="SLSQP",
        constraints=[
            {"type": "eq", "fun": lambda d: gram(d).diagonal() - 1},
            {"type": "ineq", "fun": lambda d: 0.4**2 - gram(d)[pairs] ** 2},
        ],
    )
    assert peer.success
    assert peer.fun == pytest.approx(1, abs=1e-3)


def test_a_bound_of_zero_is_the_procrustes_problem(rng):
    X = rng.standard_normal((4, 4))
    U, _, Vt = np.linalg.svd(X)
    result = update(X, np.eye(4), max_coherence=0)
    assert result.x == pytest.approx(U @ Vt, abs=1e-3)
    assert mutual_coherence(result.x) <= 1e-9


def test_scale_dtype_and_sparse_codes(planted):
    X, codes, _ = planted
    expected = update(X, codes, max_coherence=0.6).x
    for scale in (1e-12, 1e12):
        atoms = update(np.float32(scale * X), sparse.csr_array(scale * codes), max_coherence=0.6).x
        assert atoms.dtype == np.float32
        assert atoms == pytest.approx(expected, abs=1e-3)


def test_five_lines_in_a_plane_cannot_be_closer_than_36_degrees(rng):
    result = update(rng.standard_normal((5, 2)), np.eye(5), max_coherence=0.7, max_iter=5)
    assert not result.converged
    assert mutual_coherence(result.x) == pytest.approx(np.cos(np.pi / 5), abs=1e-3)
    assert f"{mutual_coherence(result.x):.6g}" in result.message


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"max_coherence": 0.3}, "Welch bound 0.39736"),
        ({"codes": np.ones((7, 20))}, "100 rows"),
        ({"codes": sparse.csr_array(np.full((100, 20), np.nan))}, "NaN"),
        ({"dictionary": np.ones((5, 20))}, "dictionary has shape"),
        ({"inner_solver": "newton"}, "inner_solver"),
    ],
)
def test_refuses_bad_input(planted, change, words):
    with pytest.raises(ValueError, match=words):
        update(**{"X": planted[0], "codes": planted[1], **change})
