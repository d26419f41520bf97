"""The geometry between a scanner and a rectified camera."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stiefeldl.lidar.plane import unit_plane
from stiefeldl.lidar.points import as_points
from stiefeldl.validation import Array


@dataclass(frozen=True, eq=False)
class Calibration:
    """Where a scanner's points lie for a camera, whose x is right, y down and z forward.

    Attributes
    ----------
    projection : ndarray of shape (3, 4)
        From the rectified camera frame to pixels: KITTI's P2.
    scan_to_camera : ndarray of shape (4, 4)
        From the scanner's frame to the rectified camera frame.

    Examples
    --------
    >>> Calibration(np.eye(3, 4), np.eye(4)).to_pixels([[2, 4, 2]])
    array([[1., 2.]])
    """

    projection: Array
    scan_to_camera: Array

    def to_camera(self, points: Any) -> Array:
        """Return the points in the rectified camera frame."""
        return _transform(self.scan_to_camera[:3], as_points(points))

    def to_pixels(self, points: Any) -> Array:
        """Return each point's (column, row) in the image; NaN for one behind the camera."""
        image = _transform(self.projection @ self.scan_to_camera, as_points(points))
        with np.errstate(invalid="ignore"):
            return image[:, :2] / np.where(image[:, 2:] > 0, image[:, 2:], np.nan)

    def in_view(self, points: Any) -> Array:
        """Mark the points inside an image that is centred on the camera's principal point."""
        (column, row), (width, height) = self.to_pixels(points).T, 2 * self.projection[:2, 2]
        return (column >= 0) & (column <= width) & (row >= 0) & (row <= height)

    def plane_to_camera(self, plane: Any) -> Array:
        """Return a `RoadPlane` or (a, b, c, d) in the camera frame, with its normal up (b < 0)."""
        moved = unit_plane(np.linalg.solve(self.scan_to_camera.T, unit_plane(plane)))
        return -moved if moved[1] > 0 else moved


def _transform(matrix: Array, points: Array) -> Array:
    with np.errstate(invalid="ignore"):  # infinite coordinates
        return points[:, :3] @ matrix[:, :3].T + matrix[:, 3]
