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
from deblur.imaging.psf.shake import echo_extent
from deblur.imaging.tiling import tiles
from deblur.imaging.tiling.blending import cells


def _restore_block(settings: Settings, block: Any, calibration: Calibration) -> Any:
    return restore_tile(settings, calibration, block).picture


def restore_lazily(planes: Any, settings: Settings) -> tuple[Any, Any]:
    """Return the lazy picture, chunked like `planes`, and its delayed calibration.

    The tiles are those of a picture in memory, so the result is the same.
    """
    windows = dask.delayed(Windows)([planes[at] for at in window_slices(planes.shape)])
    calibration = dask.delayed(calibrate)(windows, dask.delayed(settings, traverse=False))
    reach, dtype = echo_extent(settings.psf), result_dtype(planes.dtype)
    cut, restore = tiles.cut(planes.shape[1:], reach), partial(_restore_block, settings)
    meta = np.empty((0,) * planes.ndim, dtype)
    blocks = [
        planes[:, *tile.read].rechunk(-1).map_blocks(restore, calibration, dtype=dtype, meta=meta)
        for tile in cut
    ]
    found, counts = cells(cut, tiles.overlap(reach))
    grid = np.empty(counts, object)
    for at, cell in zip(np.ndindex(counts), found, strict=True):
        first, *others = (share.of(blocks[share.tile]) for share in cell.shares)
        grid[at] = sum(others, first)
    return dask.array.block(grid.tolist()).rechunk(planes.chunks), calibration
