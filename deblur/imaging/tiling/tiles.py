"""Cut a large picture or volume into overlapping tiles."""

import math
from itertools import pairwise, product
from typing import NamedTuple

from deblur.imaging.arrays.types import Region

WHOLE_PIXELS = 1_500_000
"""A picture up to this size is restored in one piece."""
TILE_SIDE = 896
"""The longest side of a flat picture's core."""
WHOLE_VOXELS, BLOCK_VOXELS, BLOCK_DEPTH = 10_000_000, 7_600_000, 96
"""Likewise for a volume: restored whole up to the first, and else in cores of these sizes."""

_PRIOR_REACH = 16  # Pixels.
_ECHOES, _SLOW_ECHOES = 3, 2  # In lengths of the PSF.
_SLOW_FROM, _SLOW_MOST = 16, 48  # Slow echoes count this part of a PSF's length, in pixels.
_OVERLAPS_IN_A_CORE = 3
_VOLUME_OVERLAPS = (8, 20), (16, 32), (16, 32)  # The least and the most along each axis.


class Tile(NamedTuple):
    read: Region
    """What is restored: the core and its overlap, in the picture."""
    core: Region
    """What is kept, in the restored tile."""
    write: Region
    """Where that goes, in the output."""

    @property
    def pixels(self) -> int:
        return math.prod(int(part.stop - part.start) for part in self.write)


def overlap(extent: tuple[int, ...]) -> tuple[int, ...]:
    """Return how far a tile's edge can be felt along each axis, given the PSF's extent.

    The scene just beyond the edge is unknown. Errors there echo inwards, one PSF's length at a time
    and fading, and the priors spread them a little further. A long motion's echoes fade slowest.
    Most of a 3-D PSF's extent is faint, smooth haze, which the unobserved margin stands in for.
    """
    if len(extent) == 3:
        limits = zip(extent, _VOLUME_OVERLAPS, strict=True)
        return tuple(min(max(size, least), most) for size, (least, most) in limits)
    return tuple(
        _PRIOR_REACH + _ECHOES * size + _SLOW_ECHOES * min(max(size - _SLOW_FROM, 0), _SLOW_MOST)
        for size in extent
    )


def _block_sides(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Keep a volume's depth whole if it can be, since the haze runs along it."""
    if math.prod(shape) <= WHOLE_VOXELS:
        return shape
    depth = math.ceil(shape[0] / math.ceil(shape[0] / BLOCK_DEPTH))
    side = math.isqrt(BLOCK_VOXELS // depth)
    longer = max(side, BLOCK_VOXELS // depth // min(shape[1:]))
    return depth, longer, longer


def core_edges(shape: tuple[int, ...], extent: tuple[int, ...]) -> list[list[int]]:
    """Return where the cores meet, along each axis. Cores stay well larger than their overlap."""
    if len(shape) == 3:
        sides = _block_sides(shape)
    else:
        sides = shape if math.prod(shape) <= WHOLE_PIXELS else (TILE_SIDE,) * 2
    edges = []
    for size, side, extra in zip(shape, sides, overlap(extent), strict=True):
        count = -(-size // max(side, _OVERLAPS_IN_A_CORE * extra))
        edges.append([size * i // count for i in range(count + 1)])
    return edges


def cut(
    shape: tuple[int, ...], extent: tuple[int, ...], region: Region | None = None
) -> list[Tile]:
    """Cover a region of the picture, by default all of it. Overlaps reach beyond the region."""
    region = region or tuple(slice(0, size) for size in shape)
    all_edges = core_edges(tuple(part.stop - part.start for part in region), extent)
    return from_edges(shape, all_edges, overlap(extent), tuple(part.start for part in region))


def from_edges(
    shape: tuple[int, ...],
    all_edges: list[list[int]],
    overlaps: tuple[int, ...],
    corner: tuple[int, ...],
) -> list[Tile]:
    """Return the tiles whose cores lie between these edges, which count from `corner`."""
    axes = []
    for size, first, edges, extra in zip(shape, corner, all_edges, overlaps, strict=True):
        spans = []
        for start, stop in pairwise(edges):
            read = slice(max(first + start - extra, 0), min(first + stop + extra, size))
            shift = first - read.start
            spans.append((read, slice(start + shift, stop + shift), slice(start, stop)))
        axes.append(spans)
    return [Tile(*zip(*spans, strict=True)) for spans in product(*axes)]
