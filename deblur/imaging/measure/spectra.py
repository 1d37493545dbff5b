"""The power spectrum of a picture's calmest blocks, at each brightness.

Colom, Lebrun, Buades and Morel (2014) measure noise from such a table. Windows, or the planes of a
volume, are stacked along the leading axes, with NaN for missing pixels.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from deblur.imaging.arrays.holes import fill_missing
from deblur.imaging.arrays.types import Planes
from deblur.imaging.measure.levels import ceiling
from deblur.imaging.psf.kernels import Psf, half_widths, transfer_function

_Values = NDArray[np.float64]

_SIDE, _SIDES = 5, (12, 32)  # Of a block: in FWHM of the PSF, and its bounds in pixels.
_MOST_BLOCKS = 4000
_BANDS, _BINS, _FEWEST_IN_BIN = 9, 8, 30
_CALM = 0.3  # The share of a bin's blocks that is used.
_OUTLIER = 4  # Times the median power.


class Spectra(NamedTuple):
    """Bands are in order of how much of a natural scene the PSF lets through, the most first."""

    levels: _Values
    """Of each bin of brightness, the darkest first."""
    power: _Values
    """For each bin and band. White noise has its variance in all of them."""
    samples: _Values
    """About how many independent numbers each power is the mean of."""
    bands: _Values
    """For each frequency of a block and each band, its share in that band's mean."""
    squares: _Values
    passed: _Values
    """For each frequency, its square in cycles a pixel, and the PSF's power there."""
    energy: float
    """The PSF's mean power, Σh² for a plane, or that of a Gaussian as sharp if that is more."""
    mean_share: float
    """The variance of a block's level, over that of white noise."""


def _blocks(windows: Planes, side: int) -> tuple[Planes, _Values, float]:
    """Return the most complete blocks, the share of each that was filled in, and their overlap."""
    planes = windows.reshape(-1, *windows.shape[-2:])
    shape = tuple(min(side, size) for size in planes.shape[1:])
    stride = max(min(shape) // 3, int((planes.size / _MOST_BLOCKS) ** 0.5), 1)
    blocks = sliding_window_view(planes, shape, (1, 2))[:, ::stride, ::stride].reshape(-1, *shape)
    # Clipped and painted areas have lost their noise.
    spoilt = 1 - np.mean(blocks < ceiling(planes), axis=(1, 2))
    black = np.mean(blocks <= -ceiling(-planes), axis=(1, 2))
    spoilt += black * (np.mean(black > 0) < 0.5)  # If most blocks have some, the photons are few.
    spoilt[np.fmax.reduce(blocks, (1, 2)) == np.fmin.reduce(blocks, (1, 2))] = 1
    blocks = blocks[(spoilt < 1) & (spoilt <= 2 * np.percentile(spoilt, 25 * np.mean(spoilt < 1)))]
    holes = np.isnan(blocks)
    if holes.any():  # Scattered holes leave no whole block. A smooth filling adds little power.
        blocks = fill_missing(blocks)
        for _ in range(4):
            blocks[holes] = ndimage.gaussian_filter(blocks, (0, 0.7, 0.7))[holes]
    return blocks, holes.mean(axis=(1, 2)), max(side / 2 / stride, 1) ** 2


def _seen_through(taper: _Values, psf: Psf) -> tuple[_Values, float]:
    """Return the power that a tapered block shows of the PSF, and that power's mean."""
    fine = tuple(2 * max(sizes) for sizes in zip(taper.shape, psf.shape[-2:], strict=True))
    planes = psf.reshape(-1, *psf.shape[-2:])
    power = np.sum([np.abs(transfer_function(plane, fine)) ** 2 for plane in planes], axis=0)
    lags = fft.irfft2(power / power[0, 0], fine) * fft.irfft2(
        np.abs(fft.rfft2(taper, fine)) ** 2, fine
    )
    near = lags[np.ix_(*(np.arange(1 - size, size) for size in taper.shape))]
    return np.maximum(transfer_function(near, taper.shape).real.ravel(), 1e-9), float(lags[0, 0])


def _bins(levels: _Values) -> list[NDArray[np.intp]]:
    """Split the blocks into equal parts, and the brightest in halves again and again."""
    order, size = np.argsort(levels), max(len(levels) // _BINS, _FEWEST_IN_BIN)
    edges = list(range(0, max(len(order) - size + 1, 1), size))
    while len(order) - edges[-1] >= 2 * _FEWEST_IN_BIN:
        edges.append((edges[-1] + len(order)) // 2)
    return np.split(order, edges[1:])


def calm_spectra(windows: Planes, psf: Psf) -> Spectra | None:
    """Return the table, unless the picture is too small or has no noise."""
    half = half_widths(psf)[-2:].min()
    side = int(np.clip(2 * round(min(_SIDE * half, math.sqrt(windows.size) / 12)), *_SIDES))
    blocks, missing, overlap = _blocks(windows, side)
    shape = rows, columns = blocks.shape[1:]
    squares = np.add.outer(fft.fftfreq(rows) ** 2, fft.rfftfreq(columns) ** 2).ravel()
    used = np.flatnonzero(squares * max(shape) ** 2 > 1.5)
    if len(blocks) == 0 or len(used) < _BANDS:
        return None
    taper = np.outer(*(np.hanning(size + 2)[1:-1] for size in shape))
    taper /= np.linalg.norm(taper)
    passed, energy = _seen_through(taper, psf)
    natural = np.log(np.maximum(passed[used], 1e-5) / squares[used])
    order = used[
        np.argsort(-natural.round(2), kind="stable")
    ]  # Rounding errors must not break ties.
    bands = np.split(order, np.unique(np.geomspace(5, 0.7 * len(order), _BANDS - 1).astype(int)))
    tapered = (blocks * taper).reshape(len(blocks), -1)
    slopes = np.linalg.qr(
        (np.r_[np.ones((1, *shape)), np.indices(shape)] * taper).reshape(3, -1).T
    )[0]
    detail = (tapered - tapered @ slopes @ slopes.T).reshape(blocks.shape)
    power = np.abs(fft.rfft2(detail).reshape(len(blocks), -1)) ** 2 / (1 - missing[:, np.newaxis])
    power = np.stack([power[:, band].mean(axis=1) for band in bands], axis=1)
    levels, table, means, counts = tapered @ taper.ravel(), [], [], []
    # Calm is judged on bands further off, so that choosing blocks does not bias their power.
    apart = np.abs(np.subtract.outer(*[np.arange(len(bands))] * 2)) > 2
    for at in _bins(levels):
        activity = power[at] / np.maximum(np.median(power[at], axis=0), 1e-30) @ apart
        calm = at[np.argsort(activity, axis=0)[: max(int(_CALM * len(at)), 1)]]
        own = np.take_along_axis(power, calm, axis=0)
        table.append(np.minimum(own, _OUTLIER * np.median(own, axis=0)).mean(axis=0))
        means.append(levels[calm].mean())
        counts.append(len(calm) / overlap)
    shares = np.transpose([np.isin(used, band) / len(band) for band in bands])
    samples = np.outer(counts, [len(band) / 4 for band in bands])
    found = np.array(means), np.maximum(table, 1e-14), samples
    # A streak has little energy, and yet is sharp across.
    energy = max(energy, np.log(2) / (2 * np.pi * max(half, 1) ** 2) * (psf.ndim == 2))
    return Spectra(*found, shares, squares[used], passed[used], energy, float(np.sum(taper**4)))
