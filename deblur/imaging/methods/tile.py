"""The way in to the solver: one tile, from its own units to its noise model's and back."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Mask, result_dtype
from deblur.imaging.interfaces import Solution
from deblur.imaging.measure.bad_pixels import find_spikes
from deblur.imaging.measure.borders import find_border, with_fringe
from deblur.imaging.measure.calibration import Calibration, window_slices
from deblur.imaging.measure.levels import identical_channels, normalised
from deblur.imaging.methods.photograph.shrinking import deconvolve_any_size
from deblur.imaging.methods.photons.tile import restore_counted
from deblur.imaging.methods.settings import Settings
from deblur.imaging.methods.volume.tile import restore_volume


def _restore_gaussian(
    tile: NDArray[Any],
    hidden: Mask,
    settings: Settings,
    calibration: Calibration,
    threads: ThreadPool,
) -> Solution:
    data, spikes = normalised(tile, calibration.offset, calibration.scale), None
    data[hidden] = np.nan
    if calibration.lone_pixels:
        unit = np.float32(calibration.scale / calibration.noise)
        spikes = np.array([find_spikes(plane * unit, settings.psf, False) for plane in data])
        data[spikes] = np.nan
    solution = deconvolve_any_size(data, settings, calibration, threads)
    with np.errstate(over="ignore"):
        picture = solution.picture * np.float64(calibration.scale) + calibration.offset
        return solution._replace(picture=picture.astype(result_dtype(tile.dtype)), spikes=spikes)


def restore_tile(
    settings: Settings,
    calibration: Calibration,
    tile: NDArray[Any],
    threads: ThreadPool | None = None,
) -> Solution:
    """Restore a tile, channels first, of a picture of which this much is `calibration`."""
    threads, dtype, channels = threads or ThreadPool(), result_dtype(tile.dtype), len(tile)
    if calibration.scale == 0 or (calibration.grey and not identical_channels(tile)):
        # The windows may have missed what this tile holds.
        calibration = settings.calibrate([tile[at] for at in window_slices(tile.shape)])
    if calibration.scale == 0:
        threads.report(1.0)
        return Solution(np.where(np.isfinite(tile), tile, calibration.offset).astype(dtype), 0, 0.0)
    if calibration.grey and identical_channels(tile):
        tile = tile[:1]
    elif calibration.grey:
        basis, faintness = np.eye(channels, dtype=np.float32), np.ones(channels, np.float32)
        calibration = replace(calibration, basis=basis, faintness=faintness)
    border = np.zeros(tile.shape, bool)
    for c, value in enumerate(calibration.borders):
        if value is not None:
            border[c] = find_border(tile[c], value)
    solve = restore_counted if calibration.photons else _restore_gaussian
    solve = restore_volume if calibration.volumes else solve
    solution = solve(tile, with_fringe(border), settings, calibration, threads)
    np.copyto(solution.picture, tile, where=border)  # It is no part of the scene, and stays.
    picture = (
        solution.picture.repeat(channels, axis=0) if len(tile) < channels else solution.picture
    )
    return solution._replace(picture=picture, border=border if border.any() else None)
