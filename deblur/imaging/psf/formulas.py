"""PSFs by formula."""

import math

import numpy as np
from scipy import special

from deblur import _checks
from deblur.imaging.psf.kernels import Psf

_BRIGHTEST_RIM = 100
_SUBSAMPLES = 16  # For each pixel, along a disk's rim.
_FIRST_ZERO = 3.8317059702075125  # Of the Bessel function J₁.
_MOFFAT_LOSS = 0.002  # The share of the light that may lie beyond the kernel,
_MOFFAT_REACH = 6  # which reaches at most this many FWHM.
_AIRY_REACH = 5.94  # To the seventh dark ring, in radii of the first.
_TYPICAL_BETA = 2.5


def gaussian_taps(sigma: float, size: int) -> Psf:
    """Sample a 1-D Gaussian at `size` points."""
    with np.errstate(over="ignore"):
        taps = np.exp(-0.5 * ((np.arange(size) - size // 2) / sigma) ** 2)
    return taps / taps.sum()


def gaussian_psf(sigma: float, size: int | None = None) -> Psf:
    """Return a Gaussian PSF.

    Parameters
    ----------
    sigma
        The standard deviation in pixels.
    size
        The side of the square kernel; by default it reaches 4 sigma from the centre.
    """
    _checks.positive("sigma", sigma)
    size = 2 * math.ceil(4 * sigma) + 1 if size is None else size
    if not 1 <= size < math.inf or size != int(size):
        raise ValueError(f"size must be a whole number above zero, not {size}")
    taps = gaussian_taps(sigma, int(size))
    return np.outer(taps, taps)


def _radii(reach: int) -> Psf:
    offsets = np.arange(-reach, reach + 1.0)
    return np.hypot(offsets[:, np.newaxis], offsets)


def moffat_reach(fwhm: float, beta: float = _TYPICAL_BETA) -> float:
    """Return how far from its centre `moffat_psf` reaches, once its arguments are checked."""
    _checks.positive("fwhm", fwhm)
    if not 1 < beta < math.inf:
        raise ValueError(f"beta must be a finite number above 1, not {beta}")
    growth = math.expm1(min(-math.log(_MOFFAT_LOSS) / (beta - 1), 50))
    return fwhm * min(math.sqrt(growth / math.expm1(math.log(2) / beta)) / 2, _MOFFAT_REACH)


def moffat_psf(fwhm: float, beta: float = _TYPICAL_BETA) -> Psf:
    """Return the PSF of a star seen through the air: (1 + r²/α²)^−β, at the pixels' centres.

    Parameters
    ----------
    fwhm
        The full width at half the maximum, in pixels.
    beta
        Above 1. A low one has wide wings, and a high one is nearly Gaussian.
    """
    radii = _radii(math.ceil(moffat_reach(fwhm, beta)))
    with np.errstate(over="ignore"):
        psf = np.exp(-beta * np.log1p(math.expm1(math.log(2) / beta) * (2 * radii / fwhm) ** 2))
    return psf / psf.sum()


def airy_reach(radius: float) -> float:
    """Return how far from its centre `airy_psf` reaches, once its argument is checked."""
    _checks.positive("radius", radius)
    return _AIRY_REACH * radius


def airy_psf(radius: float) -> Psf:
    """Return the PSF of a perfect round aperture, at the pixels' centres.

    `radius` is that of the first dark ring in pixels: 0.61 wavelength / NA, or 1.22 wavelength ·
    f-number, over the pixel's size.
    """
    phase = _radii(math.ceil(airy_reach(radius))) * (_FIRST_ZERO / max(radius, 1e-6))
    psf = np.divide(2 * special.j1(phase), phase, out=np.ones_like(phase), where=phase > 0) ** 2
    return psf / psf.sum()


def disk_psf(radius: float, rim: float = 0.0) -> Psf:
    """Return the PSF of a lens out of focus: each pixel's share of a disk, radius in pixels.

    Its brightness is 1 + rim · (r / radius)⁴. A real lens often has a bright rim.
    """
    _checks.positive("radius", radius)
    if not -1 < rim <= _BRIGHTEST_RIM:
        raise ValueError(f"rim must be above -1 and at most {_BRIGHTEST_RIM}, not {rim:g}")
    reach = math.ceil(radius - 0.5)
    if reach == 0:
        return np.ones((1, 1))
    offsets = np.arange(-reach, reach + 1)
    cover = np.zeros((offsets.size, offsets.size))
    for shift in (np.arange(_SUBSAMPLES) + 0.5) / _SUBSAMPLES - 0.5:
        half_chord = np.sqrt(np.maximum(radius**2 - (offsets + shift) ** 2, 0))[:, np.newaxis]
        overlap = np.minimum(offsets + 0.5, half_chord) - np.maximum(offsets - 0.5, -half_chord)
        cover += np.maximum(overlap, 0)
    squares = np.minimum(np.add.outer(offsets**2, offsets**2) / radius**2, 1)
    cover = (cover + cover.T) * (1 + rim * squares**2)
    return cover / cover.sum()


def motion_psf(length: float, angle: float = 0.0) -> Psf:
    """Return the PSF of a straight motion at constant speed.

    Parameters
    ----------
    length
        In pixels. A horizontal motion of odd length n is n equal taps.
    angle
        Degrees anticlockwise from the horizontal, as the picture is displayed.
    """
    _checks.positive("length", length)
    if not math.isfinite(angle):
        raise ValueError(f"angle must be finite, not {angle}")
    rise, run = -math.sin(math.radians(angle % 180)), math.cos(math.radians(angle % 180))
    # The line is cut where it leaves each pixel along its main axis, and anti-aliased across it.
    major, minor = sorted((rise, run), key=abs, reverse=True)
    half = length * abs(major) / 2
    reach = math.ceil(half - 0.5 - 1e-9)
    along = np.arange(-reach, reach + 1)
    first, last = np.maximum(along - 0.5, -half), np.minimum(along + 0.5, half)
    shares = np.maximum(last - first, 1e-300)
    across = (first + last) / 2 * minor / major
    side = math.ceil(np.abs(across).max() - 1e-9)
    psf = shares * np.maximum(1 - np.abs(np.arange(-side, side + 1)[:, np.newaxis] - across), 0)
    return np.ascontiguousarray(psf if major == run else psf.T) / psf.sum()
