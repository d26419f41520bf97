import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stiefeldl.dictionary.holdout import split_patches, split_rows


@given(st.integers(2, 6), st.integers(0, 70), st.integers(0, 70), st.integers(0, 99))
def test_no_pixel_is_in_both_sets(size, taller, wider, seed):
    shape = size + taller, 2 * size + wider
    numbered = np.arange(np.prod(shape)).reshape(shape)
    training, held_out = split_patches([numbered], size, 10**6, np.random.default_rng(seed))
    assert min(len(training), len(held_out)) > 0
    assert not np.intersect1d(training, held_out).size
    assert np.all(training[..., 0] - training[:, :1, 0] == numbered[:size, :size])


def test_images_give_patches_by_area(rng):
    images = [np.zeros((100, 100, 3)), np.ones((300, 100, 3))]
    training, held_out = split_patches(images, 4, 800, rng)
    assert (training.shape, len(held_out), training.mean()) == ((600, 4, 4, 3), 200, 0.75)


def test_rows_are_split_without_overlap(rng):
    training, held_out = split_rows(np.arange(100)[:, None], 40, rng)
    assert (len(training), len(held_out), len(np.union1d(training, held_out))) == (30, 10, 40)


def test_an_image_too_small_to_split_is_refused(rng):
    with pytest.raises(ValueError, match="too small"):
        split_patches([np.ones((12, 12))], 8, 100, rng)
