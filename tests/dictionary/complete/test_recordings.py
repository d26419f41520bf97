"""What users of ICA do every day, and the recordings that once lost a source."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import PCA

from stiefeldl import CompleteDictionaryLearning as Learner
from stiefeldl import OrthogonalDictionaryLearning
from tests.problems import sources

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def worst_correlation(codes, found):
    n = codes.shape[1]
    return np.abs(np.corrcoef(codes.T, found.T)[:n, n:]).max(axis=1).min()


def test_three_sources_that_are_mostly_silent_are_always_found():
    for rng in map(np.random.default_rng, range(40)):
        codes = rng.standard_normal((10_000, 3)) * (rng.random((10_000, 3)) < 0.1)
        X = codes @ rng.standard_normal((3, 3))
        assert worst_correlation(codes, Learner().fit_transform(X)) > 0.999


@pytest.mark.parametrize("kind", ["clicks", "trigger"])
def test_a_source_of_a_few_rows_keeps_its_atom(rng, kind):
    codes = np.pad(rng.laplace(size=(30_000, 3)), [(0, 0), (0, 1)])
    codes[rng.choice(30_000, 8) if kind == "clicks" else slice(None, None, 500), 3] = 20
    X = codes @ rng.standard_normal((4, 4))
    model = Learner().fit(X)
    assert worst_correlation(codes, model.transform(X)) > 0.99
    np.testing.assert_allclose(model.inverse_transform(model.transform(X)), X, atol=1e-9)


def test_clicks_keep_their_atom_beside_counts_that_are_nearly_all_zero_or_one():
    for rng in map(np.random.default_rng, range(10)):
        codes = np.zeros((20_000, 2))
        codes[:, 0], codes[:6, 0] = rng.poisson(0.2, len(codes)), [0, 0, 1, 2, 2, 3]
        codes[:6, 1] = rng.choice([-1, 1], 6) * rng.uniform(20, 60, 6)
        X = codes @ rng.standard_normal((2, 2))
        assert worst_correlation(codes, Learner().fit_transform(X)) > 0.99


def test_a_rare_source_that_reaches_one_sensor_keeps_its_atom():
    for rng in map(np.random.default_rng, range(10)):
        codes = np.zeros((2000, 2))
        codes[:, 0], codes[:40, 1] = rng.laplace(size=len(codes)), rng.standard_normal(40)
        X = codes @ [[1, 1], [0, 1]]
        assert worst_correlation(codes, Learner().fit_transform(X)) > 0.99


def test_a_direction_that_only_a_wild_row_spans_is_reported(rng):
    X = rng.laplace(size=(5000, 3)) @ rng.standard_normal((3, 4))
    X[9] = 1e3
    with pytest.warns(UserWarning, match="only in the rows that were left out.*only 3 atoms"):
        Learner().fit(X)
    assert len(Learner(robust=False).fit(X).components_) == 4


@pytest.mark.parametrize("seed", [None, 1])
def test_the_default_stop_leaves_the_components_of_an_eeg_settled(data, seed):
    X = np.load(data / "problems/eeg.npy")
    default, tight = (Learner(tol=tol, random_state=seed).fit_transform(X) for tol in (0.3, 0.003))
    assert np.sum(np.abs(np.corrcoef(default.T, tight.T)[:32, 32:]).max(axis=1) < 0.9) <= 3


def test_the_common_zero_of_rare_counts_is_no_dropout(rng):
    codes = np.column_stack([rng.poisson(0.12, 20_000), np.arange(20_000) % 400 == 3])
    X = codes @ rng.standard_normal((2, 2))
    assert worst_correlation(codes, Learner().fit_transform(X)) > 0.99


def test_dropouts_do_not_pass_for_a_rare_source(rng):
    codes = sources(rng, "sparse", (6000, 4))
    codes[:, 2:] = np.arange(6000)[:, None] % [300, 470] == 7
    X = codes @ rng.standard_normal((4, 4)) + 5
    X[100::1000] = 0
    assert np.flatnonzero(Learner().fit(X).is_outlier(X)).tolist() == list(range(100, 6000, 1000))


def test_the_rounding_of_an_average_reference_gets_no_atom(data):
    X = np.load(data / "problems/eeg.npy").astype(np.float64)
    with pytest.warns(UserWarning, match="rounding.*only 31 atoms"):
        Learner().fit(np.round(X - X.mean(axis=1, keepdims=True), 1))


@pytest.mark.parametrize("learner", [Learner, OrthogonalDictionaryLearning])
def test_a_masked_dask_array_is_refused(rng, learner):
    X = rng.laplace(size=(3000, 3))
    masked = da.ma.masked_greater(da.from_array(X, 1000), 5)
    with pytest.raises(ValueError, match="masked"):
        learner().fit(masked)
    with pytest.raises(ValueError, match="masked"):
        learner().fit(X).transform(masked).compute()


@pytest.mark.parametrize("share", [0.5, 0.9, 0.999])
def test_a_share_of_the_variance_keeps_as_many_axes_as_pca(rng, share):
    X = rng.laplace(size=(6000, 10)) * np.geomspace(1, 30, 10) @ rng.standard_normal((10, 10))
    model, pca = Learner(share).fit(X), PCA(share).fit(X)
    ratios = model.explained_variance_ratio_
    assert len(ratios) == pca.n_components_
    assert ratios.sum() == pytest.approx(pca.explained_variance_ratio_.sum())
    variances = model.transform(X).var(axis=0)
    np.testing.assert_allclose(ratios / ratios.sum(), variances / variances.sum())


def test_remove_takes_a_blink_out_and_keeps_what_the_atoms_do_not_span(rng):
    rest = rng.laplace(size=(20_000, 7)) * np.geomspace(3, 0.3, 7) @ rng.standard_normal((7, 8))
    blink = 100 * np.abs(sources(rng, "rare", (20_000, 1))) * rng.standard_normal(8)
    frame = pd.DataFrame(rest + blink, index=np.arange(20_000) / 128).add_prefix("channel")
    model = Learner().fit(frame)
    cleaned = model.remove(frame, [0])
    assert cleaned.index.equals(frame.index)
    assert cleaned.columns.equals(frame.columns)
    np.testing.assert_allclose(cleaned[~blink.any(axis=1)], rest[~blink.any(axis=1)], atol=1e-5)
    assert np.linalg.norm(cleaned - rest) < 0.02 * np.linalg.norm(blink)
    X = frame.to_numpy()
    few = Learner(3).fit(X)
    np.testing.assert_array_equal(few.remove(X, []), X)
    taken = few.transform(X)[:, :1] @ few.components_[:1]
    np.testing.assert_allclose(
        few.remove(da.from_array(X, 7000), 0).compute(), X - taken, atol=1e-9
    )
    for indices in ([3], [0.5], "blink"):
        with pytest.raises(ValueError, match="indices must be integers from 0 to 2"):
            few.remove(X, indices)


@pytest.mark.parametrize("shape", [(200, 20_000), (1500, 1500)])
def test_wide_data_gives_its_few_sources(rng, shape):
    codes = sources(rng, "sparse", (shape[0], 5))
    X = codes @ rng.standard_normal((5, shape[1])) + 0.1 * rng.standard_normal(shape)
    assert worst_correlation(codes, Learner(5).fit_transform(X)) > 0.99
