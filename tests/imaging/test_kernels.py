import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

from stiefeldl import gaussian_kernel, motion_kernel


@pytest.mark.parametrize("sigma", [0.1, 0.8, 2.3])
def test_the_gaussian_is_scipys(sigma):
    kernel = gaussian_kernel(sigma)
    point = np.pad([[1.0]], len(kernel) // 2)
    assert_allclose(kernel, gaussian_filter(point, sigma, mode="constant"))


def test_motion_along_an_axis_is_a_box():
    assert_allclose(motion_kernel(9), np.full((1, 9), 1 / 9))
    assert_allclose(motion_kernel(9, 90), np.full((9, 1), 1 / 9))
    assert_allclose(motion_kernel(1, 33), [[1]])


@pytest.mark.parametrize("angle", [20, 45, 110, -30])
def test_motion_has_the_moments_of_a_centred_streak(angle):
    kernel = motion_kernel(30.5, angle)
    down, right = (axis.ravel() - axis.mean() for axis in np.indices(kernel.shape))
    assert_allclose(
        [kernel.sum(), down @ kernel.ravel(), right @ kernel.ravel()], [1, 0, 0], 0, 1e-9
    )
    variances, axes = np.linalg.eigh(np.cov([right, -down], aweights=kernel.ravel(), ddof=0))
    assert np.sqrt(12 * variances[1]) == pytest.approx(30.5, rel=0.01)
    assert np.degrees(np.arctan2(*axes[::-1, 1])) % 180 == pytest.approx(angle % 180, abs=0.2)


@pytest.mark.parametrize("make", [gaussian_kernel, motion_kernel])
@pytest.mark.parametrize("size", [0, np.nan, 1e9])
def test_bad_sizes(make, size):
    with pytest.raises(ValueError, match="must be|memory"):
        make(size)
