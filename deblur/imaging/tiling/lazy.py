"""The restoration of a Dask array, as a graph in which nothing has run yet."""

from functools import partial
from typing import Any

import dask
import dask.array
import numpy as np

from deblur.imaging.arrays.types import result_dtype
from deblur.imaging.measure.calibration import Calibration, Windows, window_slices
from deblur.imaging.methods.calibration import calibrate
from deblur.imaging.methods.settings import Settings
from deblur.imaging.methods.tile import restore_tile
from deblur.imaging.tiling.blending import cells
from deblur.imaging.tiling.layout import Tiling, settings_of


def _restore_block(settings: Settings, block: Any, calibrations: list[Calibration]) -> Any:
    return np.concatenate(restore_tile(settings, calibrations, block)[:2])


def restore_lazily(planes: Any, settings: Settings) -> tuple[Any, Any, Any]:
    """Return the lazy picture and residuals, chunked like `planes`, and the delayed calibrations.

    The tiles are those of a picture in memory, so the result is the same.
    """
    windows = dask.delayed(Windows)([planes[at] for at in window_slices(planes.shape)])
    calibration = dask.delayed(calibrate)(windows, dask.delayed(settings, traverse=False))
    layout, dtype = Tiling.of(planes.shape[1:], settings), result_dtype(planes.dtype)
    blocks = []
    for tile in layout.tiles:
        restore = partial(_restore_block, settings_of(tile, settings))
        block = planes[:, *tile.read].rechunk(-1)
        chunks, meta = ((2 * len(planes),), *block.chunks[1:]), np.empty((0,) * planes.ndim, dtype)
        blocks.append(block.map_blocks(restore, calibration, dtype=dtype, meta=meta, chunks=chunks))
    found, counts = cells(layout.tiles, layout.fades)
    grid = np.empty(counts, object)
    for at, cell in zip(np.ndindex(counts), found, strict=True):
        first, *others = (share.of(blocks[share.tile]) for share in cell.shares)
        grid[at] = sum(others, first)
    both = dask.array.block(grid.tolist())
    picture, residuals = both[: len(planes)], both[len(planes) :].astype(np.float32)
    return picture.rechunk(planes.chunks), residuals.rechunk(planes.chunks), calibration
