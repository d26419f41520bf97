"""The KITTI scans whose road has been labelled, laid out as data/README.md says."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import loadmat

from stiefeldl.files.paths import decoding
from stiefeldl.lidar.kitti import ROAD_CLASSES, read_labels
from stiefeldl.lidar.point_files import read_points
from stiefeldl.validation import Array


class LabelledScan(NamedTuple):
    """A scan, and which of its points are road."""

    collection: str
    name: str
    points: Array
    is_road: Array


def labelled_scans(kitti: Path) -> Iterator[LabelledScan]:
    """Yield the frames of Ding et al. in `city71`, and then SemanticKITTI's in `semantic`."""
    for path in sorted(kitti.glob("city71/*.mat")):
        with decoding(path, "a frame with inliers and outliers") as source:
            frame = loadmat(source)
            road, rest = frame["inliers"][:3].T, frame["outliers"][:3].T
        # The files list the road first, and the order must give no method a hint.
        order = np.random.default_rng(0).permutation(len(road) + len(rest))
        yield LabelledScan("CITY-71", path.stem, np.vstack([road, rest])[order], order < len(road))
    for path in sorted(kitti.glob("semantic/sequences/*/labels/*.label")):
        sequence = path.parents[1]
        points = read_points(sequence / "velodyne" / f"{path.stem}.bin", keep_invalid=True)
        is_road = np.isin(read_labels(path, len(points)), ROAD_CLASSES)
        yield LabelledScan("SemanticKITTI", f"{sequence.name}/{path.stem}", points, is_road)
