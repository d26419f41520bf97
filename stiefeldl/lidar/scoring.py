"""How well a plane agrees with a scan's labelled road, and a mask with its labelled ground."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stiefeldl.lidar.plane import RoadPlane, angle_between, signed_distance, unit_plane
from stiefeldl.lidar.points import as_mask, as_points, find_returns
from stiefeldl.validation import Array, check_number


class RoadScore(NamedTuple):
    """A plane's agreement with labels.

    Attributes
    ----------
    angle : float
        Degrees from the least-squares plane of the labelled road.
    auc : float
        The chance that a road point is nearer the plane than another point; NaN if all are road.
    f1 : float
        The F1 score of the points within the threshold.
    algebraic_auc : float
        The AUC as the DPCP papers measure it, by distance over the length of (x, y, z, 1).
    """

    angle: float
    auc: float
    f1: float
    algebraic_auc: float


def score_road_plane(
    plane: RoadPlane | ArrayLike, points: Any, is_road: ArrayLike, threshold: float | None = None
) -> RoadScore:
    """Score a plane against labels, leaving out missing returns.

    Parameters
    ----------
    plane : RoadPlane or array (a, b, c, d)
    points : array of shape (n_points, 3 or more), or Open3D point cloud
    is_road : array of bool, of shape (n_points,)
        For SemanticKITTI's classes, `np.isin(classes, (40, 60))`.
    threshold : float, optional
        The inlier distance for F1. By default a `RoadPlane`'s own; coefficients need one.

    Returns
    -------
    RoadScore

    Examples
    --------
    >>> points = [[1, 0, 0], [0, 1, 0], [1, 1, 0], [1, 1, 2]]
    >>> score_road_plane([0, 0, 1, 0], points, [True, True, True, False], threshold=0.1)
    RoadScore(angle=0.0, auc=1.0, f1=1.0, algebraic_auc=1.0)
    """
    if threshold is None and isinstance(plane, RoadPlane):
        threshold = plane.threshold
    coefficients, reach = unit_plane(plane), check_number(threshold, "threshold", above=True)
    cloud = as_points(points)
    returns = find_returns(cloud)
    xyz = cloud[returns, :3].astype(np.float64)
    road = as_mask(is_road, "is_road", len(cloud))[returns]
    if road.sum() < 3:
        raise ValueError("Fewer than three points are labelled as road, so there is no true plane.")
    true_normal = np.linalg.eigh(np.cov(xyz[road].T)).eigenvectors[:, 0]
    distances = np.abs(signed_distance(coefficients, xyz))
    inliers = distances <= reach
    return RoadScore(
        angle=angle_between(coefficients[:3], true_normal),
        auc=_auc(distances, road),
        f1=float(2 * (inliers & road).sum() / (inliers.sum() + road.sum())),
        algebraic_auc=_auc(distances / np.sqrt(np.square(xyz).sum(axis=1) + 1), road),
    )


class GroundScore(NamedTuple):
    """A mask's agreement with labels. A share of no points is NaN."""

    precision: float
    recall: float
    f1: float


def score_ground(
    inliers: ArrayLike, is_ground: ArrayLike, where: ArrayLike | None = None
) -> GroundScore:
    """Score a mask, such as `Ground.inliers`, against labels, on the points that `where` marks.

    Examples
    --------
    >>> score_ground([True, True, False], [True, False, False]).precision
    0.5
    """
    n_points = np.size(inliers)
    scored = slice(None) if where is None else as_mask(where, "where", n_points)
    found = as_mask(inliers, "inliers", n_points)[scored]
    true = as_mask(is_ground, "is_ground", n_points)[scored]
    totals = found.sum(), true.sum(), (found.sum() + true.sum()) / 2
    return GroundScore(*(float((found & true).sum() / n) if n else np.nan for n in totals))


def _auc(distances: Array, road: Array) -> float:
    """Compare every road point with every other point by sorting; a tie counts as half."""
    near, far = np.sort(distances[road]), np.sort(distances[~road])
    if not len(far):
        return np.nan
    wins = near.searchsorted(far, "left") + near.searchsorted(far, "right")
    return float(wins.mean() / (2 * len(near)))
