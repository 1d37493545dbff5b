"""A picture in grey at any scale, and the part of it that says most about its blur."""

import math

import numpy as np
from scipy import ndimage

from deblur.imaging.arrays.holes import smoothly_filled
from deblur.imaging.arrays.resampling import binned, resampled
from deblur.imaging.arrays.types import Planes, Source
from deblur.imaging.measure.borders import border_value, without_border
from deblur.imaging.measure.levels import DARKEST, value_range
from deblur.imaging.measure.psf_error import blockiness

_LUMA = np.array([0.299, 0.587, 0.114])  # The mix that JPEG stores at full resolution.
_LONGEST_READ = 9000  # Pixels along each axis. Of a larger picture only the middle is read.
_STRIP = 2**20  # Pixels read at once.
# A JPEG's values are raised to this power. Wholly linear, its brightest edges would decide alone.
_HALF_LINEAR = 1.5
_OVERVIEW = 320  # Regions are compared on a copy with at most this many pixels a side.
_LEAST_SHRUNKEN = 560  # A picture is not shrunk below this many pixels, whatever its detail.
# An octave is empty unless its detail exceeds these shares of its noise, and of a coarser one's.
_OVER_NOISE, _OVER_COARSE = 0.7, 0.005


def _read_grey(source: Source) -> tuple[Planes, float]:
    """Return the brightness with a range of about 1 and NaN for none, and what was zero in it."""
    channels, *shape = source.shape
    rows, columns = (min(size, _LONGEST_READ) for size in shape)
    top, left = (shape[0] - rows) // 2, (shape[1] - columns) // 2
    mix = _LUMA if channels == 3 else np.full(channels, 1 / channels)
    grey, step = np.empty((rows, columns), np.float32), max(_STRIP // columns, 1)
    first = None
    with np.errstate(invalid="ignore", over="ignore"):
        for start in range(0, rows, step):
            down = slice(top + start, top + min(start + step, rows))
            strip = np.asarray(source[slice(None), down, slice(left, left + columns)])
            strip = np.einsum("c,cyx->yx", mix, strip)
            # Single precision holds any picture once its rough level and scale are taken out.
            if first is None and np.isfinite(strip).any():
                level, contrast = value_range(strip[:, :: max(columns // 256, 1)])
                first = level, contrast or abs(level) or 1.0
            grey[start : start + step] = (strip - first[0]) / first[1] if first else np.nan
        grey[np.isinf(grey)] = np.nan
        grey = without_border(grey, border_value(grey, stepped=True))  # Its step was not blurred.
        stride = max(math.isqrt(grey.size // 250_000), 1)
        offset, scale = value_range(grey[::stride, ::stride])
        grey -= offset
        grey /= scale or 1.0
    black = ((-first[0] / first[1] if first else 0) - offset) / (scale or 1.0)
    # Hot pixels and markers must not outweigh the scene.
    return np.clip(grey, -1, 4, out=grey), black


def _finest_octave(window: Planes) -> tuple[float, float]:
    """Return the power that edges add to the finest octave, and its power where there are none."""
    power = binned(ndimage.laplace(window)[1:-1, 1:-1] ** 2, 16)
    edges = binned(ndimage.gaussian_gradient_magnitude(window, 2)[1:-1, 1:-1] ** 2, 16)
    low, high = np.percentile(edges, (30, 95))
    calm = float(power[edges <= low].mean())
    return float(power[edges >= high].mean()) - calm, calm


class Pyramid:
    """Scales are pixels of a copy for each pixel of the picture, so they are at most 1.

    Values that are known to be `linear` get no allowance for a JPEG's tone curve.
    """

    def __init__(self, source: Source, linear: bool = False) -> None:
        grey, self._black = _read_grey(source)
        self._octaves, self.shape = [grey := smoothly_filled(grey)], grey.shape
        middle = grey[*(slice(max(n // 2 - _OVERVIEW, 0), n // 2 + _OVERVIEW) for n in grey.shape)]
        may_be_curved = not linear and -DARKEST < self._black <= 0
        self.is_jpeg = may_be_curved and blockiness(middle[np.newaxis], 75) > 0
        self._power = _HALF_LINEAR if self.is_jpeg else 1.0
        if self.is_jpeg:
            grey -= self._black
            np.power(np.maximum(grey, 0, out=grey), self._power, out=grey)
            grey /= (1 - self._black) ** self._power - (-self._black) ** self._power
            self._black = 0.0
        while max(self._octaves[-1].shape) > _OVERVIEW and min(self._octaves[-1].shape) >= 16:
            self._octaves.append(binned(self._octaves[-1], 2))
        down, across = np.gradient(self._octaves[-1])
        size = np.hypot(down, across)
        # Many edges count for more than a few strong ones.
        self._tensor = np.stack((down**2, across**2, down * across)) / (size + size.mean() + 1e-12)

    def _corner(self, sides: list[float]) -> tuple[float, ...]:
        """Place a window where edges run in every direction. The middle is preferred."""
        overview = self._tensor.shape[1:]
        box = [
            max(round(s / n * m), 1) for s, n, m in zip(sides, self.shape, overview, strict=True)
        ]
        a, b, c = ndimage.uniform_filter(self._tensor, (1, *box))
        richness = a + b - np.hypot(a - b, 2 * c)
        richness = richness[
            tuple(slice(w // 2, w // 2 + m - w + 1) for w, m in zip(box, overview, strict=True))
        ]
        offsets = [
            (np.arange(n) - (n - 1) / 2) / m for n, m in zip(richness.shape, overview, strict=True)
        ]
        score = (richness + 1e-12) / (1 + 4 * np.add.outer(offsets[0] ** 2, offsets[1] ** 2))
        best = np.unravel_index(score.argmax(), score.shape)
        return tuple(
            float(min(at * n / m, n - side))
            for at, n, m, side in zip(best, self.shape, overview, sides, strict=True)
        )

    def window(self, scale: float, side: int) -> Planes:
        """Return about `side`² pixels of the copy at this scale, or all of it if it is smaller."""
        whole = [max(int(size * scale), 1) for size in self.shape]
        reach = max(side, side**2 // min(whole))
        shape = tuple(
            size if math.prod(whole) <= 1.2 * side**2 else min(size, reach) for size in whole
        )
        corner = self._corner([size / scale for size in shape])
        if scale == 1:
            top, left = (int(start) for start in corner)
            return self._octaves[0][top : top + shape[0], left : left + shape[1]].copy()
        # Binning aliases a little, so the last halving is left to a better filter.
        octave = min(max(int(-math.log2(scale) + 1e-9) - 1, 0), len(self._octaves) - 1)
        plane, start = self._octaves[octave], [max(at / 2**octave, 0) for at in corner]
        near = tuple(
            slice(max(int(at) - 16, 0), int(at + size / scale / 2**octave) + 16)
            for at, size in zip(start, shape, strict=True)
        )
        inside = tuple(at - part.start for at, part in zip(start, near, strict=True))
        return resampled(plane[near], scale * 2**octave, shape, inside)

    def recorded(self, scale: float, side: int) -> Planes:
        """Return a `window` in proportion to the picture's own values."""
        window = self.window(scale, side) - np.float32(self._black)
        return np.maximum(window, 0) ** (1 / self._power) if self.is_jpeg else window

    def finest_scale(self) -> float:
        """Return the scale beyond which the picture holds only noise."""
        scale = 1.0
        while math.sqrt(math.prod(self.shape)) * scale / 2 >= _LEAST_SHRUNKEN:
            detail, noise = _finest_octave(self.recorded(scale, 768))
            coarse, _ = _finest_octave(self.recorded(scale / 4, 384))
            if detail > max(_OVER_NOISE * noise, _OVER_COARSE * coarse):
                break
            scale /= 2
        return scale
