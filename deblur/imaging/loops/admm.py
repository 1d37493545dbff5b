"""The alternating direction method of multipliers, for any data term and priors.

Each iteration takes the prox of the data term and of each prior, then joins them with one exact
solve in Fourier space. It works on a periodic canvas that is larger than the frame. Light from
beyond the frame reaches the sensor, so the margin is solved for but never compared with data. That
is what keeps borders from ringing.
"""

from functools import partial

import numpy as np
from numpy import float32 as single
from numpy.typing import NDArray
from scipy import fft

from deblur._jit import simd_kernel
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Planes, Region
from deblur.imaging.interfaces import DataTerm, Quadratic
from deblur.imaging.priors import gradients
from deblur.imaging.psf import Psf, transfer_function

_Spectra = NDArray[np.complex64]


@simd_kernel
def _divide(
    fitted: _Spectra,
    solved: _Spectra,
    transfer: _Spectra,
    symbol: Planes,
    weights: Planes,
    top: int,
    end: int,
) -> None:
    """Solve the normal equations. Overwrite `solved` with x's spectrum and `fitted` with Hx's."""
    for c in range(fitted.shape[0]):
        data, smooth, prior_rho = weights[c, 0], weights[c, 1], weights[c, 2]
        for y in range(top, end):
            u, x, h = fitted[c, y].view(single), solved[c, y].view(single), transfer[y].view(single)
            eigenvalues = symbol[y]
            for i in range(eigenvalues.size):
                a, b, p, q = h[2 * i], h[2 * i + 1], u[2 * i], u[2 * i + 1]
                scale = single(1) / (data * (a * a + b * b) + smooth * eigenvalues[i] + prior_rho)
                real = scale * (x[2 * i] + data * (a * p + b * q))
                imaginary = scale * (x[2 * i + 1] + data * (a * q - b * p))
                x[2 * i], x[2 * i + 1] = real, imaginary
                u[2 * i], u[2 * i + 1] = a * real - b * imaginary, a * imaginary + b * real


class Admm:
    """The estimate x on the canvas, and the split u = Hx with its dual.

    x starts at `start`. It is held in `basis`, whose orthonormal rows mix the data's channels.
    """

    def __init__(
        self,
        data_term: DataTerm,
        psf: Psf,
        start: Planes,
        frame: Region,
        basis: Planes,
        threads: ThreadPool,
    ) -> None:
        self.data_term, self.basis = data_term, basis
        self.x, self.previous, self.iterations = start, start, 0
        self._shape, self._frame, self._threads = start.shape[1:], (slice(None), *frame), threads
        self._transfer = transfer_function(psf.astype(np.float32), self._shape)
        self._symbol = gradients.symbol(self._shape)
        self._blurred, self._dual, self._rho = start.copy(), np.zeros_like(start), 1.0

    def step(self, rho: float, prior: Quadratic) -> None:
        """Fit u, then solve (ρ HᵀH + smooth DᵀD + prior_rho I) x = ρ Hᵀu + rhs."""
        self.previous = self.x
        if rho != self._rho:  # The dual is stored divided by ρ.
            self._dual *= np.float32(self._rho / rho)
            self._rho = rho
        self.data_term.fit(self._blurred, self._dual, rho)
        workers = self._threads.workers
        fitted, solved = (fft.rfft2(a, workers=workers) for a in (self._blurred, prior.rhs))
        weights = np.empty((len(self.x), 3), np.float32)
        weights[:, 0], weights[:, 1], weights[:, 2] = rho, prior.smooth, prior.prior_rho
        divide = partial(_divide, fitted, solved, self._transfer, self._symbol, weights)
        self._threads.bands(divide, self._shape[0])
        self.x, self._blurred = self._invert(solved), self._invert(fitted)
        self.iterations += 1

    def _invert(self, spectra: _Spectra) -> Planes:
        # Two passes, because irfft2 would copy its input.
        workers = self._threads.workers
        spectra = fft.ifft(spectra, axis=1, overwrite_x=True, workers=workers)
        return fft.irfft(spectra, self._shape[1], axis=2, workers=workers)

    def last_change(self) -> float:
        """Return the root mean square of what the last step changed in the blurred frame."""
        spectra = fft.rfft2(self.x - self.previous, workers=self._threads.workers) * self._transfer
        return float(np.sqrt(np.mean(self._invert(spectra)[self._frame] ** 2)))

    def blurred(self, x: Planes) -> Planes:
        """Return Hx on the canvas, in the channels of the data."""
        spectra = fft.rfft2(x, workers=self._threads.workers) * self._transfer
        return np.einsum("kc,kyx->cyx", self.basis, self._invert(spectra))

    def picture(self, x: Planes) -> Planes:
        """Return the frame of an estimate, in the channels of the data."""
        return np.einsum("kc,kyx->cyx", self.basis, x[self._frame])
