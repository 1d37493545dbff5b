"""The restoration of a Dask array, as a graph in which nothing has run yet."""

from functools import partial
from typing import Any

import dask
import dask.array
import numpy as np
from numpy.typing import NDArray

from deblur.imaging.arrays.types import result_dtype
from deblur.imaging.measure.calibration import Calibration, window_slices
from deblur.imaging.methods.settings import Settings
from deblur.imaging.methods.tile import restore_tile
from deblur.imaging.psf.shake import echo_extent
from deblur.imaging.tiling import tiles
from deblur.imaging.tiling.blending import cells


def _restore_block(
    settings: Settings, block: NDArray[Any], calibration: Calibration
) -> NDArray[Any]:
    return restore_tile(settings, calibration, block).picture


def _blended(planes: Any, settings: Settings, calibration: Any) -> Any:
    """Return a volume whose blocks fade into each other."""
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
    return dask.array.block(grid.tolist())


def restore_lazily(planes: Any, settings: Settings) -> tuple[Any, Any]:
    """Return the lazy picture, chunked like `planes`, and its delayed calibration.

    The tiles are those of a picture in memory, so the result is the same.
    """
    windows = [planes[at] for at in window_slices(planes.shape)]
    calibration = dask.delayed(Settings.calibrate)(dask.delayed(settings, traverse=False), windows)
    if settings.psf.ndim == 3:
        return _blended(planes, settings, calibration).rechunk(planes.chunks), calibration
    edges = tiles.core_edges(planes.shape[1:], echo_extent(settings.psf))
    extras = tiles.overlap(echo_extent(settings.psf))
    depth = {0: 0} | {i + 1: extra * (len(edges[i]) > 2) for i, extra in enumerate(extras)}
    cores = planes.rechunk((-1, *(tuple(np.diff(axis).tolist()) for axis in edges)))
    padded = dask.array.overlap.overlap(cores, depth, boundary="none")
    meta = np.empty((0,) * planes.ndim, result_dtype(planes.dtype))
    restore = partial(_restore_block, settings)
    restored = padded.map_blocks(restore, calibration, dtype=meta.dtype, meta=meta)
    trimmed = dask.array.overlap.trim_internal(restored, depth, boundary="none")
    return trimmed.rechunk(planes.chunks), calibration
