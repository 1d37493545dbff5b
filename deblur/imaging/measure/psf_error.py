"""Errors that the noise does not account for: JPEG's blocks, and a PSF that is a little wrong.

Both ring when they are deconvolved, so the Gaussian model takes the larger of them for more noise.

Every function takes a stack of windows from one channel, with NaN for missing pixels, in units
where the picture's contrast is about 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from deblur.imaging.arrays.holes import fill_missing
from deblur.imaging.measure.levels import ceiling
from deblur.imaging.measure.noise import finest_sigma
from deblur.imaging.psf import Psf, extent, transfer_function

_Windows = NDArray[np.float32]

_JPEG_SHARE = 0.55  # The noise that does as much harm as a step between JPEG blocks.
# The lowest frequency of each octave, in cycles a pixel, and how much its misfit counts.
_OCTAVES = ((0.06, 0.4), (0.12, 0.9), (0.24, 0.9))
_LEAST_MISFIT = 0.003
_EMPTIED, _COARSEST = 5e-4, 200  # A power of the PSF; and how many such frequencies are asked.
_CLEARLY_LARGER = 1.2  # A rough measure replaces the noise above this many times it.
_JPEG_IN_NULLS = 1.3  # The misfit that JPEG explains, over its blockiness.
_PSF_ERROR = 0.7  # Pixels. It rises from zero over each of the next two ranges.
_PSF_ERROR_EXCESS = 1.3, 1.8  # The misfit, over what noise and JPEG explain.
_PSF_ERROR_LENGTH = 12, 28  # The PSF's extent in pixels.


def _frequencies(shape: tuple[int, int]) -> NDArray[np.float64]:
    return np.hypot(fft.fftfreq(shape[0])[:, np.newaxis], fft.rfftfreq(shape[1]))


def _mean_power(powers: NDArray[np.float32], windows: int) -> float:
    """One window's power is exponential, and its median falls short of its mean."""
    return float(np.median(powers)) / (1 - 0.3 / windows)


def _natural_power(psf: Psf, shape: tuple[int, int]) -> NDArray[np.float64]:
    """Return the power spectrum of a blurred scene whose own power falls as 1 / f²."""
    square = _frequencies(shape) ** 2
    return np.abs(transfer_function(psf, shape)) ** 2 / (square + (2 / min(shape)) ** 2)


def blockiness(windows: _Windows, percentile: float = 99) -> float:
    """JPEG: how much rougher every eighth row and column is than the others.

    Nothing counts for more than this `percentile` of the roughness.
    """
    if min(windows.shape[1:]) < 40:
        return 0.0
    steps = []
    for lines in windows, windows.swapaxes(1, 2):
        rough = np.nan_to_num(np.abs(np.diff(lines, 3, axis=2)))
        rough = np.minimum(rough, np.percentile(rough[:, ::3], percentile)).mean(axis=1)
        phases = rough[:, : rough.shape[1] // 8 * 8].reshape(len(rough), -1, 8).mean(axis=1)
        phases.sort(axis=1)
        chance = 1.15 + 8 / np.sqrt(lines[0].size / 8)
        steps.append(np.mean(phases[:, -1] ** 2 - chance * phases[:, 4] ** 2))
    return _JPEG_SHARE * float(np.sqrt(max(min(steps), 0)))


class _Periodogram(NamedTuple):
    power: NDArray[np.float32]
    windows: int
    """How many it is the mean of."""
    shape: tuple[int, int]
    spread: NDArray[np.float64]
    """The taper's autocorrelation, on a grid of twice the size."""


def _spectrum(windows: _Windows) -> _Periodogram | None:
    rows, columns = shape = windows.shape[1:]
    if min(shape) < 48:
        return None
    taper = np.outer(np.hanning(rows + 2)[1:-1], np.hanning(columns + 2)[1:-1])
    taper /= np.linalg.norm(taper)
    # Holes and clipped areas have edges that no blur made, so they are faded out.
    filled = fill_missing(windows)
    spoilt = np.isnan(windows) | (windows >= ceiling(windows))
    fade = np.ones_like(filled)
    if spoilt.any():
        widened = ndimage.maximum_filter(spoilt, (1, 25, 25))
        fade -= ndimage.gaussian_filter(widened, (0, 5, 5), output=np.float32)
    tapers = fade * taper.astype(np.float32)
    kept = np.sum(tapers**2, axis=(1, 2))
    usable = kept >= 0.3
    if not usable.any():
        return None
    whole = (filled - ndimage.uniform_filter(filled, (1, 33, 33)))[usable] * tapers[usable]
    power = np.sum(np.abs(fft.rfft2(whole)) ** 2, axis=0) / kept[usable].sum()
    fine = (2 * rows, 2 * columns)
    spread = fft.irfft2(np.abs(fft.rfft2(taper, fine)) ** 2, fine)
    return _Periodogram(power, len(whole), (rows, columns), spread)


def _misfit(spectrum: _Periodogram | None, psf: Psf) -> float:
    """Power at the frequencies that the PSF removes, where the scene cannot have put it."""
    if spectrum is None:
        return 0.0
    power, windows, shape, spread = spectrum
    rows, columns = shape
    # What a natural scene would give through the same taper, scaled to the power nearby.
    fine = (2 * rows, 2 * columns)
    model = fft.rfft2(fft.irfft2(_natural_power(psf, fine), fine) * spread).real[::2, ::2]
    model = np.maximum(model, 1e-12)
    frequency = _frequencies(shape)
    width = np.clip(min(shape) / max(psf.shape) / 2, 3, 12)
    near_power, near_model = (
        ndimage.gaussian_filter(a * frequency**3, width, mode=("wrap", "mirror"))
        for a in (power, model)
    )
    depth = model * frequency**3 / near_model
    expected = model * near_power / near_model

    worst = 0.0
    for lowest, share in _OCTAVES:
        octave = (frequency > lowest) & (frequency <= 2 * lowest)
        nulls = np.argsort(depth[octave])[: max(20, octave.sum() // 20)]
        seen = _mean_power(power[octave][nulls], windows)
        allowed = np.median(expected[octave][nulls])
        if seen > 3 * allowed and np.median(depth[octave][nulls]) < 0.3:
            worst = max(worst, share * float(np.sqrt(seen - allowed)))
    return worst


class ErrorProbe:
    """The slow part of the two measures, which is the same for every PSF."""

    def __init__(self, windows: _Windows) -> None:
        self._windows = windows
        self._spectrum, self.blockiness = _spectrum(windows), blockiness(windows)

    def bears_out(self, psf: Psf) -> bool:
        """Whether the PSF is exact: its nulls hold less than the finest noise, and no JPEG's."""
        left = max(_misfit(self._spectrum, psf), self.blockiness)
        return bool(self._spectrum) and left < finest_sigma(self._windows, psf)

    def most_noise(self, psf: Psf) -> float:
        """Return the deviation at the lowest frequencies that the PSF has emptied.

        Noise fills those too. Print, which leaves no block calm and so passes for noise, does not.
        """
        if self._spectrum is None:
            return np.inf
        power, windows, shape, _ = self._spectrum
        emptied = np.abs(transfer_function(psf, shape)) ** 2 < _EMPTIED
        if emptied.sum() < _COARSEST:
            return np.inf
        lowest = np.argsort(_frequencies(shape)[emptied], kind="stable")[:_COARSEST]
        return float(np.sqrt(_mean_power(power[emptied][lowest], windows)))

    def estimate(self, psf: Psf, white: float, most: float) -> tuple[float, float]:
        """Return the level to use for a noise of `white`, and by how many pixels the PSF may err.

        Only power in the nulls that neither noise nor JPEG explains casts doubt on the PSF.
        """
        nulls = _misfit(self._spectrum, psf)
        blocks = self.blockiness
        other = min(max(blocks, nulls), most)
        # Only a long PSF's errors echo far enough to be worth the detail that allowing costs.
        psf_error = _PSF_ERROR * np.interp(max(extent(psf)), _PSF_ERROR_LENGTH, (0, 1))
        if psf_error:  # Such errors also pass for coarse noise, so only the finest explains them.
            usual = max(finest_sigma(self._windows, psf), _JPEG_IN_NULLS * blocks, _LEAST_MISFIT)
            psf_error *= np.interp(nulls / usual, _PSF_ERROR_EXCESS, (0, 1))
        return other if other > _CLEARLY_LARGER * white else white, float(psf_error)
