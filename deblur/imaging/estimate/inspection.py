"""What a picture shows before any PSF is fitted: whether it has edges, and how crisp they are."""

from typing import NamedTuple, Self

import numpy as np
from scipy import fft, ndimage

from deblur.imaging.arrays.resampling import binned
from deblur.imaging.arrays.types import Planes
from deblur.imaging.estimate.candidates import WINDOW
from deblur.imaging.estimate.contrast import evened
from deblur.imaging.estimate.pyramid import Pyramid
from deblur.imaging.measure.noise import finest_sigma

_FINE, _COARSE = 0.7, 2.8  # Pixels: the two widths at which edges are compared.
_DARK, _LAMP = 0.4, 40  # The share of the range that most of it stays under; and clipped pixels.
_FRAMES_MOST = 1.9  # What looks crisper than this in a frame is its noise.
_PART = 40  # Pixels.
_LONGEST_ECHO = 12  # On a copy of half the size.


def has_edges(picture: Planes) -> bool:
    """Whether every direction has detail above the noise. Blur along a line is invisible."""
    width = 3
    slopes = np.array(np.gradient(ndimage.gaussian_filter(picture.astype(np.float64), width)))
    of_noise = finest_sigma(picture[np.newaxis], np.ones((1, 1))) ** 2 / (8 * np.pi * width**4)
    return bool(np.linalg.eigvalsh(np.cov(slopes.reshape(2, -1)))[0] > max(2 * of_noise, 1e-8))


def _crispness(picture: Planes) -> float:
    """Return how much steeper the edges are close up than from afar, in the softest direction.

    It is 1 for edges far wider than a pixel, and about 3 for perfect steps.
    """
    picture = evened(picture, 24, 70)
    fine, coarse = (np.gradient(ndimage.gaussian_filter(picture, w)) for w in (_FINE, _COARSE))
    ratios = []
    for angle in np.linspace(0, np.pi, 8, endpoint=False):
        near, far = (
            np.abs(down[::2, ::2] * np.sin(angle) + across[::2, ::2] * np.cos(angle))
            for down, across in (fine, coarse)
        )
        edges = far >= np.percentile(far, 97)
        ratios.append(np.percentile(near[edges], 75) / (far[edges].mean() + 1e-12))
    return float(max(min(ratios), 1))


def _crispest(picture: Planes) -> float:
    """Return the `_crispness` of the crispest parts, such as a subject on a soft background."""
    picture, ratios = evened(picture, 24, 90), []
    slopes = [np.gradient(ndimage.gaussian_filter(picture, w)) for w in (_FINE, _COARSE)]
    for angle in np.linspace(0, np.pi, 4, endpoint=False):
        near, far = (
            binned(np.square(np.square(down * np.sin(angle) + across * np.cos(angle))), _PART)
            for down, across in slopes
        )
        ratios.append((near / (far + far.mean() / 3 + 1e-20)) ** 0.25)
    return float(np.percentile(np.min(ratios, axis=0).clip(1), 95))


def _repetition(picture: Planes) -> float:
    """Return how well the picture's corners match a shifted copy, as a facade's windows do.

    It is a correlation, so 1 at the most. A shake echoes edges too, but only within its own length.
    """
    twist = ndimage.gaussian_filter(binned(picture, 2), 1.5, order=1)
    shape = tuple(fft.next_fast_len(2 * size, real=True) for size in twist.shape)
    lags = fft.irfft2(np.abs(fft.rfft2(twist, shape)) ** 2, shape)
    distance = np.hypot(*np.meshgrid(*(fft.fftfreq(n, 1 / n) for n in shape), indexing="ij"))
    return float(np.max(lags, where=distance > _LONGEST_ECHO, initial=0) / (lags[0, 0] + 1e-20))


class Appearance(NamedTuple):
    crispness: float
    crispest: float
    repetition: float
    lamps: bool
    """Whether it is dark but for clipped lights, whose outlines are crisp under any blur."""
    side: int
    """The picture's shorter one."""
    frame: bool
    """Whether it comes from a telescope or a microscope."""

    @classmethod
    def of(cls, pyramid: Pyramid, scale: float, frame: bool) -> Self:
        window = pyramid.window(scale, WINDOW)
        most = _FRAMES_MOST if frame else np.inf
        measures = min(_crispness(window), most), min(_crispest(window), most), _repetition(window)
        low, most, top = np.percentile(window, (1, 80, 100))
        lamps = most - low < _DARK * (top - low) and np.sum(window > 0.97 * top) > _LAMP
        return cls(*measures, bool(lamps), min(pyramid.shape), frame)
