"""Stitch restored tiles together.

Planes meet at a plain cut. The blocks of a volume fade into each other: haze reaches further than
any overlap, so two blocks never quite agree on its level, and a cut would show as a step. So do
the patches of a PSF field, whose PSFs differ.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deblur.imaging.arrays.types import Region, Where
from deblur.imaging.tiling.tiles import Tile

Writer = Callable[[Where, NDArray[Any]], None]


class Share(NamedTuple):
    """What one tile gives to a cell."""

    tile: int
    where: Region
    """In the restored tile."""
    ramps: tuple[NDArray[np.float32], ...]
    """Its weights along each axis on which it fades."""

    def of(self, picture: Any) -> Any:
        return reduce(lambda part, ramp: part * ramp, self.ramps, picture[:, *self.where])


class Cell(NamedTuple):
    """A box of the output in which the same tiles meet."""

    write: Region
    shares: list[Share]


def _segments(cores: list[slice], half: int) -> list[tuple[slice, list[slice]]]:
    """Cut one axis into runs, each with the one core or the two that it is taken from."""
    seams = [core.start + side for core in cores[1:] for side in (-half, half)]
    runs = pairwise([cores[0].start, *seams, cores[-1].stop])
    found = [(slice(*run), cores[i // 2 : (i + 1) // 2 + 1]) for i, run in enumerate(runs)]
    return found if half else found[::2]


def cells(tiles: Sequence[Tile], fades: tuple[int, ...]) -> tuple[list[Cell], tuple[int, ...]]:
    """Return the cells in C order, and how many lie along each axis."""
    numbers = {tuple(part.start for part in tile.write): n for n, tile in enumerate(tiles)}
    axes = []
    for axis, half in enumerate(fades):
        spans = sorted({(tile.write[axis].start, tile.write[axis].stop) for tile in tiles})
        axes.append(_segments([slice(*span) for span in spans], half))
    found = []
    for segments in product(*axes):
        write, shares = tuple(run for run, _ in segments), []
        for cores in product(*(cores for _, cores in segments)):
            number = numbers[tuple(core.start for core in cores)]
            where, ramps = [], []
            for axis, ((run, pair), core) in enumerate(zip(segments, cores, strict=True)):
                shift, size = tiles[number].core[axis].start - core.start, run.stop - run.start
                where.append(slice(run.start + shift, run.stop + shift))
                if len(pair) == 2:
                    rising = (np.arange(size, dtype=np.float32) + 0.5) / size
                    ramp = rising if core == pair[1] else 1 - rising
                    ramps.append(ramp.reshape(-1, *(1,) * (len(cores) - 1 - axis)))
            shares.append(Share(number, tuple(where), tuple(ramps)))
        found.append(Cell(write, shares))
    return found, tuple(map(len, axes))


class Blender:
    """Takes restored tiles in any order, on any thread, and writes each pixel once."""

    def __init__(
        self,
        tiles: Sequence[Tile],
        fades: tuple[int, ...],
        write: Writer,
    ) -> None:
        self._write, self._lock = write, threading.Lock()
        self._duties: dict[int, list[tuple[Cell, Share, dict[int, Any]]]] = defaultdict(list)
        for cell in cells(tiles, fades)[0]:
            arrived: dict[int, Any] = {}
            for share in cell.shares:
                self._duties[share.tile].append((cell, share, arrived))

    def add(self, tile: int, picture: NDArray[Any]) -> None:
        for cell, share, arrived in self._duties[tile]:
            with self._lock:
                arrived[tile] = share.of(picture)
                if len(arrived) < len(cell.shares):
                    continue
            first, *others = (arrived.pop(each.tile) for each in cell.shares)
            self._write((slice(None), *cell.write), sum(others, first))
