import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from stiefeldl import generalized_soft_threshold as gst
from stiefeldl.coding.lp_shrinkage import dead_zone, gain_table, shrink_by_table

EXPONENTS = [0, 1e-9, 0.1, 0.5, 2 / 3, 0.9, 0.999, 1 - 1e-12, 1]


def cost(x, y, alpha, p):
    return (x - y) ** 2 / 2 + alpha * np.abs(x) ** p * (x != 0)


def assert_beats_a_grid(alpha, p):
    ratios = np.r_[np.linspace(0, 3, 14), 1 - 1e-9, 1 + 1e-9, 1 - 1e-4, 1 + 1e-4, 50]
    y = dead_zone(alpha, p) * ratios
    grid = np.linspace(0, 1, 20_001)[:, None] * y
    best = cost(grid, y, alpha, p).min(axis=0)
    assert np.all(cost(gst(y, alpha, p), y, alpha, p) <= best * (1 + 1e-13))


@pytest.mark.parametrize("p", EXPONENTS)
def test_no_point_of_a_fine_grid_is_better(p):
    assert_beats_a_grid(0.7, p)


@given(st.floats(1e-9, 1e9), st.floats(0, 1))
def test_no_point_is_better_for_any_weight_and_exponent(alpha, p):
    assert_beats_a_grid(alpha, p)


@pytest.mark.parametrize("alpha", [1e-3, 1, 40])
def test_closed_form_for_one_half(alpha):
    jump = 1.5 * alpha ** (2 / 3)
    y = jump * np.array([1 + 1e-12, 1.01, 2, 1e3])
    angle = np.arccos(alpha / 4 * (y / 3) ** -1.5)
    assert_allclose(gst(y, alpha, 0.5), 2 / 3 * y * (1 + np.cos(2 / 3 * (np.pi - angle))), 1e-13)
    assert gst(jump * (1 - 1e-12), alpha, 0.5) == 0


@pytest.mark.parametrize("alpha", [1e-3, 1, 40])
def test_closed_form_for_two_thirds(alpha):
    weight = 2 * alpha
    jump = 2 / 3 * (3 * weight**3) ** 0.25
    y = jump * np.array([1 + 1e-12, 1.01, 2, 1e3])
    angle = np.arccosh(27 / 16 * y**2 * weight**-1.5)
    root = 2 / np.sqrt(3) * weight**0.25 * np.sqrt(np.cosh(angle / 3))
    assert_allclose(
        gst(y, alpha, 2 / 3), ((root + np.sqrt(2 * y / root - root**2)) / 2) ** 3, 1e-12
    )
    assert gst(jump * (1 - 1e-12), alpha, 2 / 3) == 0


def test_the_papers_example_gives_zero():
    assert gst(1.3, 1, 0.5) == 0


def test_the_ends_are_the_hard_and_soft_thresholds(rng):
    y = rng.normal(size=100)
    assert_array_equal(gst(y, 0.5, 0), y * (np.abs(y) > 1))
    assert_array_equal(gst(y, 0.5, 1), y - np.clip(y, -0.5, 0.5))
    assert_array_equal(gst(y, 0, 0.3), y)


def test_the_papers_iteration():
    assert gst(-4, 1, 0.5, n_iter=2) == pytest.approx(-(4 - 0.5 / np.sqrt(4 - 0.5 / 2)))


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_scale(rng, scale):
    y = rng.normal(size=100)
    assert_allclose(gst(scale * y, 0.3 * scale**1.3, 0.7) / scale, gst(y, 0.3, 0.7), 1e-12)


def test_shape_and_dtype_are_kept_and_the_input_unchanged(rng):
    y = rng.normal(size=(3, 4, 5)).astype(np.float32).T
    y.flags.writeable = False
    shrunk = gst(y, 0.2, 0.6)
    assert shrunk.dtype == np.float32
    assert_allclose(shrunk, gst(y.astype(float), 0.2, 0.6), 1e-6)
    assert_allclose(shrunk[4, 1], gst(y[4, 1].copy(), 0.2, 0.6))


@pytest.mark.parametrize("p", EXPONENTS)
def test_the_table_matches_the_exact_threshold(rng, p):
    y = np.append(rng.laplace(size=5000), 0).astype(np.float32)
    assert_allclose(shrink_by_table(y, dead_zone(0.3, p), gain_table(p)), gst(y, 0.3, p), atol=3e-4)


@pytest.mark.parametrize(
    ("y", "alpha", "p", "word"),
    [(np.nan, 1, 0.5, "NaN"), (1, -1, 0.5, "alpha"), (1, 1, 1.5, "p must"), (1j, 1, 1, "complex")],
)
def test_bad_input(y, alpha, p, word):
    with pytest.raises(ValueError, match=word):
        gst(y, alpha, p)
