"""Figures of a scan's road or ground: from above, from one side, and over the camera's image."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from stiefeldl.lidar.calibration import Calibration
from stiefeldl.lidar.ground import Ground
from stiefeldl.lidar.plane import RoadPlane
from stiefeldl.lidar.points import as_points, find_returns, plane_axes
from stiefeldl.validation import Array

# Blue and orange stay apart for colour-blind readers.
_ROAD, _OTHER = "#1f9bff", "#ff7f0e"
# The view leaves out this percentage of stray points on each side.
_STRAY = 0.5
# More points than this only make the picture slower.
_MAX_POINTS = 300_000
_WIDTH = 11
# The oblique view looks down by this angle.
_VIEW = np.radians(18)


def plot_birds_eye(points: Any, plane: RoadPlane | Ground, title: str = "") -> Figure:
    """Draw the scan that a plane or a `Ground` was fitted to, looking down along its normal."""
    cloud, road = as_points(points), plane.plane if isinstance(plane, Ground) else plane
    rows = _drawn_rows(cloud, plane)
    directions = plane_axes(road.normal)[:2]
    positions = cloud[rows, :3] @ directions.T
    low, high = np.percentile(positions, [_STRAY, 100 - _STRAY], axis=0)
    margin = (high - low).max() / 20
    low, high = low - margin, high + margin
    aspect = float(np.clip((high - low)[1] / (high - low)[0], 0.3, 1))
    figure = Figure((_WIDTH, _WIDTH * aspect + 1), layout="constrained")
    axes = figure.add_subplot(aspect="equal", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    _scatter(axes, positions, plane, rows, 1.0 if len(rows) > 20_000 else 3.0)
    support = f"{plane.inlier_share:.0%} of the points"
    support = (
        f"tilt {road.tilt:.2f}°, {support} on the plane"
        if plane is road
        else f"{support} are ground"
    )
    axes.set_title(f"{title}: {support}" if title else support, parse_math=False)
    axes.set(
        xlabel=f"along {'xyz'[np.abs(directions[0]).argmax()]}", ylabel="across it, in the plane"
    )
    return figure


def plot_overlay(
    image: Array, points: Any, plane: RoadPlane | Ground, calibration: Calibration
) -> Figure:
    """Draw the scan that a plane or a `Ground` was fitted to over its camera's image."""
    height, width = image.shape[:2]
    pixels = calibration.to_pixels(points)
    seen = np.flatnonzero(((pixels >= 0) & (pixels < [width, height])).all(axis=1))
    if not len(seen):
        raise ValueError("No point falls inside the image; is the calibration this scan's?")
    figure = Figure((_WIDTH, _WIDTH * height / width))
    axes = figure.add_axes((0, 0, 1, 1))
    grey = image.ndim == 2 or image.shape[2] < 3
    shades = np.atleast_3d(image)[..., 0] if grey else image[..., :3]
    axes.imshow(shades / (shades.max() or 1), cmap="gray")
    axes.set_autoscale_on(False)
    _scatter(axes, pixels[seen], plane, seen, 1.8)
    axes.set_axis_off()
    return figure


def plot_oblique(points: Any, plane: RoadPlane | Ground, title: str = "") -> Figure:
    """Draw the scan from one side and above, with z up, which shows its hills."""
    cloud = as_points(points)
    rows = _drawn_rows(cloud, plane)
    positions = cloud[rows, :3] @ np.array([[1, 0, 0], [0, np.sin(_VIEW), np.cos(_VIEW)]]).T
    low, high = np.percentile(positions, [_STRAY / 5, 100 - _STRAY / 5], axis=0)
    aspect = float(np.clip((high - low)[1] / (high - low)[0], 0.2, 1))
    figure = Figure((_WIDTH, _WIDTH * aspect + 0.4), layout="constrained")
    axes = figure.add_subplot(aspect="equal", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    _scatter(axes, positions, plane, rows, 1.0 if len(rows) > 20_000 else 3.0)
    axes.set_title(title, parse_math=False)
    axes.set_axis_off()
    return figure


def _drawn_rows(cloud: Array, found: RoadPlane | Ground) -> Array:
    if len(cloud) != len(found.inliers):
        raise ValueError(f"Got {len(cloud):,} points, but the fit was to {len(found.inliers):,}.")
    rows = np.flatnonzero(find_returns(cloud))
    return rows[:: -(-len(rows) // _MAX_POINTS)]


def _scatter(
    axes: Any, positions: Array, found: RoadPlane | Ground, rows: Array, size: float
) -> None:
    inliers, name = found.inliers[rows], "ground" if isinstance(found, Ground) else "road plane"
    for chosen, colour, label in ((inliers, _ROAD, name), (~inliers, _OTHER, "other")):
        axes.plot(*positions[chosen].T, "o", color=colour, ms=size, mew=0, label=label)
    axes.legend(loc="upper right", markerscale=7 / size)
