"""Exact nearest neighbours on a delay embedding, in linear memory.

Consecutive points of a trajectory lie close together, so a run of `BLOCK` of them fits a small
box. A query takes its distance to every box in one vector loop, then opens only the boxes that
could still hold a nearer point. Nothing is sorted, so the index costs one pass to build, where a
k-d tree spends most of a window's time on building.

The vector loops take `_GROUP` coordinates at a time, with zeros for those past the dimension:
one compiled kernel then serves every dimension, with its inner loop unrolled.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ppgmon._jit import kernel, vector_kernel
from ppgmon.records import Floats

Indices: TypeAlias = NDArray[np.int64]

BLOCK = 32
_GROUP = 4
# Stands for infinity, which fast-math kernels may not meet.
_FAR = 1e300


class Trajectory(NamedTuple):
    """Points of a delay embedding, laid out for searching."""

    points: Floats  # (coordinates, points rounded up to whole blocks)
    low: Floats  # (coordinates, blocks): the corners of each block's box
    high: Floats
    size: int


def trajectory(x: Floats, delay: int, dimension: int) -> Trajectory:
    """Index the points (x[i], x[i + delay], ...) of a finite series."""
    size = len(x) - (dimension - 1) * delay
    blocks, rows = -(-size // BLOCK), -(-dimension // _GROUP) * _GROUP
    points = np.zeros((rows, blocks * BLOCK))
    for axis in range(dimension):
        points[axis, :size] = x[axis * delay : axis * delay + size]
    points[:, size:] = points[:, size - 1 : size]
    low, high = np.empty((rows, blocks)), np.empty((rows, blocks))
    _fit_boxes(points, low, high)
    return Trajectory(points, low, high, int(size))


def nearest(
    path: Trajectory, queries: Indices, count: int, *, apart: int, before: int | None = None
) -> tuple[Indices, Floats]:
    """Find the ``count`` nearest neighbours of each queried point, nearest first.

    A neighbour is more than ``apart`` samples away in time, and has an index under ``before``.
    Returns their indices and Euclidean distances; where too few exist the index is -1.
    """
    found = np.full((len(queries), count), -1, dtype=np.int64)
    squares = np.full((len(queries), count), _FAR)
    stop = path.size if before is None else min(int(before), path.size)
    queries = np.ascontiguousarray(queries, dtype=np.int64)
    scratch = np.empty(path.low.shape[1]), np.empty(BLOCK)
    _search(path.points, path.low, path.high, queries, int(apart), stop, found, squares, *scratch)
    return found, np.sqrt(squares)


@vector_kernel
def _fit_boxes(points: Floats, low: Floats, high: Floats) -> None:
    for axis in range(low.shape[0]):
        for block in range(low.shape[1]):
            run = points[axis, block * BLOCK :]
            least = most = run[0]
            for j in range(BLOCK):
                least = run[j] if run[j] < least else least
                most = run[j] if run[j] > most else most
            low[axis, block], high[axis, block] = least, most


@vector_kernel
def box_squares(points: Floats, low: Floats, high: Floats, query: int, out: Floats) -> None:
    """Write the squared distance from a point to each block's box."""
    for block in range(len(out)):
        out[block] = 0.0
    for group in range(len(points) // _GROUP):
        a, b, c, d = _GROUP * group, _GROUP * group + 1, _GROUP * group + 2, _GROUP * group + 3
        qa, qb, qc, qd = points[a, query], points[b, query], points[c, query], points[d, query]
        for block in range(len(out)):
            out[block] += (
                (qa - min(max(qa, low[a, block]), high[a, block])) ** 2
                + (qb - min(max(qb, low[b, block]), high[b, block])) ** 2
                + (qc - min(max(qc, low[c, block]), high[c, block])) ** 2
                + (qd - min(max(qd, low[d, block]), high[d, block])) ** 2
            )


@vector_kernel
def block_squares(points: Floats, block: int, query: int, out: Floats) -> None:
    """Write the squared distance from a point to each point of one block."""
    # An unsigned index needs no check for wrapping round, which would stop vectorisation.
    first = np.uint64(block * BLOCK)
    for j in range(BLOCK):
        out[j] = 0.0
    for group in range(len(points) // _GROUP):
        a, b, c, d = _GROUP * group, _GROUP * group + 1, _GROUP * group + 2, _GROUP * group + 3
        qa, qb, qc, qd = points[a, query], points[b, query], points[c, query], points[d, query]
        for j in range(BLOCK):
            i = first + np.uint64(j)
            out[j] += (
                (points[a, i] - qa) ** 2
                + (points[b, i] - qb) ** 2
                + (points[c, i] - qc) ** 2
                + (points[d, i] - qd) ** 2
            )


@kernel
def _search(
    points: Floats,
    low: Floats,
    high: Floats,
    queries: Indices,
    apart: int,
    stop: int,
    found: Indices,
    squares: Floats,
    boxes: Floats,
    inside: Floats,
) -> None:
    blocks, last = (stop + BLOCK - 1) // BLOCK, found.shape[1] - 1
    for row in range(len(queries)):
        query = queries[row]
        box_squares(points, low, high, query, boxes)
        worst = _FAR
        for block in range(blocks):
            if boxes[block] >= worst:
                continue
            block_squares(points, block, query, inside)
            for j in range(BLOCK):
                square, i = inside[j], block * BLOCK + j
                if square >= worst or abs(i - query) <= apart or i >= stop:
                    continue
                slot = last
                while slot > 0 and squares[row, slot - 1] > square:
                    squares[row, slot] = squares[row, slot - 1]
                    found[row, slot] = found[row, slot - 1]
                    slot -= 1
                squares[row, slot], found[row, slot] = square, i
                worst = squares[row, last]
