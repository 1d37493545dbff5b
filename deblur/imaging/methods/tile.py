"""The way in to every method: one tile, from its own units to the method's and back."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deblur.imaging.arrays.threads import SERIAL, ThreadPool
from deblur.imaging.arrays.types import Mask, Planes, result_dtype
from deblur.imaging.data_terms.poisson import LEAST_MEAN
from deblur.imaging.measure.bad_pixels import find_spikes
from deblur.imaging.measure.borders import blank_planes, find_border, with_fringe
from deblur.imaging.measure.calibration import Calibration, Windows
from deblur.imaging.measure.levels import ceiling, floor, identical_channels, normalised
from deblur.imaging.measure.noise_model import to_photons
from deblur.imaging.methods import lucy, paper
from deblur.imaging.methods.calibration import calibrate_group
from deblur.imaging.methods.diagnostics import Diagnostics, combined, finish
from deblur.imaging.methods.marks import Mark
from deblur.imaging.methods.photograph import depth, shrinking
from deblur.imaging.methods.photons import stages as photons
from deblur.imaging.methods.problem import Solution, TileProblem
from deblur.imaging.methods.settings import Settings
from deblur.imaging.methods.volume import stages as volume

_STRENGTH_BOUNDS = 0.03, 100.0  # Beyond them the counts leave single precision.


class RestoredTile(NamedTuple):
    picture: NDArray[Any]
    residuals: Planes
    """See `Restoration.residual_map`."""
    marks: NDArray[np.uint8]
    """The `Mark`s of each pixel, in any channel."""
    diagnostics: Diagnostics


def _method(settings: Settings, counted: bool) -> Callable[[TileProblem], Solution]:
    if settings.method != "auto":
        return lucy.solve if settings.method == "richardson-lucy" else paper.solve
    if settings.defocus:
        return depth.solve
    if settings.psf.ndim == 3:
        return volume.solve
    return photons.solve if counted else shrinking.solve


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
    # What is in focus beside defocus may be as sharp as any bad pixel.
    if not (settings.keep_bad_pixels or settings.defocus):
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
    calibrations: Sequence[Calibration],
    tile: NDArray[Any],
    threads: ThreadPool | None = None,
) -> RestoredTile:
    """Restore a tile, channels first, of the picture that `calibrations` describe."""
    threads, found = threads or SERIAL, []
    picture = np.empty(tile.shape, result_dtype(tile.dtype))
    residuals = np.full(tile.shape, np.nan, np.float32)
    marks = np.zeros(tile.shape[1:], np.uint8)
    for calibration in calibrations:
        channels, share = list(calibration.channels), len(calibration.channels) / len(tile)
        own = tile[channels]
        if calibration.scale == 0 or not identical_channels(own[len(calibration.basis) - 1 :]):
            # The picture's windows have missed what this tile holds.
            calibration = calibrate_group(Windows.of(tile), calibration.channels, settings)
        own = own[: len(calibration.basis)]
        if calibration.scale == 0 or (own == own.flat[0]).all():  # Empty channels stay as they are.
            picture[channels] = np.where(np.isfinite(own), own, calibration.offset)
            threads.report(share)
            continue
        if settings.defocus:
            calibration = depth.with_lens_error(calibration, settings)
        border = _border(own, settings, calibration)
        problem, spikes = set_up(settings, calibration, own, with_fringe(border), threads)
        problem = replace(problem, share=share)
        solution = _method(settings, bool(calibration.photons))(problem)
        scene, residuals[channels], diagnostics, failed = finish(problem, solution)
        kept = border  # It is no part of the scene.
        if (defocus := settings.defocus) and not settings.resolution:
            sharp = defocus.on_pixels(defocus.radii == 0, own.shape[1:])
            kept, failed = kept | sharp & np.isfinite(own), failed * ~sharp
        marks |= failed | np.uint8(Mark.BAD) * spikes.any(0) | np.uint8(Mark.BORDER) * border.any(0)
        found.append(diagnostics)
        for k, c in zip(cycle(range(len(own))), channels):
            for at in np.ndindex(tile.shape[1:-2]):
                with np.errstate(over="ignore"):
                    picture[c, *at] = scene[k, *at] * problem.units[k] + problem.zeros[k]
            np.copyto(picture[c], own[k], where=kept[k])
        del problem, solution, scene
    return RestoredTile(picture, residuals, marks, combined(found))
