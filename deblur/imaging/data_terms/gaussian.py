"""Gaussian noise: f(u) = Σ (u − data)² / (2 variance), over the pixels that were observed.

The variance is in units of the noise's. A clipped pixel says only that the light was at least that
bright, so it costs nothing when u is brighter.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy import float32 as single
from scipy import ndimage

from deblur._jit import simd_kernel
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Planes

_SLOPE_SIGMA, _SLOPE_WINDOW = 1, 5  # Pixels: slopes are smoothed, then their squares averaged.


@simd_kernel
def _prox(
    blurred: Planes,
    dual: Planes,
    data: Planes,
    variance: Planes,
    basis: Planes,
    ceilings: Planes,
    rho: float,
    top: int,
    end: int,
) -> None:
    """Take the prox of the data term, and overwrite `blurred` with the result minus the dual."""
    channels, _, width = blurred.shape
    light, trust = np.empty((channels, width), single), np.empty(width, single)
    for y in range(top, end):
        for c in range(channels):  # Pixels are missing or clipped in the file's own channels.
            if c < len(variance):
                for i in range(width):
                    trust[i] = single(1) / (single(1) + single(rho) * variance[c, y, i])
            row, seen, duals, ceiling = light[c], data[c, y], dual[c, y], ceilings[c]
            row[:] = 0
            for k in range(channels):
                source, weight = blurred[k, y], basis[k, c]
                for i in range(width):
                    row[i] += weight * source[i]
            for i in range(width):
                value = row[i] + duals[i]
                excess = value - seen[i]
                counts = (excess <= 0) | ((excess > 0) & (seen[i] < ceiling))  # Not NaN.
                duals[i] = trust[i] * excess if counts else single(0)
                row[i] = value - single(2) * duals[i]
        for k in range(channels):
            target = blurred[k, y]
            target[:] = 0
            for c in range(channels):
                row, weight = light[c], basis[k, c]
                for i in range(width):
                    target[i] += weight * row[i]


def variance_with_psf_error(brightness: Planes, psf_error: float) -> Planes:
    """Return each pixel's variance, 1 + (psf_error · slope)², with the error in pixels / noise.

    A wrong PSF errs where the picture is steep, and a long one echoes that error across the frame.
    """
    variance = np.ones(brightness.shape, np.float32)
    if psf_error:
        down, across = np.gradient(ndimage.gaussian_filter(brightness, _SLOPE_SIGMA))
        variance += psf_error**2 * ndimage.uniform_filter(down**2 + across**2, _SLOPE_WINDOW)
    return variance


@dataclass(frozen=True, eq=False)
class GaussianTerm:
    """A `ProximalTerm`. A value at its channel's ceiling is clipped."""

    data: Planes
    variance: Planes
    """One plane for each channel, or one for all. It and the data may change between steps."""
    basis: Planes
    ceilings: Planes
    threads: ThreadPool

    def prox(self, blurred: Planes, dual: Planes, rho: float) -> None:
        fixed = self.data, self.variance, self.basis, self.ceilings
        self.threads.bands(partial(_prox, blurred, dual, *fixed, rho), blurred.shape[1])
