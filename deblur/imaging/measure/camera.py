"""A camera that counts photons, and what a picture's darkest parts say of it."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from deblur.imaging.arrays.holes import fill_missing
from deblur.imaging.arrays.types import Planes

_ZERO_ERROR, _FEW_PIXELS = 0.4, 15_000  # A share of the dark level, in a picture this small.
_MOST_UNLIT = 25  # Photons.
_MOST_PIXELS, _FEWEST_PIXELS = 420_000, 80


class Camera(NamedTuple):
    """A picture's values are ``gain * photons + offset``, plus Gaussian read noise.

    Attributes
    ----------
    gain
        The picture's units for each photon (electron).
    offset
        The value of no light. It is negative if a sky was subtracted.
    read_noise
        The standard deviation with no light, in the picture's units.
    """

    gain: float
    offset: float
    read_noise: float

    @property
    def zero(self) -> float:
        """The level at which the variance, gain · (level − zero), would vanish."""
        return self.offset - self.read_noise * (self.read_noise / self.gain)

    def __str__(self) -> str:
        return f"gain {self.gain:.3g}, offset {self.offset:.4g}, read noise {self.read_noise:.3g}"


def _means(counts: Planes, *sides: int) -> list[Planes]:
    """Return the means of squares with these sides, around some of the observed pixels."""
    planes = counts.reshape(-1, *counts.shape[-2:])
    planes = planes[:: -(-planes.size // _MOST_PIXELS)]
    filled, seen = fill_missing(planes), np.isfinite(planes)
    seen[:, :3] = seen[:, -3:] = seen[..., :3] = seen[..., -3:] = False
    return [ndimage.uniform_filter(filled, (1, side, side))[seen] for side in sides]


def read_variance(counts: Planes) -> float:
    """Return how much of the darkest pixels' variance is clearly not that of photons.

    The line cannot tell read noise from a faint sky, but only photons skew the noise.
    """
    own, near, wide = _means(counts, 1, 3, 7)
    near, around = 9 * near, 49 * wide - 9 * near
    if own.size == 0:
        return 0.0
    dark = around <= np.percentile(around, 25)
    level = max(float(own[dark].mean()), 0.0)
    lone = (own[dark] - (near[dark] - own[dark]) / 8).astype(np.float64)
    lone = lone[np.abs(lone) < 6 * np.sqrt(level) + 3]
    if lone.size < _FEWEST_PIXELS:
        return 0.0
    lone -= lone.mean()
    cubes, detail = lone**3, max(np.mean(lone**2) * 8 / 9 - 1.05 * level, 0)
    stderr = 3 * cubes.std() / np.sqrt(lone.size) + 4 * detail**1.5
    stderr *= min(stderr / (0.15 * level + 1e-9), 1) ** 2  # A clear answer needs no caution.
    darkest = np.percentile(around, 1) / 40 + np.sqrt(level) / 3
    return float(np.clip(level - cubes.mean() * 64 / 63 - stderr, 0, max(min(level, darkest), 0)))


def background(counts: Planes, unlit: float) -> float:
    """Return a count that the scene stays above: its background if that is flat, or else less.

    `unlit` is the count of no light. It may be wrong, so it gives way to the picture, and the
    result may be negative.
    """
    (means,) = _means(counts, 7)
    if means.size == 0:
        return 0.0
    darkest, dark, middle = np.percentile(means, (1, 10, 50))
    noise = np.sqrt(max(dark, 0)) / 7
    unevenness = max(dark - darkest - 1.2 * noise, 0)
    flat = min(darkest + 1.2 * noise, middle)
    # Far from the darkest pixels, the line's zero is itself unsure.
    stderr = _ZERO_ERROR * min(max(_FEW_PIXELS / means.size, 0.25), 1)
    zero = min(unlit, flat, _MOST_UNLIT) - max(stderr * dark - _MOST_UNLIT, 0)
    return float(max(flat - 4 * unevenness, zero))
