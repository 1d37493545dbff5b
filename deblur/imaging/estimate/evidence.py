"""How well a kernel of any shape explains a picture, by the two halves of its transform.

Amplitude: a blur multiplies the spectrum by |H|², whose nulls a scene cannot imitate. This is
Whittle's likelihood. What any scene might do, a smooth fall with frequency and a leaning towards
some directions, is fitted afresh for each kernel, so it earns nothing.

Phase: undoing the right kernel's phase gathers smeared edges and streaks, and undoing a wrong one's
scatters them. Nothing is amplified, so noise and a kernel's errors cannot pass for sharpness.

Both are zero for no blur, and about zero for a Gaussian. The contrast is evened out first, or a few
clipped lamps would decide.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal, special

from deblur.imaging.arrays.types import Planes
from deblur.imaging.estimate.contrast import evened
from deblur.imaging.estimate.pyramid import Pyramid
from deblur.imaging.estimate.support import zoomed
from deblur.imaging.psf import Psf, transfer_function

_ZOOM = 0.5  # Kernels are judged an octave above their own scale, clear of the noise.
_WINDOW = 384
_RINGS, _SECTORS = 12, 12
_FLOORS = 0.016, 0.1  # What fills the nulls, over the squared frequency: noise, and errors.
_LOST = 0.003  # Where a kernel passes less power than this, its phase means nothing.
_BAND = 0.3  # Cycles a pixel. The phase is judged mostly below this.
_AMPLITUDE_SHARE = 0.5  # The kernel's fit can flatter its amplitude more than its phase.
_PENALTY_OF_A_TAP = 3  # Nats. A kernel with enough taps can gather any texture into peaks.


def _slope_spectra(picture: Planes, shape: tuple[int, ...]) -> NDArray[np.complex64]:
    slopes = np.stack((np.diff(picture, axis=1)[:-1], np.diff(picture, axis=0)[:, :-1]))
    slopes *= np.outer(*(signal.windows.tukey(size, 0.1) for size in slopes.shape[1:]))
    return fft.rfft2(slopes, shape)


class Judge:
    """Weighs kernels of up to `size` pixels, for the picture's copy at `scale`."""

    def __init__(self, pyramid: Pyramid, scale: float, size: int) -> None:
        picture = pyramid.window(scale * _ZOOM, max(_WINDOW, 2 * size))
        self._shape = shape = tuple(fft.next_fast_len(n, real=True) for n in picture.shape)
        down, across = fft.fftfreq(shape[0])[:, np.newaxis], fft.rfftfreq(shape[1])
        square = (down**2 + across**2).astype(np.float32)
        reach = min(max(min(picture.shape) // 12, 9), 32)

        spectra = _slope_spectra(evened(picture, reach, 30), shape)
        self._power = np.sum(np.abs(spectra) ** 2, axis=0).ravel() + 1e-9
        self._square = square.ravel()
        ring = np.minimum((2 * self._square) ** 0.25, 0.999) * _RINGS
        sector = (np.arctan2(down, across).ravel() / np.pi * _SECTORS + 0.5) % _SECTORS
        self._places = (ring, None), (sector, _SECTORS)
        self._unblurred = self._misfit(np.ones_like(self._square))

        spectra = _slope_spectra(evened(picture, 15, 70), shape)
        power = np.sum(np.abs(spectra) ** 2, axis=0)
        power = ndimage.gaussian_filter(power, 2, mode=("wrap", "mirror"))
        self._whitened = spectra * (np.exp(-square / _BAND**2) / np.sqrt(power + 1e-9))

    def _misfit(self, passed: Planes) -> float:
        """Minus the log-likelihood of the spectrum, up to a constant."""
        ratio, spent = self._power / passed, float(np.log(passed).mean())
        for place, period in self._places:
            bins = place.astype(np.intp)
            counts = np.bincount(bins)
            used = np.flatnonzero(counts)
            levels = np.log(np.bincount(bins, ratio)[used] / counts[used])
            scene = np.interp(place, used + 0.5, levels, period=period).astype(np.float32)
            ratio, spent = ratio * np.exp(-scene), spent + float(scene.mean())
        return spent + float(np.log(ratio.mean()))

    def _peakedness(self, response: NDArray[np.inexact]) -> float:
        """The third moment of the filtered gradients' size, at unit power."""
        square = np.sum(fft.irfft2(self._whitened * response, self._shape) ** 2, axis=0) + 1e-20
        square /= square.mean()
        return float(np.log(np.mean(square * np.sqrt(square))))

    def log_evidence(self, psf: Psf) -> float:
        """Return the evidence for a kernel over no blur, in nats for each pixel."""
        transfer = transfer_function(zoomed(psf, _ZOOM).astype(np.float32), self._shape)
        passed = np.abs(transfer) ** 2
        misfit = min(self._misfit(passed.ravel() + floor * self._square) for floor in _FLOORS)
        turn = transfer.conj() / np.sqrt(passed + _LOST)
        phase = self._peakedness(turn) - self._peakedness(np.abs(turn))
        return phase + _AMPLITUDE_SHARE * (self._unblurred - misfit)

    def fitted_log_evidence(self, psf: Psf) -> float:
        """The same for a kernel whose every tap was fitted to this picture."""
        taps = float(np.exp(special.entr(psf).sum()))
        return self.log_evidence(psf) - _PENALTY_OF_A_TAP * taps / self._square.size / 2
