import numpy as np
import pytest
import zarr

from stiefeldl.files.cluster import open_on_cluster
from stiefeldl.files.matrices import read_matrix

X = np.arange(12.0).reshape(4, 3)


def test_a_key_reaches_a_nested_zarr_array(tmp_path):
    path = tmp_path / "x.zarr"
    group = zarr.open_group(path)
    group["run/1/signals"] = X
    np.testing.assert_array_equal(read_matrix(path)[:], X)
    group["run/2/signals"] = -X
    matrix = read_matrix(path, "/run/2/signals")
    np.testing.assert_array_equal(open_on_cluster(path, matrix, False).compute(), -X)
    for key in (None, "run"):
        with pytest.raises(ValueError, match=r"run/1/signals \(4, 3\), run/2/signals"):
            read_matrix(path, key)
    group["top"] = 2 * X
    np.testing.assert_array_equal(read_matrix(path)[:], 2 * X)


@pytest.mark.parametrize(
    ("name", "save"), [("x.npy", np.save), ("x.txt", np.savetxt), ("x.zarr", zarr.save)]
)
def test_a_key_for_a_file_with_no_names_is_refused(tmp_path, name, save):
    save(tmp_path / name, X)
    with pytest.raises(ValueError, match="no 'signals'; leave out --key"):
        read_matrix(tmp_path / name, "signals")
