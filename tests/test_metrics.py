import numpy as np
import pytest

from stiefeldl import amari_error


def test_amari_error_ignores_order_sign_and_scale(rng):
    truth = rng.standard_normal((5, 9))
    assert amari_error(rng.permutation(truth * rng.normal(size=(5, 1))), truth) < 1e-14


def test_amari_error_of_a_turned_pair_is_its_tangent():
    c, s = np.cos(0.2), np.sin(0.2)
    assert amari_error([[c, s], [-s, c]], np.eye(2)) == pytest.approx(np.tan(0.2))


def test_amari_error_refuses_what_it_cannot_compare():
    with pytest.raises(ValueError, match="equally many"):
        amari_error(np.eye(2, 3), np.eye(3))
    with pytest.raises(ValueError, match="estimate has 2 atoms but rank 1"):
        amari_error(np.ones((2, 2)), np.eye(2))
