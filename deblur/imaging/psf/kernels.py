"""What is done with any PSF."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, ndimage

Psf = NDArray[np.float64]

_EMPTY = 1e-5  # A surround with less than this share of the light is empty.
_FINE = 8  # Samples a pixel, for measuring an area.


def _profile(psf: Psf, axis: int) -> Psf:
    """Return how much light lies at each position along one axis."""
    return np.abs(psf).sum(axis=tuple(other for other in range(psf.ndim) if other != axis))


def prepare_psf(psf: ArrayLike, ndim: int = 2) -> Psf:
    """Check a PSF, scale it to sum 1, and trim its empty surround to odd sides about its centre."""
    array = np.asarray(psf)
    if array.dtype.kind not in "biuf" or array.ndim != ndim or array.size == 0:
        found = f"{array.dtype} with shape {array.shape}"
        raise ValueError(f"the PSF must be a {ndim}-D array of real numbers, not {found}")
    kernel = array.astype(np.float64)
    if not np.isfinite(kernel).all():
        raise ValueError("the PSF has values that are not finite (NaN or infinity)")
    if not kernel.any():
        raise ValueError("the PSF is all zero")
    kernel /= np.abs(kernel).max()
    if kernel.sum() <= 1e-3 * np.abs(kernel).sum():
        raise ValueError("the PSF must have a positive sum")
    kernel = np.pad(kernel, [(0, 1 - size % 2) for size in kernel.shape])
    for axis, size in enumerate(kernel.shape):
        light, centre = _profile(kernel, axis), size // 2
        outside = np.cumsum(light[:centre] + light[:centre:-1])
        cut = int(np.searchsorted(outside, _EMPTY * light.sum()))
        kernel = kernel[(slice(None),) * axis + (slice(cut, size - cut),)]
    return np.ascontiguousarray(kernel / kernel.sum())


def transfer_function(psf: NDArray[np.floating], shape: tuple[int, ...]) -> NDArray[Any]:
    """Return the real FFT of the PSF, centred on the origin of a periodic picture of this shape."""
    wrapped = np.zeros(shape, psf.dtype)
    places = [(np.arange(n) - n // 2) % size for n, size in zip(psf.shape, shape, strict=True)]
    np.add.at(wrapped, np.ix_(*places), psf)
    return fft.rfftn(wrapped)


def extent(psf: Psf) -> tuple[int, ...]:
    """Return the length along each axis that holds 99% of the PSF's light."""
    shares = (np.cumsum(_profile(psf, axis)) / np.abs(psf).sum() for axis in range(psf.ndim))
    return tuple(int(np.ptp(np.searchsorted(share, (0.005, 0.995)))) + 1 for share in shares)


def sharpest_plane(psf: Psf) -> int:
    """Return the index of the plane in focus."""
    return int(np.einsum("zyx,zyx->z", psf, psf).argmax())


def half_widths(psf: Psf) -> NDArray[np.float64]:
    """Return half the width at half the maximum along each axis through the peak, in pixels."""
    peak, widths = tuple(map(int, np.unravel_index(np.argmax(psf), psf.shape))), np.zeros(psf.ndim)
    for axis, centre in enumerate(peak):
        line = np.pad(np.moveaxis(psf, axis, -1)[*peak[:axis], *peak[axis + 1 :]] / psf[peak], 1)
        for side in line[centre + 1 :], line[centre + 1 :: -1]:
            under = int(np.argmax(side < 0.5))
            widths[axis] += (under - (0.5 - side[under]) / (side[under - 1] - side[under])) / 2
    return widths


def area_fwhm(psf: Psf) -> float:
    """Return the diameter of a circle with the area of what is above half a flat PSF's peak."""
    fine = ndimage.zoom(psf, _FINE, grid_mode=True, mode="grid-constant")
    return float(2 * np.sqrt(np.count_nonzero(fine > fine.max() / 2) / np.pi) / _FINE)


def brightest_plane(psf: Psf) -> Psf:
    """Return a flat PSF as it is, or the plane that holds a volume's peak."""
    return psf[np.unravel_index(np.argmax(psf), psf.shape)[:-2]]
