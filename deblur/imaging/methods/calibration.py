"""Measure what the user left open. A volume needs a camera under either model, and a floor."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur.imaging.arrays.types import result_dtype
from deblur.imaging.measure.borders import blank_planes
from deblur.imaging.measure.calibration import Calibration, Windows, calibrate_plane
from deblur.imaging.measure.camera import Camera, background
from deblur.imaging.measure.levels import value_range
from deblur.imaging.measure.noise_model import (
    PhotonChannel,
    examine,
    to_photons,
    without_border,
)
from deblur.imaging.methods.settings import Settings
from deblur.imaging.methods.volume.floor import find_floor

_EVEN_GROWTH = 0.25  # Gaussian noise is that of a camera whose variance grows only by this share.
_ROUNDING, _COARSE_GAIN = 1 / 6, 0.5  # The variance of a value between two levels; levels a photon.
_ASSUMED_GROWTH, _LEAST_CONTRAST = 2.0, 8  # The second is in deviations of the noise.
_UNDER_THE_DARKEST = 2.5
_LEAST_NOISE = 1e-3  # As a share of the value range.


def _even(windows: NDArray[Any], noise: float, growth: float) -> PhotonChannel:
    """Return a camera with this noise at the median, whose variance grows by a share of that.

    Its variance vanishes well under the darkest part, because the scene cannot go below there.
    """
    contrast = value_range(windows)[1]
    noise = max(noise, _LEAST_NOISE * (contrast or 1))
    seen = np.isfinite(windows)
    median = float(np.median(windows[seen])) if seen.any() else 0.0
    below = np.where(seen, (median - windows) / noise, 0).astype(np.float32)
    hollow = float(ndimage.uniform_filter(below, (1, 1, 3, 3)).max())
    span = max(contrast / noise, _LEAST_CONTRAST) / growth
    camera = Camera(noise / max(span, _UNDER_THE_DARKEST * hollow), median, noise)
    return PhotonChannel(camera, background(to_photons(windows, camera), 0), noise, False)


def _with_few_photons(windows: NDArray[Any], own: PhotonChannel) -> PhotonChannel:
    """Where the gain is a guess, guess the counts that the prior's weights were fitted on."""
    if not own.assumed:
        return own
    even = _even(windows, own.noise, _ASSUMED_GROWTH)
    return replace(even, assumed=True) if even.camera.gain > own.camera.gain else own


def _with_rounding(windows: NDArray[Any], own: PhotonChannel) -> PhotonChannel:
    """Keep the variance above that of rounding, where one grey level is several photons."""
    camera, sample = own.camera, windows[:, :, ::4, ::4]
    lacking = _ROUNDING - camera.gain**2 * max(own.floor, 0)
    whole = np.array_equal(sample, np.rint(sample), equal_nan=True)
    if lacking <= 0 or camera.gain > _COARSE_GAIN or not whole:
        return own
    camera = camera._replace(read_noise=float(np.hypot(camera.read_noise, lacking**0.5)))
    return replace(own, camera=camera, floor=own.floor + lacking / camera.gain**2)


def calibrate(windows: Windows, settings: Settings) -> Calibration:
    """Measure a picture from its windows. A volume's noise is that of photons unless told."""
    psf, noise, model, keep = settings.psf, settings.noise, settings.model, settings.keep_bad_pixels
    camera = None if settings.camera is None else Camera(*settings.camera)
    if psf.ndim == 2:
        return calibrate_plane(windows, psf, noise, model, camera, keep)
    stack = windows.stack
    blank = np.array([blank_planes(values) for values in stack]) & (not keep)
    if blank.any() or stack.dtype == bool:
        stack = stack.astype(result_dtype(stack.dtype))
        stack[blank] = np.nan
    unmixed = np.eye(len(stack), dtype=np.float32), np.ones(len(stack), np.float32)
    found = Calibration(*value_range(stack), noise or 0.0, 0.0, *unmixed, windows.grey)
    if found.scale == 0:
        return found
    measured, borders, _ = examine(stack, psf, "photon", camera, not keep)
    photons = []
    for values, border, own in zip(stack, borders, measured, strict=True):
        if model == "gaussian":
            own = _even(values, own.noise if noise is None else noise, _EVEN_GROWTH)
        own = _with_rounding(values, _with_few_photons(values, own))
        if settings.method == "auto":
            counts = to_photons(without_border(values, border), own.camera)
            own = replace(own, floor=find_floor(counts, psf, own.floor, settings.volume_tuning))
        photons.append(own)
    return replace(
        found,
        noise=float(np.median([channel.noise for channel in photons])),
        photons=tuple(photons),
        borders=borders,
        finds_bad_pixels=not keep,
        noise_model="gaussian" if model == "gaussian" else "photon",
    )
