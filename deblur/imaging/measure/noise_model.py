"""Decide once for a whole picture whether its noise is that of photons, and measure it if so.

The thresholds were chosen on generated pictures, telescope and microscope captures, and about fifty
photographs, none of which passes them.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur.imaging.arrays.holes import fill_missing
from deblur.imaging.arrays.types import Planes
from deblur.imaging.measure.borders import border_value, find_border, with_fringe
from deblur.imaging.measure.camera import Camera, background, read_variance
from deblur.imaging.measure.levels import ceiling, normalised, value_range
from deblur.imaging.measure.noise_curve import NoiseCurve, coarse_noise, is_skewed, noise_curve
from deblur.imaging.psf import Psf
from deblur.options.solver import NoiseModel

_LEAST_EVIDENCE = 30
_MOST_SCATTER, _MOST_TAILS = 0.35, 1.5
_MOST_COARSENESS = 6  # A camera's own processing leaves far less fine grain than this.
_MOST_TILT = 1.25
_CLEARLY_COARSE = 1.3
_SKY_CONTRAST = 10
_FEWEST_STARS = 3
_ASSUMED_SKY = 400  # Photons, where the picture does not show its gain.
_LEAST_NOISE = 1e-4  # As a share of the value range.
_FEWEST_PHOTONS, _MOST_PHOTONS = 0.05, 1e11
_HEADROOM = 1e4  # `normalised` takes values beyond 10⁸ for markers, and a star may count more.


def to_photons(values: NDArray[Any], camera: Camera) -> Planes:
    """Return the counts plus the read noise's variance: numbers that are their own variance."""
    return normalised(values, camera.zero, camera.gain * _HEADROOM) * np.float32(_HEADROOM)


@dataclass(frozen=True)
class PhotonChannel:
    camera: Camera
    floor: float
    """The count that the scene stays above, as `to_photons` gives it."""
    noise: float
    """The deviation at the median brightness, in the picture's units."""
    assumed: bool
    """Whether the gain is a guess, because only the sky's noise could be measured."""


class Findings(NamedTuple):
    photons: tuple[PhotonChannel, ...]
    """One for each channel, or none for Gaussian noise."""
    borders: tuple[float | None, ...]
    """For each channel, the value of its constant border."""
    eight_bit: bool


def is_eight_bit(values: NDArray[Any]) -> bool:
    """Whether the values could have come from 8 bits, whatever their type is now."""
    sample = values.reshape(-1)[:: values.size // 100_000 + 1]
    levels = np.unique(sample[np.isfinite(sample)]).astype(np.float64)
    # A few photons on a camera's offset have few levels too, but not those of a byte.
    counted = (np.diff(levels) == 1).any() and (levels[0] < 0 or levels[-1] > 255)
    return len(levels) <= 256 and not counted


def is_sky(unit: Planes) -> bool:
    """Whether a few things are far brighter than all else, as stars and beads are.

    Such a picture needs positivity and a layer of points, even if its noise does not show its gain.
    """
    # A hot pixel does not survive the minimum.
    solid = np.minimum(unit[..., :-1, :], unit[..., 1:, :])
    solid = np.minimum(solid[..., :-1], solid[..., 1:])
    seen = solid[np.isfinite(solid)]
    if seen.size < 1000:
        return False
    steps = np.abs(np.diff(unit[..., ::3, :]))
    steps = steps[np.isfinite(steps)]
    noise = float(np.minimum(steps, np.percentile(steps, 95)).mean()) / 1.1 if steps.size else 0
    low, middle, high, peak = np.percentile(seen, (0.5, 50, 97, 99.99))
    spread = max(high - middle, middle - low, noise)
    # On a sky that is nothing but noise, fainter stars are enough.
    contrast = _SKY_CONTRAST if high - low > 3.8 * noise else _SKY_CONTRAST / 3.5
    if not (noise > 0 and peak - middle > contrast * spread):
        return False
    # A photograph's lamps are few, or clipped.
    labels, count = ndimage.label(np.vstack(list(solid)) > middle + 0.7 * contrast * spread)
    saturated = np.vstack(list(solid)) >= ceiling(unit)
    clipped = len(np.unique(labels[saturated & (labels > 0)]))
    return bool(count - clipped >= max(_FEWEST_STARS, clipped))


def _on_a_background(unit: Planes) -> bool:
    """Whether the picture goes far above its median, and not below it."""
    smooth = ndimage.uniform_filter(fill_missing(unit), 5, axes=(-2, -1))
    dark, middle, bright = np.percentile(smooth, (1, 50, 99.9))
    return bool(bright - middle > 2.5 * (middle - dark))


def _is_white(curve: NoiseCurve) -> bool:
    return 0.9 < curve.tilt < 1.12


def _is_line(curve: NoiseCurve) -> bool:
    fits = curve.scatter < _MOST_SCATTER and curve.tails < _MOST_TAILS
    return fits and curve.gain > 0 and curve.evidence > _LEAST_EVIDENCE


class _ChannelNoise:
    """The measurements of one channel's windows."""

    def __init__(self, windows: NDArray[Any], psf: Psf, borders: bool) -> None:
        self.border = border_value(windows, stepped=False) if borders else None
        windows = without_border(windows, self.border)
        self._windows, self._psf = windows, psf
        self._offset, self._scale = value_range(windows)
        self._unit = normalised(windows, self._offset, self._scale or 1.0)
        clipped = self._unit >= ceiling(self._unit)
        self._curve = noise_curve(np.where(clipped, np.float32("nan"), self._unit), psf)

    def _rough_noise(self) -> tuple[float, float]:
        """Return a level and its variance, where there are too few pixels for a line."""
        seen = self._unit[np.isfinite(self._unit)]
        if seen.size < 3:
            return 0.0, _LEAST_NOISE**2
        bends = np.abs(np.diff(seen, 2)) / 6**0.5
        return float(np.median(seen)), max(float(np.median(bends)) / 0.6745, _LEAST_NOISE) ** 2

    def _line(self) -> tuple[float, float, float, bool]:
        """Return the gain, the zero, how coarse the noise is, and whether the gain is assumed."""
        curve, least = self._curve, _LEAST_NOISE**2
        dark, variance = (curve.dark, curve.dark_variance) if curve else self._rough_noise()
        coarseness = 1.0

        def coarsened(gain: float) -> float:
            if curve is None or _is_white(curve):
                return 1.0
            counts = (self._unit - np.float32(dark - variance / gain)) / np.float32(gain)
            found = coarse_noise(counts, self._psf)
            return found if found > _CLEARLY_COARSE else 1.0

        if curve and (_is_line(curve) or (curve.growth > 2 and curve.tails < 1.15)):
            coarseness = coarsened(curve.gain)
            return curve.gain * coarseness, dark - variance / curve.gain, coarseness, False
        if curve:
            coarseness = coarsened(np.sqrt(variance / _ASSUMED_SKY))
        variance = max(variance * coarseness, least)
        # Values that stay well above zero are taken to start there.
        above_zero = (dark + self._offset / (self._scale or 1.0)) / np.sqrt(variance)
        sky = min(above_zero, 100) ** 2 if above_zero > 3 else _ASSUMED_SKY
        lowest = (dark - float(np.nanmin(self._unit))) / np.sqrt(variance) if curve else 0
        if 0.05 < lowest < 2.5:  # With no lower tail, the lowest value is no photon at all.
            sky = lowest**2
        elif curve and curve.tails < 1.15 and curve.bright > dark:
            # The bright bins are sound, and the noise grows no faster than they allow.
            allowed = max(curve.growth - 1, 0) + 0.3
            sky = max(sky, min(((curve.bright - dark) / allowed) ** 2 / variance, 1e6))
        return np.sqrt(variance / sky), dark - np.sqrt(variance * sky), coarseness, True

    def counts_photons(self, eight_bit: bool) -> bool:
        curve = self._curve
        if curve is None:
            return False
        if _is_white(curve) and curve.tails < 1.15:
            flat = (curve.bright - curve.dark) ** 2 < curve.dark_variance
            if is_sky(self._unit) or (flat and is_skewed(self._unit)):
                return True
            swamped = (curve.bright - curve.dark) ** 2 < 100 * curve.dark_variance
            if swamped and not eight_bit and _on_a_background(self._unit):
                return True
        photons = (curve.bright - curve.dark) / curve.gain if curve.gain > 0 else np.inf
        straight = _is_line(curve) and curve.scatter < 0.1 and curve.evidence > 2 * _LEAST_EVIDENCE
        if eight_bit:
            # Gamma, clipped shadows and JPEG all bend a photograph's noise, so more is asked.
            steep = curve.growth > 3.5 and curve.evidence > _LEAST_EVIDENCE and curve.tails < 1.15
            grows = steep and photons < 400 and curve.scatter < 0.6
            grows |= straight and curve.growth > 2 and photons < 4000
        else:
            # Clipped shadows imitate a slow growth, and detail with no noise at all a steep one.
            grows = straight and curve.growth > 1.5 and photons < 30_000
            grows |= _is_line(curve) and curve.growth > 3 and photons < 3e6
            if _is_white(curve) and curve.scatter < 0.05 and ceiling(-self._unit) == np.inf:
                grows |= curve.evidence > _LEAST_EVIDENCE / 3 and photons < 30_000
        if grows and curve.tilt < _MOST_TILT and self._line()[2] < _MOST_COARSENESS:
            return True
        return not eight_bit and is_sky(self._unit)

    def _with_sky(self, camera: Camera) -> Camera:
        """Return a user's camera, with its offset lowered if a sky was subtracted since."""
        curve, scale = self._curve, self._scale or 1.0
        top = (self._offset + self._scale - camera.zero) / camera.gain
        span = self._scale / camera.gain
        if not top < _MOST_PHOTONS or 0 < span < _FEWEST_PHOTONS:
            raise ValueError(
                f"the camera ({camera}) does not fit this picture: its values would span "
                f"{span:.3g} photons, at a variance of {top:.3g}"
            )
        if curve is None:
            return camera
        level, variance = curve.dark * scale + self._offset, curve.dark_variance * scale * scale
        stated = camera.gain * (level - camera.zero)
        if stated > variance / 4:
            return camera
        return camera._replace(offset=camera.offset - (variance - stated) / camera.gain)

    def measure(self, camera: Camera | None) -> PhotonChannel:
        assumed = False
        if camera is None:
            gain, zero, _, assumed = self._line()
            scale = self._scale or 1.0
            gain, zero = float(gain * scale), float(zero * scale + self._offset)
            counts = to_photons(self._windows, Camera(gain, zero, 0))
            read = 0.0 if assumed else read_variance(counts)
            camera = Camera(gain, zero + gain * read, gain * read**0.5)
        else:
            camera = self._with_sky(camera)
            counts, read = to_photons(self._windows, camera), (camera.read_noise / camera.gain) ** 2
        seen = counts[np.isfinite(counts)]
        typical = max(np.median(seen), min(seen.mean(), 1), 0) if seen.size else 0
        floor = background(counts, read)
        return PhotonChannel(camera, floor, camera.gain * float(typical) ** 0.5, assumed)


def without_border(windows: NDArray[Any], value: float | None) -> NDArray[Any]:
    if value is None:
        return windows
    return np.where(with_fringe(find_border(windows, value)), np.nan, windows)


def examine(
    stack: NDArray[Any], psf: Psf, model: NoiseModel, camera: Camera | None, borders: bool = True
) -> Findings:
    """Examine (channels, windows, spatial axes). `borders` asks for constant ones to be found."""
    eight_bit = all(map(is_eight_bit, stack))
    if model != "gaussian":
        channel = cache(lambda c: _ChannelNoise(stack[c], psf, borders))
        # A photograph's channels agree, and one of them is quicker to ask.
        voters = [len(stack) // 2] if eight_bit else range(len(stack))
        votes = (channel(c).counts_photons(eight_bit) for c in voters)
        if model == "photon" or 2 * sum(votes) >= len(voters):
            channels = [channel(c) for c in range(len(stack))]
            measured = tuple(each.measure(camera) for each in channels)
            return Findings(measured, tuple(each.border for each in channels), eight_bit)
    wanted = borders and not eight_bit
    return Findings((), tuple(border_value(w, True) if wanted else None for w in stack), eight_bit)
