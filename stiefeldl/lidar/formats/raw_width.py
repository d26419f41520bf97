"""The length of a row in a file of bare numbers, from how often their character repeats."""

import numpy as np

from stiefeldl.validation import Array

KITTI, NUSCENES = 4, 5
# Up to a KITTI scan painted with the scores of twenty classes.
_WIDTHS = range(3, 25)
# No scanner has more lasers than this.
_MAX_RING = 255
# The values are judged on this many runs, spread over the file.
_N_RUNS = 24
# The length of a run.
_RUN = 128
# Fewer values than this are not judged at all.
_MIN_VALUES = 120
# A width is ruled out if it leaves this many times the least variance unexplained.
_WORSE = 1.1
# That ratio grows by this over the number of values, for what chance explains in a small file.
_CHANCE = 40
# Two lasers' x differ by less than this in their shares of whole or of negative numbers.
_UNLIKE_SHARES = 0.25
# They can see different sides of a street, but differ by less than this factor in size.
_UNLIKE_SIZES = 8
# The sizes of a coordinate. Time stamps, packed colours and halves of a float64 lie outside.
_PLAUSIBLE = (1e-15, 1e9)
# A width is impossible if it puts over this share of x, y and z outside.
_MAX_IMPLAUSIBLE = 0.05


def find_width(values: Array, named: int) -> tuple[int, str | None]:
    """Return the width, and why it is in doubt unless it is the one that was to be expected."""
    expected = width = NUSCENES if has_rings(values) else named
    starts = np.linspace(0, max(len(values) - _RUN, 0), _N_RUNS).astype(int)
    places = np.unique(starts[:, None] + np.arange(min(_RUN, len(values))))
    places = places[np.abs(values[places]) < np.finfo(np.float32).max]  # not missing returns
    sample = values[places].astype(np.float64)
    implausible = (np.abs(sample).clip(*_PLAUSIBLE) != np.abs(sample)) & (sample != 0)
    possible = [
        width
        for width in _WIDTHS
        if (in_xyz := implausible[places % width < 3]).sum() <= _MAX_IMPLAUSIBLE * len(in_xyz)
    ]
    if len(sample) >= _MIN_VALUES and possible:
        width = _period(places, sample, expected, possible)
    elif expected not in possible:
        width = next((width for width in possible if not len(values) % width), expected)
    if width not in possible:
        return width, "but its values look like another type, such as float64"
    if width != expected:
        return width, f"and not {expected}, since that is how often its values repeat in kind"
    if (values[3::width] < 0).any():
        return width, "but some reflectances are negative"
    return width, None


def has_rings(values: Array) -> bool:
    """Tell whether every fifth value is a laser's number, which rows of four cannot mimic."""
    if not len(values) or len(values) % NUSCENES or len(values) < KITTI * NUSCENES:
        return False
    rings, x = values[NUSCENES - 1 :: NUSCENES], values[::NUSCENES]
    with np.errstate(invalid="ignore"):
        numbered = (rings == np.clip(rings.round(), 0, _MAX_RING)).all()
        return bool(numbered and (x != x.round()).any())


def _period(places: Array, sample: Array, expected: int, widths: list[int]) -> int:
    """Return the width whose columns best explain the values' signs, sizes and wholeness."""
    sizes = np.log10(np.abs(sample).clip(1e-2, 1e3))
    traits = np.array([sample < 0, sizes, (sample == sample.round()) & (sample != 0)])
    unexplained = {}
    for width in widths:
        columns = places % width
        counts = np.bincount(columns).clip(1)
        explained = sum((np.bincount(columns, trait) ** 2 / counts).sum() for trait in traits)
        unexplained[width] = max((traits**2).sum() - explained, 1e-6) / (len(sample) - width)
    limit = (_WORSE + _CHANCE / len(sample)) * min(unexplained.values())
    if unexplained.get(expected, np.inf) <= limit:
        return expected
    # Every multiple of the true width explains as much as it does, and more where lasers alternate.
    best = min(width for width in widths if unexplained[width] <= limit)
    parts = [width for width in widths if not best % width and width >= expected]
    return next((width for width in parts if _alike(places, sample, best, width)), best)


def _alike(places: Array, sample: Array, whole: int, part: int) -> bool:
    """Tell whether each `part` of a row starts with what could be the x and y of one scan."""
    for axis in (0, 1):
        columns = [sample[places % whole == start] for start in range(axis, whole, part)]
        wholeness = [np.mean(column == column.round()) for column in columns if len(column)]
        columns = [column[column != 0] for column in columns]
        if not all(map(len, columns)) or np.ptp(wholeness) > _UNLIKE_SHARES:
            return False
        negative = [np.mean(column < 0) for column in columns]
        sizes = [np.median(np.abs(column)) for column in columns]
        one_is_unsigned = min(negative) == 0 and max(negative) > _UNLIKE_SHARES
        if one_is_unsigned or max(sizes) > _UNLIKE_SIZES * min(sizes):
            return False
    return True
