"""Measure what the user left open. A volume needs a camera under either model, and a floor."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur.imaging.arrays.types import result_dtype
from deblur.imaging.measure.borders import blank_planes
from deblur.imaging.measure.calibration import Calibration, Levels, Windows, under_gaussian_noise
from deblur.imaging.measure.camera import Camera, background
from deblur.imaging.measure.levels import DARKEST, identical_channels, normalised, value_range
from deblur.imaging.measure.noise_model import ChannelNoise, PhotonChannel, to_photons
from deblur.imaging.measure.psf_error import blockiness
from deblur.imaging.methods.photograph.bend import find_bend
from deblur.imaging.methods.settings import Settings
from deblur.imaging.methods.volume.floor import find_floor
from deblur.imaging.psf import Psf, extent
from deblur.imaging.psf.shake import is_shake

_EVEN_GROWTH = 0.25  # Gaussian noise is that of a camera whose variance grows only by this share.
_ASSUMED_GROWTH, _LEAST_CONTRAST = 2.0, 8  # The second is in deviations of the noise.
_UNDER_THE_DARKEST = 2.5
# How far a PSF from a camera's picture may misplace an edge, over its length, by confidence.
_GUESSED, _GUESSED_IF_LINEAR = ((0.5, 1), (0.11, 0.04)), ((0.8, 0.92), (0.09, 0))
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


def _for_a_volume(values: NDArray[Any], own: PhotonChannel, settings: Settings) -> PhotonChannel:
    if settings.model == "gaussian":
        own = _even(values, own.noise if settings.noise is None else settings.noise, _EVEN_GROWTH)
    own = _with_few_photons(values, own)
    if settings.method != "auto":
        return own
    counts = to_photons(values, own.camera)
    return replace(own, floor=find_floor(counts, settings.psf, own.floor, settings.volume_tuning))


def _looks_counted(psf: Psf, channel: Callable[[int], ChannelNoise], channels: int) -> bool:
    """Only the Gaussian model allows for the errors of a kernel of camera shake."""
    return not is_shake(psf) and channel(channels // 2).counts_photons()


def _photons(
    stack: NDArray[Any], settings: Settings, channel: Callable[[int], ChannelNoise]
) -> tuple[PhotonChannel, ...]:
    """Measure each channel's camera, unless the noise is taken for Gaussian."""
    psf, model = settings.psf, settings.model
    camera = None if settings.camera is None else Camera(*settings.camera)
    if psf.ndim == 3:
        blank = blank_planes(stack[0]) & (not settings.keep_bad_pixels)
        values = np.where(
            blank[..., None, None], np.nan, stack[0].astype(result_dtype(stack.dtype))
        )
        return (_for_a_volume(values, ChannelNoise(values, psf).measure(camera), settings),)
    if model == "gaussian" or (model == "auto" and not _looks_counted(psf, channel, len(stack))):
        return ()
    return tuple(channel(c).measure(camera) for c in range(len(stack)))


def _one_level(
    found: Levels, settings: Settings, measured: float | None, developed: bool
) -> Calibration:
    psf, confidence = settings.psf, settings.confidence
    guessed = confidence is not None
    own = under_gaussian_noise(found, psf, settings.noise, measured, developed, guessed)
    if confidence is None or settings.noise is not None or not (developed or len(found.unit) == 3):
        return own
    share = float(np.interp(confidence, *(_GUESSED if developed else _GUESSED_IF_LINEAR)))
    return replace(own, psf_error=max(own.psf_error, share * max(extent(psf))))


def _developed(
    found: Levels, settings: Settings, counted: Callable[[], bool]
) -> Calibration | None:
    """Return the calibration of a photograph that is a JPEG, or has a camera's tone curve."""
    if settings.tone_curve == "none" or settings.method != "auto" or settings.model == "photon":
        return None
    if settings.psf.ndim == 3 or not 0 <= found.offset < DARKEST * found.scale:
        return None
    jpeg = settings.lossy or blockiness(found.unit[len(found.unit) // 2], 75) > 0
    if not jpeg and len(found.unit) != 3:
        return None
    own = _one_level(found, settings, None, True)
    bend = find_bend(normalised(found.stack, own.offset, own.scale), settings, own, jpeg, counted)
    return replace(own, bend=bend) if bend or jpeg else None


def _calibrated(found: Levels, stepped: Levels, settings: Settings) -> Calibration:
    stack, colours = found.stack, (found.basis, found.faintness)
    channel = cache(lambda c: ChannelNoise(stack[c], settings.psf))

    def counted() -> bool:
        return bool(found.scale) and _looks_counted(settings.psf, channel, len(stack))

    if developed := _developed(stepped, settings, counted):
        return developed
    plain = Calibration(found.offset, found.scale, settings.noise or 0.0, 0.0, *colours)
    if not found.scale:
        return replace(plain, borders=found.borders)
    if photons := _photons(stack, settings, channel):
        noise = float(np.median([each.noise for each in photons]))
        model = "gaussian" if settings.model == "gaussian" else "photon"
        return replace(
            plain, noise=noise, photons=photons, borders=found.borders, noise_model=model
        )
    known = stepped is found and len(stack) == 1 and settings.noise is None
    measured = channel(0).typical() if known else None
    return _one_level(stepped, settings, measured, False)


def calibrate_group(windows: Windows, channels: tuple[int, ...], settings: Settings) -> Calibration:
    # A photograph may have flat parts, so its border must end in a step.
    rules = (None, None) if settings.keep_bad_pixels else (False, True)
    found, stepped = (windows.levels(channels, rule) for rule in rules)
    return replace(_calibrated(found, stepped, settings), channels=channels)


def calibrate(windows: Windows, settings: Settings) -> list[Calibration]:
    """Measure each group of channels that are restored together, the brightest group first."""
    every = tuple(range(len(windows.stack)))
    if settings.denoiser or identical_channels(windows.stack):
        joint = every
    else:
        joint = windows.alike if settings.method == "auto" and settings.psf.ndim == 2 else ()
    groups = [joint] * bool(joint) + [(c,) for c in every if c not in joint]
    found = [calibrate_group(windows, channels, settings) for channels in groups]
    return sorted(found, key=lambda each: -each.scale)
