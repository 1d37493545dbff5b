"""Whether a channel's noise is that of photons, and the camera that would give it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur.imaging.arrays.holes import fill_missing
from deblur.imaging.arrays.types import Planes
from deblur.imaging.measure.camera import Camera, background, read_variance
from deblur.imaging.measure.levels import normalised, value_range
from deblur.imaging.measure.noise import measure_noise
from deblur.imaging.measure.peaks import sky_cell
from deblur.imaging.measure.psf_error import blockiness
from deblur.imaging.psf import Psf
from deblur.imaging.psf.shake import is_irregular

_GROWTH = 2.2  # Of the variance over the picture's range. Below it one level of noise does as well.
_FAINT, _SPARSE = 8, 2  # A range in deviations; and how much further it goes up than down.
_BLANK = 5  # The darker half of a picture is background if it spans fewer deviations.
_FRAME, _EMPTY = 5, 50  # Likewise, beyond a dark photograph; and for a thing on an empty sky.
_IMPOSSIBLE = 4  # Deviations under a camera's offset.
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


class ChannelNoise:
    """The noise of one channel's windows."""

    def __init__(self, windows: NDArray[Any], psf: Psf) -> None:
        self._windows, (self._offset, scale) = windows, value_range(windows)
        self._scale = scale or 1.0
        self._unit = normalised(windows, self._offset, self._scale)
        self._noise, self._irregular = measure_noise(self._unit, psf), is_irregular(psf)

    @property
    def finest(self) -> float:
        return self._noise.finest

    def typical(self) -> float:
        """As `noise_sigma`, as a share of the range."""
        return self._noise.sigma(float(np.nanpercentile(self._unit, 75)))

    @cached_property
    def _levels(self) -> tuple[float, float, float]:
        """The median, and how far the smoothed picture goes above it and below it."""
        smooth = ndimage.uniform_filter(fill_missing(self._unit), (1, 5, 5))
        dark, middle, bright = np.percentile(smooth, (1, 50, 99.9))
        return middle, bright - middle, middle - dark

    def counts_photons(self) -> bool:
        """Stars, planets and faint things need its floor, even if their noise is even."""
        noise, (middle, above, below) = self._noise, self._levels
        counted = noise.sigma(noise.bright) ** 2 > _GROWTH * noise.variance
        if above > _SPARSE * (1 + self._irregular) * below:  # Bright things on a background.
            counted |= above < _FAINT * noise.sigma(middle)
        elif self._irregular or (noise.assumed and noise.quantised):
            counted = False  # Only the Gaussian model allows for the errors of such a PSF.
        # What was saved as a JPEG is not linear. Unlike rows of stars, its blocks are all over.
        return bool(
            counted or sky_cell(self._unit[:: len(self._unit) // 6 + 1])
        ) and not blockiness(self._unit, 75)

    def is_a_frame(self) -> bool:
        """Whether it comes from a telescope or microscope, and is not merely a dark photograph."""
        middle, above, below = self._levels
        blank = below < _BLANK * self._noise.sigma(middle)
        least = _EMPTY if self._noise.assumed else _SPARSE if blank else _FRAME
        return bool(above > least * below and self.counts_photons())

    def _with_sky(self, camera: Camera) -> Camera:
        """Return a user's camera. If a sky was subtracted since, its offset is lowered to match."""
        top = (self._offset + self._scale - camera.zero) / camera.gain
        span = self._scale / camera.gain
        if not top < _MOST_PHOTONS or span < _FEWEST_PHOTONS:
            raise ValueError(
                f"the camera ({camera}) does not fit this picture: its values would span "
                f"{span:.3g} photons, at a variance of {top:.3g}"
            )
        if self._offset > camera.offset - _IMPOSSIBLE * np.hypot(camera.gain, camera.read_noise):
            return camera
        level = self._noise.dark * self._scale + self._offset
        zero = level - self._noise.variance * self._scale**2 / camera.gain
        return camera._replace(offset=camera.offset + min(zero - camera.zero, 0))

    def measure(self, given: Camera | None) -> PhotonChannel:
        noise = self._noise
        if given is None:
            gain = noise.gain * self._scale
            zero = (noise.dark - noise.variance / noise.gain) * self._scale + self._offset
            counts = to_photons(self._windows, Camera(gain, zero, 0))
            read = 0.0 if noise.assumed else read_variance(counts)
            camera = Camera(gain, zero + gain * read, gain * read**0.5)
        else:
            camera = self._with_sky(given)
            counts, read = to_photons(self._windows, camera), (camera.read_noise / camera.gain) ** 2
        seen = counts[np.isfinite(counts)]
        typical = max(np.median(seen), min(seen.mean(), 1), 0) if seen.size else 0
        level, assumed = camera.gain * float(typical) ** 0.5, noise.assumed and given is None
        return PhotonChannel(camera, background(counts, read), level, assumed)
