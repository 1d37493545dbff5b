"""One picture's restoration, as tasks that any scheduler can run in any order."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from numpy.typing import NDArray

from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Region, Source, Where
from deblur.imaging.measure.calibration import Calibration, Windows
from deblur.imaging.methods.calibration import calibrate
from deblur.imaging.methods.diagnostics import Diagnostics
from deblur.imaging.methods.settings import Settings
from deblur.imaging.methods.tile import RestoredTile, restore_tile
from deblur.imaging.psf.shake import echo_extent
from deblur.imaging.tiling import tiles
from deblur.imaging.tiling.blending import Blender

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
        write: Callable[[Where, NDArray[Any]], None],
        settings: Settings,
        region: Region | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        self.calibration = calibration or calibrate(Windows.of(source), settings)
        self.finished: list[tuple[Diagnostics, int, int]] = []
        """For each finished tile, also how many bad pixels and border pixels its core has."""
        # The tasks must not refer back to this object: a cycle would keep whole pictures alive.
        finished, reach = self.finished, echo_extent(settings.psf)
        solve = partial(restore_tile, settings, self.calibration)
        cut = tiles.cut(source.shape[1:], reach, region)
        blender = Blender(cut, tiles.overlap(reach), write)

        def task(number: int, tile: tiles.Tile) -> TileTask:
            def store(restored: RestoredTile) -> None:
                blender.add(number, restored.picture)
                bad, border = restored.bad_pixels[tile.core], restored.border[tile.core]
                finished.append((restored.diagnostics, int(bad.sum()), int(border.sum())))

            large = len(tile.read) == 3 and tile.pixels > _LARGE_VOXELS
            load = partial(source.__getitem__, (slice(None), *tile.read))
            return TileTask(load, solve, store, tile.pixels, large)

        self.tasks = [task(number, tile) for number, tile in enumerate(cut)]
