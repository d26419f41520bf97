"""Scenes as a spinning LiDAR sees them: a street with its true plane, and hills."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stiefeldl.validation import Array, Seed, check_count, check_number, make_generator

# The field of view in degrees, the range and the height in metres of KITTI's scanner.
_ELEVATIONS = (-24.8, 2.0)
_RANGE = 80.0
_SENSOR_HEIGHT = 1.73
# Typical sizes in metres.
_KERB_HEIGHT = 0.14
_CAR = np.array([4.4, 1.8, 1.5])
_BLOCK_LENGTH = 20.0
# Cars keep this far along the road from the sensor, so that none contains it.
_CLEARANCE = 3.0
# Terrain is followed along each azimuth in steps of this many metres.
_STEP = 0.1
_HOUSE, _TRUNK, _CROWN = np.array([[10, 8, 6], [0.4, 0.4, 3], [4, 4, 4]])
# Leaves stop a ray after this many metres on average.
_LEAF_PATH = 1.5

Height = Callable[[Array, Array], Array]


class Street(NamedTuple):
    """A simulated scan in the sensor's frame: x forward, y left and z up, in metres.

    Attributes
    ----------
    points : float32 ndarray of shape (n_points, 3)
    is_road : ndarray of bool
        Which points were returned by the carriageway.
    normal : ndarray of shape (3,)
    offset : float
        The road is normal·x + offset = 0.
    """

    points: Array
    is_road: Array
    normal: Array
    offset: float


def simulate_street(
    *,
    n_beams: int = 64,
    n_azimuths: int = 1800,
    slope: float = 2.0,
    n_cars: int = 8,
    noise: float = 0.02,
    random_state: Seed = None,
) -> Street:
    """Cast a spinning sensor's rays into a street with kerbs, pavements, cars and buildings.

    Parameters
    ----------
    n_beams, n_azimuths : int, default 64 and 1800
        Lasers, and firings in one turn. Rays that hit nothing within 80 m give no point.
    slope : float, default 2
        Degrees by which the street climbs ahead of the sensor.
    n_cars : int, default 8
    noise : float, default 0.02
        Standard deviation of the range, in metres.
    random_state : int or Generator, optional
        Seeds the layout and the noise.

    Returns
    -------
    Street

    Examples
    --------
    >>> street = simulate_street(n_beams=16, noise=0, random_state=0)
    >>> heights = street.points[street.is_road] @ street.normal + street.offset
    >>> bool(abs(heights).max() < 1e-5)
    True
    """
    generator = make_generator(random_state)
    pitch = math.radians(check_number(slope, "slope", -45, 45))
    cos, sin = math.cos(pitch), math.sin(pitch)
    street_axes = np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]])
    rays = _rays(check_count(n_beams, "n_beams"), check_count(n_azimuths, "n_azimuths"))
    with np.errstate(divide="ignore"):
        slowness = 1 / (street_axes @ rays)
    to_road = np.where(slowness[2] < 0, -_SENSOR_HEIGHT * slowness[2], np.inf)
    ranges = to_road
    for box in _boxes(check_count(n_cars, "n_cars", 0), generator):
        ranges = np.minimum(ranges, _range_to_box(box - [0, 0, _SENSOR_HEIGHT], slowness))
    hit = ranges < _RANGE
    measured = ranges[hit] + check_number(noise, "noise") * generator.standard_normal(hit.sum())
    points = (rays[:, hit] * measured).T.astype(np.float32, order="C")
    return Street(points, (ranges == to_road)[hit], street_axes[2], _SENSOR_HEIGHT)


class Terrain(NamedTuple):
    """A simulated scan in the sensor's frame, and which of its points the ground returned."""

    points: Array
    is_ground: Array


def rolling_hills(x: Array, y: Array) -> Array:
    """Return the height of a valley that climbs ahead, with slopes of up to about 15%."""
    return 3 * np.sin(x / 28) + 2.5 * (1 - np.cos(y / 20)) + 0.5 * np.sin(x / 9) * np.sin(y / 11)


def simulate_terrain(
    height: Height = rolling_hills,
    *,
    n_beams: int = 64,
    n_azimuths: int = 1800,
    n_objects: int = 40,
    boxes: ArrayLike = (),
    noise: float = 0.02,
    random_state: Seed = None,
) -> Terrain:
    """Cast the rays of a sensor, which stands square to the ground, at any terrain.

    Parameters
    ----------
    height : callable, default rolling hills
        The ground's height at arrays of x and y, in metres from the sensor's foot.
    n_beams, n_azimuths, noise, random_state
        As for `simulate_street`.
    n_objects : int, default 40
        Cars, trees and houses, set on the ground at random.
    boxes : array of shape (n_boxes, 2, 3), optional
        Further solids, such as a bridge, by opposite corners in the frame of `height`.

    Returns
    -------
    Terrain
        Its frame is level, with the sensor at the origin.

    Examples
    --------
    >>> ramp = simulate_terrain(lambda x, y: 0.1 * x, n_beams=16, noise=0, random_state=0)
    >>> x, _, z = ramp.points[ramp.is_ground].T
    >>> bool(abs(z + 1.73 - 0.1 * x).max() < 1e-4)
    True
    """
    generator = make_generator(random_state)
    n_beams, n_azimuths = check_count(n_beams, "n_beams"), check_count(n_azimuths, "n_azimuths")
    level = _rays(n_beams, n_azimuths).reshape(3, n_beams, n_azimuths)
    heading = level[:2, 0] / np.hypot(*level[:2, 0])
    distances = np.arange(_STEP, _RANGE, _STEP)
    sensor = np.array([0, 0, height(np.zeros(1), np.zeros(1))[0] + _SENSOR_HEIGHT])
    profiles = height(*(heading[:, :, None] * distances)) - sensor[2]
    lean = np.arctan((profiles[:, 0] + _SENSOR_HEIGHT) / _STEP)
    elevations = np.arcsin(level[2]) + lean
    rays = np.array([*(heading[:, None] * np.cos(elevations)), np.sin(elevations)]).reshape(3, -1)
    reach = [
        _first_crossing(distances, profile, slopes)
        for profile, slopes in zip(profiles, np.tan(elevations).T, strict=True)
    ]
    ranges = to_ground = (np.transpose(reach) / np.cos(elevations)).ravel()
    with np.errstate(divide="ignore"):
        slowness = 1 / rays
    solids, crowns = _objects(height, check_count(n_objects, "n_objects", 0), generator)
    for box in [*solids, *np.reshape(boxes, (-1, 2, 3))]:
        ranges = np.minimum(ranges, _range_to_box(box - sensor, slowness))
    for crown in crowns:
        depths = generator.exponential(_LEAF_PATH, len(ranges))
        to_leaves = _range_to_box(crown - sensor, slowness) + depths
        ranges = np.minimum(ranges, np.where(depths < _CROWN[0] / 2, to_leaves, np.inf))
    hit = ranges < _RANGE
    measured = ranges[hit] + check_number(noise, "noise") * generator.standard_normal(hit.sum())
    points = (rays[:, hit] * measured).T.astype(np.float32, order="C")
    return Terrain(points, (ranges == to_ground)[hit])


def _first_crossing(distances: Array, profile: Array, slopes: Array) -> Array:
    """Return how far out rays of these slopes meet a profile of the ground, or infinity."""
    after = np.maximum.accumulate(profile / distances).searchsorted(slopes)
    ends = np.clip(after, 1, len(distances) - 1) + np.array([[-1], [0]])
    above, below = slopes * distances[ends] - profile[ends]
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = distances[ends[0]] + _STEP * above / (above - below)
    return np.where(after < len(distances), crossing, np.inf)


def _objects(
    height: Height, count: int, generator: np.random.Generator
) -> tuple[list[Array], list[Array]]:
    """Return the solid boxes and the trees' crowns."""
    solids, crowns = [], []
    for size in np.resize([_CAR, _TRUNK, _CAR, _TRUNK, _HOUSE], (count, 3)):
        nearest = _CLEARANCE + 2 * size[0]
        place = generator.uniform(nearest, _RANGE * 0.7) * np.exp(2j * np.pi * generator.random())
        level = height(np.array([place.real]), np.array([place.imag]))[0]
        foot = np.array([place.real, place.imag, level])
        # It goes as far down as up, so that no gap opens under it on a slope.
        solids.append(foot + np.outer([-1, 1], size * [0.5, 0.5, 1]))
        if (size == _TRUNK).all():
            foot[2] += size[2] + _CROWN[2] / 2
            crowns.append(foot + np.outer([-0.5, 0.5], _CROWN))
    return solids, crowns


def _rays(n_beams: int, n_azimuths: int) -> Array:
    """Return unit directions as columns, one laser's turn after another."""
    elevation = np.radians(np.linspace(*_ELEVATIONS, n_beams)).repeat(n_azimuths)
    azimuth = np.tile(np.linspace(0, 2 * np.pi, n_azimuths, endpoint=False), n_beams)
    flat = np.cos(elevation)
    return np.array([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)])


def _boxes(n_cars: int, generator: np.random.Generator) -> list[Array]:
    """Lay out everything that stands on the ground, each as two opposite corners."""
    boxes = []
    kerbs = generator.uniform(3.5, 7, 2) * [-1, 1]
    for kerb in kerbs:
        far = math.copysign(_RANGE, kerb)
        boxes.append(np.array([[-_RANGE, kerb, 0], [_RANGE, far, _KERB_HEIGHT]]))
        for x in np.arange(-_RANGE, _RANGE, _BLOCK_LENGTH):
            length, setback, height = generator.uniform([12, 2, 5], [_BLOCK_LENGTH, 5, 15])
            front = kerb + math.copysign(setback, kerb)
            boxes.append(np.array([[x, front, 0], [x + length, far, height]]))
    for _ in range(n_cars):
        x = generator.choice([-1, 1]) * generator.uniform(_CLEARANCE + _CAR[0] / 2, _RANGE / 2)
        y = generator.uniform(kerbs[0] + _CAR[1] / 2, kerbs[1] - _CAR[1] / 2)
        boxes.append(np.array([x, y, _CAR[2] / 2]) + np.outer([-0.5, 0.5], _CAR))
    return boxes


def _range_to_box(corners: Array, slowness: Array) -> Array:
    """Return where each ray enters a box, or infinity; `slowness` is 1 / direction."""
    first, second = corners[:, :, None] * slowness
    enters, leaves = np.minimum(first, second).max(axis=0), np.maximum(first, second).min(axis=0)
    return np.where((enters > 0) & (enters <= leaves), enters, np.inf)
