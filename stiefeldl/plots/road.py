"""Figures of a scan's road: from above, and over the camera's image."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from stiefeldl.lidar.calibration import Calibration
from stiefeldl.lidar.plane import RoadPlane
from stiefeldl.lidar.points import as_points, find_returns
from stiefeldl.validation import Array

# Blue and orange stay apart for colour-blind readers.
_ROAD, _OTHER = "#1f9bff", "#ff7f0e"
# The view leaves out this percentage of stray points on each side.
_STRAY = 0.5
# More points than this only make the picture slower.
_MAX_POINTS = 300_000
_WIDTH = 11


def plot_birds_eye(points: Any, plane: RoadPlane, title: str = "") -> Figure:
    """Draw the scan that `plane` was fitted to, looking down along its normal."""
    cloud = as_points(points)
    rows = np.flatnonzero(find_returns(cloud))
    rows = rows[:: -(-len(rows) // _MAX_POINTS)]
    across = int(np.argmax(np.abs(plane.normal) < 0.5**0.5))
    right = np.eye(3)[across] - plane.normal[across] * plane.normal
    right /= np.linalg.norm(right)
    positions = cloud[rows, :3] @ np.array([right, np.cross(plane.normal, right)]).T
    low, high = np.percentile(positions, [_STRAY, 100 - _STRAY], axis=0)
    margin = (high - low).max() / 20
    low, high = low - margin, high + margin
    aspect = float(np.clip((high - low)[1] / (high - low)[0], 0.3, 1))
    figure = Figure((_WIDTH, _WIDTH * aspect + 1), layout="constrained")
    axes = figure.add_subplot(aspect="equal", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    _scatter(axes, positions, plane.inliers[rows], 1.0 if len(rows) > 20_000 else 3.0)
    support = f"tilt {plane.tilt:.2f}°, {plane.inlier_share:.0%} of the points on the plane"
    axes.set_title(f"{title}: {support}" if title else support, parse_math=False)
    axes.set(xlabel=f"along {'xyz'[across]}", ylabel="across it, in the plane")
    return figure


def plot_overlay(image: Array, points: Any, plane: RoadPlane, calibration: Calibration) -> Figure:
    """Draw the scan that `plane` was fitted to over the image of the calibration's camera."""
    height, width = image.shape[:2]
    pixels = calibration.to_pixels(points)
    seen = ((pixels >= 0) & (pixels < [width, height])).all(axis=1)
    if not seen.any():
        raise ValueError("No point falls inside the image; is the calibration this scan's?")
    figure = Figure((_WIDTH, _WIDTH * height / width))
    axes = figure.add_axes((0, 0, 1, 1))
    grey = image.ndim == 2 or image.shape[2] < 3
    shades = np.atleast_3d(image)[..., 0] if grey else image[..., :3]
    axes.imshow(shades / (shades.max() or 1), cmap="gray")
    axes.set_autoscale_on(False)
    _scatter(axes, pixels[seen], plane.inliers[seen], 1.8)
    axes.set_axis_off()
    return figure


def _scatter(axes: Any, positions: Array, inliers: Array, size: float) -> None:
    for chosen, colour, label in ((inliers, _ROAD, "road plane"), (~inliers, _OTHER, "other")):
        axes.plot(*positions[chosen].T, "o", color=colour, ms=size, mew=0, label=label)
    axes.legend(loc="upper right", markerscale=7 / size)
