"""One picture's restoration, as tasks that any scheduler can run in any order."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from numpy.typing import NDArray

from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Mask, Region, Source, Where
from deblur.imaging.interfaces import Solution
from deblur.imaging.measure.calibration import Calibration, window_slices
from deblur.imaging.methods.settings import Settings
from deblur.imaging.methods.tile import restore_tile
from deblur.imaging.psf.shake import echo_extent
from deblur.imaging.tiling import tiles
from deblur.imaging.tiling.blending import Blender

_LARGE_VOXELS = 1_000_000


@dataclass(frozen=True, eq=False)
class TileTask:
    """`load` and `store` run on this machine; `solve` may run on another."""

    load: Callable[[], NDArray[Any]]
    solve: Callable[[NDArray[Any], ThreadPool | None], Solution]
    store: Callable[[Solution], None]
    pixels: int
    large: bool = False
    """Whether it takes so much memory that several cores had better share it than have one each."""


class Diagnostics(NamedTuple):
    """A tile's `Solution` in numbers. Pixels are counted in its core."""

    iterations: int
    change: float
    misfit: float
    bad_pixels: int
    border_pixels: int
    ringing: float


def _count(mask: Mask | None, core: Region) -> int:
    return 0 if mask is None else int(mask[:, *core].any(axis=0).sum())


class TiledRestoration:
    """Calibrate a picture and cut it into tasks, which hand their results to `write`."""

    def __init__(
        self,
        source: Source,
        write: Callable[[Where, NDArray[Any]], None],
        settings: Settings,
        region: Region | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        self.calibration = calibration or settings.calibrate(
            [source[at] for at in window_slices(source.shape)]
        )
        self.endings: list[Diagnostics] = []
        """One for each tile that has finished."""
        # The tasks must not refer back to this object: a cycle would keep whole pictures alive.
        endings, every = self.endings, slice(None)
        solve = partial(restore_tile, settings, self.calibration)

        reach = echo_extent(settings.psf)
        cut = tiles.cut(source.shape[1:], reach, region)
        blender = Blender(cut, tiles.overlap(reach), write) if len(reach) == 3 else None

        def task(number: int, tile: tiles.Tile) -> TileTask:
            def store(solution: Solution) -> None:
                if blender:
                    blender.add(number, solution.picture)
                else:
                    write((every, *tile.write), solution.picture[every, *tile.core])
                _, iterations, change, misfit, spikes, border, ringing = solution
                left_out = _count(spikes, tile.core), _count(border, tile.core)
                endings.append(Diagnostics(iterations, change, misfit, *left_out, ringing))

            large = len(tile.read) == 3 and tile.pixels > _LARGE_VOXELS
            return TileTask(lambda: source[every, *tile.read], solve, store, tile.pixels, large)

        self.tasks = [task(number, tile) for number, tile in enumerate(cut)]
