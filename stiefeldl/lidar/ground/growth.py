"""Which floors can be reached from the road, walking outwards and never steeply."""

import math

import numpy as np

from stiefeldl.lidar.ground.cells import Floors
from stiefeldl.lidar.ground.grid import N_CELLS, SPAN, unwarp
from stiefeldl.support.compiled import exact_kernel
from stiefeldl.validation import Array

# A walk takes a kerb of this many thresholds.
_STEP = 1.0
# And this slope against the road plane. A steeper walk would cross a car's shadow onto its roof.
_SLOPE = 0.3
# Rising ground faces the sensor and is seen at short steps, so anything this much higher than the
# last floor is a bridge or a roof, however long the gap.
_CLIMB = 12.0
_MIDDLES = unwarp(np.arange(0, SPAN, 256) + 128)


def reachable(floors: Floors, bare: Array) -> Array:
    """Mark the `bare` floors that lie within a walk of the last one reached nearer the centre."""
    entries = np.full(N_CELLS**2, -1, np.int32)
    entries[floors.cells[bare]] = np.flatnonzero(bare)
    # One entry more, for the start: the road plane at the centre.
    positions = np.zeros((len(bare) + 1, 3))
    positions[:-1].T[:] = unwarp(floors.spots >> 16), unwarp(floors.spots & 0xFFFF), floors.heights
    reached = np.zeros(len(bare), np.bool_)
    _walk(entries, positions, _MIDDLES, np.empty(N_CELLS // 2, np.uint32), reached)
    return reached


@exact_kernel
def _walk(entries: Array, positions: Array, middles: Array, last: Array, reached: Array) -> None:
    """Sweep each quadrant outwards. A cell inherits the nearer of its inner neighbours' floors."""
    half = N_CELLS // 2
    for quadrant in range(4):
        last[:] = len(reached)
        for a in range(half):
            i = half + a if quadrant & 1 else half - 1 - a
            beside = last[0]
            for b in range(half):
                j = half + b if quadrant & 2 else half - 1 - b
                behind, entry = last[b], entries[i * N_CELLS + j]
                if behind != beside:
                    x, y = middles[i], middles[j]
                    first = (positions[behind, 0] - x) ** 2 + (positions[behind, 1] - y) ** 2
                    second = (positions[beside, 0] - x) ** 2 + (positions[beside, 1] - y) ** 2
                    beside = behind if first < second else beside
                if entry >= 0:
                    x = positions[entry, 0] - positions[beside, 0]
                    y = positions[entry, 1] - positions[beside, 1]
                    rise = positions[entry, 2] - positions[beside, 2]
                    if abs(rise) <= _STEP + _SLOPE * math.sqrt(x * x + y * y) and rise <= _CLIMB:
                        reached[entry], beside = True, np.uint32(entry)
                last[b] = beside
