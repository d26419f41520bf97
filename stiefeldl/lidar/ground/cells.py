"""What each cell of the grid holds: its floor, and how much stands on it.

Minima and sums are taken over integers, so that the order of the points cannot change them.
"""

from typing import NamedTuple

import numpy as np

from stiefeldl.lidar.ground.grid import N_CELLS, cell_of
from stiefeldl.support.compiled import exact_kernel
from stiefeldl.validation import Array

# Heights are counted in integer steps, of which a threshold has this many.
_STEPS = 256
# The most steps, which leaves room for _OFF in 32 bits.
_MAX_STEPS = 2**28
_MAX_HEIGHT = _MAX_STEPS / _STEPS
# Points within 1.25 thresholds of a cell's lowest are its floor.
_FLOOR = 5 * _STEPS // 4
# Those up to a van's height stand on it. Higher ones are branches or a bridge.
_STANDING = 10 * _STEPS
# This much is added to the steps of a point off the plane, so that any point on it ranks lower.
_OFF = 4 * _MAX_STEPS
# Marks a cell with no point.
_EMPTY = 2**31 - 1
# Two sums share an int64, which saves the pass over the points a store.
_LOW_HALF = 2**32 - 1


class Floors(NamedTuple):
    """An entry for each cell that holds a point, in the order of the cells.

    Attributes
    ----------
    cells : ndarray of int
    spots, heights : ndarray of uint32 and of float32
        The mean of the points on each cell's floor.
    standing : ndarray of float32
        The share of the points on or near the floor that stand on it.
    """

    cells: Array
    spots: Array
    heights: Array
    standing: Array


def find_floors(spots: Array, heights: Array) -> Floors:
    """Find each cell's floor. Where it has points on the plane, any under them are reflections."""
    table = np.full(N_CELLS**2, _EMPTY, np.int32)
    _find_lowest(spots, heights, table)
    cells = np.flatnonzero(table != _EMPTY)
    lowest = (table[cells] + _MAX_STEPS & _OFF - 1) - _MAX_STEPS
    table[cells] = np.arange(len(cells))
    counts, places, steps = sums = np.zeros((3, len(cells)), np.int64)
    _add_up(spots, heights, table.view(np.uint32), lowest, *sums)
    n_standing, n_floor = counts >> 32, counts & _LOW_HALF
    row, share = cells // N_CELLS, 1 / n_floor
    u = (256 * row + (places >> 32) * share).astype(np.uint32)
    v = (256 * (cells - row * N_CELLS) + (places & _LOW_HALF) * share).astype(np.uint32)
    means, standing = steps * share / _STEPS, n_standing / (n_floor + n_standing)
    return Floors(cells, u << 16 | v, means.astype(np.float32), standing.astype(np.float32))


@exact_kernel
def mark_between(spots: Array, heights: Array, bottom: float, tops: Array, out: Array) -> None:
    """Mark the points from `bottom` up to their cell's top."""
    for i in range(len(spots)):
        out[i] = (heights[i] >= bottom) & (heights[i] <= tops[cell_of(spots[i])])


@exact_kernel
def _find_lowest(spots: Array, heights: Array, ranks: Array) -> None:
    for i in range(len(spots)):
        if abs(heights[i]) < np.float32(_MAX_HEIGHT):
            steps, cell = int(heights[i] * np.float32(_STEPS)), cell_of(spots[i])
            ranks[cell] = min(ranks[cell], steps + _OFF * (abs(steps) > _STEPS))


@exact_kernel
def _add_up(
    spots: Array,
    heights: Array,
    entries: Array,
    lowest: Array,
    counts: Array,
    places: Array,
    totals: Array,
) -> None:
    """Count the points standing and on the floor; sum the latter's places in the cell and steps."""
    for i in range(len(spots)):
        if abs(heights[i]) < np.float32(_MAX_HEIGHT):
            spot, steps = np.int64(spots[i]), int(heights[i] * np.float32(_STEPS))
            entry = entries[cell_of(spots[i])]
            rise = steps - lowest[entry]
            if abs(rise) <= _FLOOR:
                counts[entry] += 1
                places[entry] += (spot >> 16 & 255) << 32 | spot & 255
                totals[entry] += steps
            else:
                counts[entry] += ((rise > 0) & (rise < _STANDING)) << 32
