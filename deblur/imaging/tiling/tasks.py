"""One picture's restoration, as tasks that any scheduler can run in any order."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from numpy.typing import NDArray

from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Region, Source
from deblur.imaging.measure.calibration import Calibration, Windows
from deblur.imaging.methods.calibration import calibrate
from deblur.imaging.methods.diagnostics import Diagnostics
from deblur.imaging.methods.marks import Tally
from deblur.imaging.methods.settings import Settings
from deblur.imaging.methods.tile import RestoredTile, restore_tile
from deblur.imaging.tiling import tiles
from deblur.imaging.tiling.blending import Blender, Writer
from deblur.imaging.tiling.layout import Tiling, settings_of

_LARGE_VOXELS = 1_000_000


@dataclass(frozen=True, eq=False)
class TileTask:
    """`load` and `store` run on this machine; `solve` may run on another."""

    load: Callable[[], NDArray[Any]]
    solve: Callable[[NDArray[Any], ThreadPool | None], RestoredTile]
    store: Callable[[RestoredTile], None]
    pixels: int
    large: bool = False
    """Whether it takes so much memory that several cores had better share it than have one each."""


class TiledRestoration:
    """Calibrate a picture and cut it into tasks, which hand their results to `write`."""

    def __init__(
        self,
        source: Source,
        write: Writer,
        settings: Settings,
        region: Region | None = None,
        calibrations: list[Calibration] | None = None,
        write_residuals: Writer | None = None,
    ) -> None:
        self.settings, layout = settings, Tiling.of(source.shape[1:], settings, region)
        self.calibrations = calibrations or calibrate(Windows.of(source), settings)
        self.finished: list[tuple[Diagnostics, Tally]] = []
        # The tasks must not refer back to this object: a cycle would keep whole pictures alive.
        finished, writers = self.finished, filter(None, (write, write_residuals))
        blenders = [Blender(layout.tiles, layout.fades, layout.cropping(each)) for each in writers]

        def task(number: int, tile: tiles.Tile) -> TileTask:
            solve = partial(restore_tile, settings_of(tile, settings), self.calibrations)
            tile = layout.wanted(tile)

            def store(restored: RestoredTile) -> None:
                for blender, values in zip(blenders, restored[:2], strict=False):
                    blender.add(number, values)
                corner = [read.start + core.start for read, core in zip(*tile[:2], strict=True)]
                finished.append((restored.diagnostics, Tally.of(restored.marks[tile.core], corner)))

            large = len(tile.read) == 3 and tile.pixels > _LARGE_VOXELS
            load = partial(source.__getitem__, (slice(None), *tile.read))
            return TileTask(load, solve, store, tile.pixels, large)

        self.tasks = [task(number, tile) for number, tile in enumerate(layout.tiles)]
