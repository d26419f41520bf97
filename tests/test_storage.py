import json
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError

from stiefeldl import OrthogonalDictionaryLearning, load, save
from stiefeldl.storage import _ESTIMATORS

STORED = Path(__file__).parent / "stored" / "format1"
MODEL = STORED / "OrthogonalDictionaryLearning.npz"


@pytest.mark.parametrize("name", _ESTIMATORS)
def test_a_stored_model_gives_its_stored_output(name):
    model, expected = load(STORED / f"{name}.npz"), np.load(STORED / "outputs.npz")
    method = next(
        m
        for m in ("score_samples", "decision_function", "transform", "predict")
        if hasattr(model, m)
    )
    assert type(model).__name__ == name
    np.testing.assert_allclose(getattr(model, method)(expected["X"]), expected[name], atol=1e-4)


def altered(folder, header=None, **arrays):
    entries = dict(np.load(MODEL)) | arrays
    entries["stiefeldl"] = json.dumps(json.loads(str(entries["stiefeldl"])) | (header or {}))
    np.savez(folder / "odd.npz", **entries)
    return folder / "odd.npz"


def test_a_newer_format_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"odd\.npz.*newer format version 99"):
        load(altered(tmp_path, {"format": 99}))


def test_a_pickle_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"odd\.npz.*pickle"):
        load(altered(tmp_path, components_=np.array([{}], dtype=object)))


def test_a_named_class_is_never_imported(tmp_path):
    with pytest.raises(ValueError, match="unknown class"):
        load(altered(tmp_path, {"class": "tabnanny.NannyNag"}))
    assert "tabnanny" not in sys.modules


@pytest.mark.parametrize("share", [0.1, 0.5, 0.99])
def test_a_truncated_file_is_refused(tmp_path, share):
    content = MODEL.read_bytes()
    (tmp_path / "cut.npz").write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match=r"cut\.npz.*truncated"):
        load(tmp_path / "cut.npz")


def test_other_files_and_objects_are_refused(tmp_path):
    with pytest.raises(ValueError, match="not a saved"):
        load(STORED / "outputs.npz")
    with pytest.raises(FileNotFoundError):
        load(tmp_path / "missing.npz")
    with pytest.raises(NotFittedError):
        save(OrthogonalDictionaryLearning(), tmp_path / "a.npz")
    with pytest.raises(ValueError, match="PCA"):
        save(PCA(), tmp_path / "a.npz")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "a.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match=r"a\.npz"):
        save(load(MODEL), tmp_path / "a.npz")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
