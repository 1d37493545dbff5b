"""The way in to every method: one tile, from its own units to the method's and back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deblur.imaging.arrays.threads import SERIAL, ThreadPool
from deblur.imaging.arrays.types import Mask, result_dtype
from deblur.imaging.data_terms.poisson import LEAST_MEAN
from deblur.imaging.measure.bad_pixels import find_spikes
from deblur.imaging.measure.borders import blank_planes, find_border, with_fringe
from deblur.imaging.measure.calibration import Calibration, Windows
from deblur.imaging.measure.levels import ceiling, floor, identical_channels, normalised
from deblur.imaging.measure.noise_model import to_photons
from deblur.imaging.methods import lucy, paper
from deblur.imaging.methods.calibration import calibrate
from deblur.imaging.methods.diagnostics import Diagnostics, combined, diagnose
from deblur.imaging.methods.photograph import shrinking
from deblur.imaging.methods.photons import stages as photons
from deblur.imaging.methods.problem import Solution, TileProblem
from deblur.imaging.methods.settings import Settings
from deblur.imaging.methods.volume import stages as volume

_STRENGTH_BOUNDS = 0.03, 100.0  # Beyond them the counts leave single precision.


class RestoredTile(NamedTuple):
    picture: NDArray[Any]
    diagnostics: Diagnostics
    bad_pixels: Mask
    border: Mask
    """Both were left out. They have the spatial axes alone."""


def _method(settings: Settings, counted: bool) -> tuple[Callable[[TileProblem], Solution], bool]:
    """Return the method, and whether it takes all channels together."""
    if settings.method == "richardson-lucy":
        return lucy.solve, False
    if settings.method != "auto":
        return paper.solve, False
    if settings.psf.ndim == 3:
        return volume.solve, False
    return photons.solve if counted else shrinking.solve, True


def set_up(
    settings: Settings,
    calibration: Calibration,
    tile: NDArray[Any],
    hidden: Mask,
    threads: ThreadPool = SERIAL,
) -> tuple[TileProblem, Mask]:
    """Bring a tile to a method's units, without its `hidden` and its bad pixels. Return those."""
    counted, count = calibration.photons, len(tile)
    if counted:
        data = np.empty(tile.shape, np.float32)
        for at in np.ndindex(tile.shape[:-2]):  # That spares a volume in double precision.
            data[at] = to_photons(tile[at], counted[at[0]].camera)
    else:
        data = normalised(tile, calibration.offset, calibration.scale)
    data[hidden] = np.nan
    spikes = np.zeros(tile.shape, bool)
    if calibration.finds_bad_pixels:
        for values, marks in zip(data, spikes, strict=True):
            scaled = values if counted else values * (calibration.scale / calibration.noise)
            marks[:] = find_spikes(scaled, settings.psf, bool(counted))
        data[spikes] = np.nan
    if counted:
        # Noise that is `strength` times larger is that of fewer, larger photons.
        larger = float(np.clip(settings.strength, *_STRENGTH_BOUNDS)) ** 2
        floors = np.array([each.floor / larger for each in counted], np.float32)
        lifts = np.maximum(-floors, 0) + 2 * LEAST_MEAN
        data /= larger
        data += lifts.reshape(-1, *(1,) * settings.psf.ndim)
        units = np.array([each.camera.gain * larger for each in counted])
        zeros = np.array([each.camera.zero for each in counted]) - lifts * units
        floors += lifts
    else:
        zeros, units = np.full(count, calibration.offset), np.full(count, calibration.scale)
        floors = np.array([floor(plane) for plane in data], np.float32)
    ceilings = np.array([ceiling(values) for values in data], np.float32)
    return TileProblem(data, zeros, units, ceilings, floors, settings, calibration, threads), spikes


def _border(tile: NDArray[Any], settings: Settings, calibration: Calibration) -> Mask:
    border = np.zeros(tile.shape, bool)
    for values, marks, level in zip(tile, border, calibration.borders, strict=False):
        if level is not None:
            marks[:] = find_border(values, level)
        if values.ndim == 3 and not settings.keep_bad_pixels:
            marks[blank_planes(values)] = True
    return border


def restore_tile(
    settings: Settings,
    calibration: Calibration,
    tile: NDArray[Any],
    threads: ThreadPool | None = None,
) -> RestoredTile:
    """Restore a tile, channels first, of the picture that `calibration` describes."""
    threads, channels, alike = threads or SERIAL, len(tile), identical_channels(tile)
    if calibration.scale == 0 or (calibration.grey and not alike):
        calibration = calibrate(Windows.of(tile), settings)  # The picture's may have missed this.
    if calibration.grey and alike:
        tile = tile[:1]
    elif calibration.grey:
        calibration = calibration.select([0] * channels)
    border, spikes = _border(tile, settings, calibration), np.zeros(tile.shape[1:], bool)
    picture = np.where(np.isfinite(tile), tile, calibration.offset).astype(result_dtype(tile.dtype))
    # An empty channel stays as it is, and so does a border, which is no part of the scene.
    lit = [bool(calibration.scale) and not (values == values.flat[0]).all() for values in tile]
    solve, together = _method(settings, bool(calibration.photons))
    found = []
    for group in [slice(None)] if together else [slice(c, c + 1) for c in range(len(tile))]:
        numbers = range(len(tile))[group]
        if not any(lit[group]):
            threads.report(len(numbers) / len(tile))
            continue
        own = calibration if together else calibration.select(numbers)
        problem, bad = set_up(settings, own, tile[group], with_fringe(border[group]), threads)
        solution = solve(replace(problem, share=len(numbers) / len(tile)))
        found.append(diagnose(problem, solution))
        spikes |= bad.any(axis=0)
        with np.errstate(over="ignore"):
            for k, c in enumerate(numbers):
                for at in np.ndindex(tile.shape[1:-2]) if lit[c] else ():
                    light = solution.scene[k, *at] * problem.units[k] + problem.zeros[k]
                    np.copyto(picture[c, *at], light, "unsafe", ~border[c, *at])
        del problem, solution
    picture = picture.repeat(channels, axis=0) if len(tile) < channels else picture
    return RestoredTile(picture, combined(found), spikes, np.max(border, axis=0))
