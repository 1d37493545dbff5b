"""Bring a PSF to the pixels of a picture."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from deblur.imaging.psf.kernels import Psf


def _centre(psf: Psf, axis: int) -> float:
    """Return the index of the PSF's origin along an axis.

    That is size // 2, but optics programs centre an even size between its two middle samples.
    """
    size = psf.shape[axis]
    light = np.moveaxis(psf, axis, 0).reshape(size, -1).sum(axis=1) ** 2
    middle = light @ np.arange(size) / (light.sum() or 1)
    return (size - 1) / 2 if abs(middle - (size - 1) / 2) < 0.25 else size // 2


def _along(psf: Psf, axis: int, factor: float, gathers: bool) -> Psf:
    size, centre = psf.shape[axis], _centre(psf, axis)
    reach = max(math.ceil((max(centre, size - 1 - centre) + 0.5) / factor - 0.5), 0)
    places = centre + factor * np.arange(-reach, reach + 1)
    rim = [(int(other == axis),) * 2 for other in range(psf.ndim)]
    padded = np.pad(psf, rim)
    if not gathers:
        return CubicSpline(np.arange(-1, size + 1), padded, axis)(places.clip(-1, size))
    # The light up to each edge is known exactly, and a new pixel holds what lies between two.
    light = CubicSpline(np.arange(size + 2) - 0.5, np.cumsum(padded, axis), axis, "clamped")
    edges = np.append(places - factor / 2, places[-1] + factor / 2)
    return np.diff(light(edges.clip(-0.5, size - 0.5)), axis=axis)


def resample_psf(psf: Psf, factors: Sequence[float]) -> Psf:
    """Return the PSF on samples that are `factors` times as far apart, about the same origin.

    Along the last two axes a pixel gathers the light that falls on it. Along any others, such as
    depth, a plane is a sample at one position. The result is not normalised.
    """
    kernel = np.asarray(psf, np.float64)
    signed = bool((kernel < 0).any())
    for axis, factor in zip(range(kernel.ndim), factors, strict=True):
        if factor != 1:
            kernel = _along(kernel, axis, factor, gathers=axis >= kernel.ndim - 2)
    return kernel if signed else np.maximum(kernel, 0)
