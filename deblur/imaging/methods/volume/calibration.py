"""What is decided once for a whole volume, so that its blocks match: the camera and the floor."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur.imaging.arrays.types import Mask, Planes, result_dtype
from deblur.imaging.measure.calibration import Calibration, Windows
from deblur.imaging.measure.camera import Camera, background
from deblur.imaging.measure.levels import value_range
from deblur.imaging.measure.noise_model import (
    NoiseModel,
    PhotonChannel,
    examine,
    to_photons,
    without_border,
)
from deblur.imaging.methods.volume.floor import find_floor
from deblur.imaging.methods.volume.tuning import VolumeTuning
from deblur.imaging.psf import Psf

_EVEN_GROWTH = 0.25  # Gaussian noise is that of a camera whose variance grows only by this share.
_ROUNDING, _COARSE_GAIN = 1 / 6, 0.5  # The variance of a value between two levels; levels a photon.
_ASSUMED_GROWTH, _LEAST_CONTRAST = 2.0, 8  # The second is in deviations of the noise.
_UNDER_THE_DARKEST = 2.5
_LEAST_NOISE = 1e-3  # As a share of the value range.


def counts_of(values: NDArray[Any], camera: Camera) -> Planes:
    """Convert a plane at a time, which spares a copy of the volume in double precision."""
    counts = np.empty(values.shape, np.float32)
    for at in np.ndindex(values.shape[:-2]):
        counts[at] = to_photons(values[at], camera)
    return counts


def blank_planes(values: NDArray[Any]) -> Mask:
    """Return which planes are one value that is darker than the rest, as registration leaves."""
    flat = (values == values[..., :1, :1]).all(axis=(-2, -1))
    others = values[~flat][:, ::2, ::2] if flat.any() else np.empty(0)
    others = others[np.isfinite(others)].astype(np.float64)
    return flat & (values[..., 0, 0] < (np.percentile(others, 0.1) if others.size else -np.inf))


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
    return PhotonChannel(camera, background(counts_of(windows, camera), 0), noise, False)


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


def _with_floor(
    windows: NDArray[Any], own: PhotonChannel, psf: Psf, tuning: VolumeTuning
) -> PhotonChannel:
    return replace(own, floor=find_floor(counts_of(windows, own.camera), psf, own.floor, tuning))


def calibrate_volume(
    survey: Windows,
    psf: Psf,
    noise: float | None,
    model: NoiseModel,
    camera: Camera | None,
    keep_bad_pixels: bool,
    tuning: VolumeTuning,
) -> Calibration:
    """Measure a volume from its `window_slices`. Its noise is that of photons unless told."""
    stack, grey = survey.stack, survey.grey
    blank = np.array([blank_planes(values) for values in stack]) & (not keep_bad_pixels)
    if blank.any() or stack.dtype == bool:
        stack = stack.astype(result_dtype(stack.dtype))
        stack[blank] = np.nan
    channels, (offset, scale) = len(stack), value_range(stack)
    basis, faintness = np.eye(channels, dtype=np.float32), np.ones(channels, np.float32)
    calibration = Calibration(offset, scale, noise or 0.0, 0.0, basis, faintness, grey)
    if scale == 0:
        return calibration
    measured, borders, _ = examine(stack, psf, "photon", camera, not keep_bad_pixels)
    if model == "gaussian":
        measured = tuple(
            _even(values, own.noise if noise is None else noise, _EVEN_GROWTH)
            for values, own in zip(stack, measured, strict=True)
        )
    else:
        measured = tuple(map(_with_few_photons, stack, measured))
    measured = tuple(
        _with_floor(without_border(values, border), _with_rounding(values, own), psf, tuning)
        for values, border, own in zip(stack, borders, measured, strict=True)
    )
    level = float(np.median([channel.noise for channel in measured]))
    photons = () if model == "gaussian" else measured
    return replace(calibration, noise=level, photons=photons, borders=borders, volumes=measured)
