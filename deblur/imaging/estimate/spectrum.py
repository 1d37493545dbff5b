"""Judge a PSF by how well it explains the picture's power spectrum.

The gradients of a sharp scene have a smooth spectrum: a power law, times a smooth function of the
direction. A blur multiplies that by |H|², whose nulls and lobes the scene cannot imitate, and white
noise adds a floor. For each candidate PSF the scene and the noise are fitted afresh, and what is
left of the logarithm is that PSF's misfit.

The measured and the modelled spectrum are smoothed alike, by one window on their autocorrelations.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.signal.windows import tukey

from deblur.imaging.arrays.types import Planes
from deblur.imaging.measure.psf_error import blockiness
from deblur.imaging.psf import Psf, transfer_function

_Values = NDArray[np.float64]

_LOWEST = 0.015  # Cycles a pixel. Below this a picture has too few samples.
_HARMONICS = 4  # Of the scene's dependence on direction.
_JPEG_STIFFNESS = 1e-4  # JPEG removes fine noise and adds coarse noise, so its colour is freer.
_OUTLIER = 0.5  # Larger errors in the logarithm count linearly.
_FIT_STEPS = 5
_COLOUR_TERMS = 4
# The usual value and the stiffness of each term of the scene, then of the noise.
_PRIORS = np.array(
    [
        (0, 1e-7),  # The level.
        (-0.4, 0.003),  # The exponent of the power law.
        (0.25, 0.03),  # The σ² of the softness that even a sharp lens has.
        *[(0, 0.003)] * (2 + 2 * _HARMONICS),  # Level and upright edges, and other directions.
        (0, 1e-7),  # The noise's level.
        *[(0, 0.01)] * _COLOUR_TERMS,  # Its colour.
    ]
)


class Fit(NamedTuple):
    misfit: float
    errors: _Values
    """The logarithm of the measured power over the modelled one, at each frequency."""
    signal: _Values
    """The share of the modelled power that is not noise."""


def autocorrelation(
    power: NDArray[np.floating], shape: tuple[int, ...], reach: tuple[int, ...]
) -> _Values:
    """Return the lags from −reach to reach, given a power or cross spectrum."""
    lags = [np.arange(-r, r + 1) % size for r, size in zip(reach, shape, strict=True)]
    return fft.irfft2(power, shape)[np.ix_(*lags)].astype(np.float64)


class Spectrum:
    """The smoothed power spectrum of the regions' gradients."""

    def __init__(self, regions: Planes, max_size: int) -> None:
        self.compressed = blockiness(regions) > 0
        self._reach = reach = max(48, 3 * max_size // 2)
        self._grid = (fft.next_fast_len(reach + 24, real=True),) * 2
        lag = np.abs(np.arange(-reach, reach + 1)) / reach
        bohman = (1 - lag) * np.cos(np.pi * lag) + np.sin(np.pi * lag) / np.pi  # Keeps power ≥ 0.
        self._window = np.outer(bohman, bohman)
        down, across = np.meshgrid(
            fft.fftfreq(self._grid[0]), fft.rfftfreq(self._grid[1]), indexing="ij"
        )
        self._used = (np.hypot(down, across) > _LOWEST) & (np.hypot(down, across) < 0.5)
        down, across = down[self._used], across[self._used]
        self._frequency, angle = np.hypot(down, across), np.arctan2(down, across)
        self._weights = 1 / (self._frequency + 0.02)
        self._weights /= self._weights.sum()
        self._scene = np.column_stack(
            [
                np.ones_like(angle),
                np.log(self._frequency / 0.1),
                -((2 * np.pi * self._frequency) ** 2),
                *(1 / (1 + (f * reach / 1.5) ** 2) for f in (down, across)),
                *(
                    wave(2 * n * angle)
                    for n in range(1, _HARMONICS + 1)
                    for wave in (np.cos, np.sin)
                ),
            ]
        )
        self._noise = self._smoothed(np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0.0]]))
        fine = np.minimum(self._frequency / 0.3, 1)
        off_axis = np.minimum(np.abs(down), across)  # The steps between blocks lie on the axes.
        ridges = [np.exp(-((off_axis / width) ** 2)) * fine for width in (0.05, 0.12)]
        self._colour = np.column_stack(
            [np.ones_like(fine), 1 - fine, 1 - 2 * self._frequency, *ridges]
        )
        self._power = self._measure(regions.astype(np.float64))

    def _measure(self, regions: _Values) -> _Values:
        slopes = np.concatenate(
            [np.diff(regions, axis=2)[:, :-1], np.diff(regions, axis=1)[:, :, :-1]]
        )
        slopes -= slopes.mean(axis=(1, 2), keepdims=True)
        taper = np.outer(*(tukey(2 * size + 1, 0.24)[1::2] for size in slopes.shape[1:]))
        shape = tuple(
            fft.next_fast_len(max(n, self._reach) + self._reach + 1, real=True) for n in taper.shape
        )
        power = 2 * np.mean(
            np.abs(fft.rfft2(slopes * taper / np.linalg.norm(taper), shape)) ** 2, axis=0
        )
        return self._smoothed(autocorrelation(power, shape, (self._reach,) * 2))

    def _smoothed(self, lags: _Values) -> _Values:
        rows, columns = (slice(self._reach - n // 2, self._reach + n // 2 + 1) for n in lags.shape)
        spectrum = transfer_function(lags * self._window[rows, columns], self._grid)
        return np.maximum(spectrum.real[self._used], 1e-10)

    def has_detail(self) -> bool:
        """Whether coarse detail, and not only a smooth shading, stands well above the noise."""
        whitened = self._power / self._noise
        return bool(np.median(whitened[self._frequency < 0.05]) > 6 * np.percentile(whitened, 30))

    def fit(self, psf: Psf) -> Fit:
        """Fit the scene and the noise, by robust Gauss-Newton steps."""
        shape = tuple(2 * size - 1 for size in psf.shape)
        reach = tuple(min(size - 1, self._reach) for size in psf.shape)
        passed = self._smoothed(autocorrelation(np.abs(fft.rfft2(psf, shape)) ** 2, shape, reach))
        usual, stiffness = _PRIORS.T.copy()
        if self.compressed:
            stiffness[-_COLOUR_TERMS:] = _JPEG_STIFFNESS
        terms, coarse, measured = usual.copy(), self._frequency < 0.05, np.log(self._power)
        terms[0] = np.log(np.median(self._power[coarse] / passed[coarse]))
        split = self._scene.shape[1]
        terms[split] = np.log(np.percentile(self._power / self._noise, 20))
        for remaining in range(_FIT_STEPS * (1 + self.compressed), -1, -1):
            blurred = np.exp(self._scene @ terms[:split]) * passed
            total = blurred + np.exp(self._colour @ terms[split:]) * self._noise
            errors, signal = measured - np.log(total), blurred / total
            softened = np.sqrt(1 + (errors / _OUTLIER) ** 2)
            if remaining:
                jacobian = np.hstack(
                    (self._scene * signal[:, None], self._colour * (1 - signal[:, None]))
                )
                weighted = jacobian.T * (self._weights / softened)
                normal = weighted @ jacobian + np.diag(stiffness)
                step = np.linalg.solve(normal, weighted @ errors - stiffness * (terms - usual))
                terms += step / max(1, np.abs(step).max() / 1.5)
        misfit = 2 * _OUTLIER**2 * self._weights @ (softened - 1) + stiffness @ (terms - usual) ** 2
        return Fit(float(misfit), errors, signal)

    def misfit(self, psf: Psf) -> float:
        return self.fit(psf).misfit

    def cepstrum(self, psf: Psf) -> _Values:
        """Return the centred transform of what `psf` leaves unexplained. Motion dents it."""
        fit, errors = self.fit(psf), np.zeros(self._used.shape)
        errors[self._used] = fit.errors * fit.signal * np.sqrt(self._weights)
        return fft.fftshift(fft.irfft2(errors, self._grid))
