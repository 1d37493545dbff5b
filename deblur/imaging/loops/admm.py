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

from deblur._jit import simd_kernel
from deblur.imaging.arrays.types import Planes
from deblur.imaging.interfaces import ProximalTerm, Quadratic
from deblur.imaging.operators.convolution import Convolution
from deblur.imaging.priors import gradients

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
    """The estimate x on the canvas, which starts at `start`, and the split u = Hx with its dual."""

    def __init__(self, blur: Convolution, term: ProximalTerm, start: Planes) -> None:
        self.blur, self.term, self._symbol = blur, term, gradients.symbol(blur.shape)
        self.x, self.previous, self.iterations = start, start, 0
        self.blurred, self._dual, self._rho = start.copy(), np.zeros_like(start), 1.0

    def step(self, rho: float, prior: Quadratic) -> None:
        """Fit u, then solve (ρ HᵀH + smooth DᵀD + prior_rho I) x = ρ Hᵀu + rhs."""
        self.previous, blur = self.x, self.blur
        if rho != self._rho:  # The dual is stored divided by ρ.
            self._dual *= np.float32(self._rho / rho)
            self._rho = rho
        self.term.prox(self.blurred, self._dual, rho)
        fitted, solved = blur.spectrum(self.blurred), blur.spectrum(prior.rhs)
        weights = np.empty((len(self.x), 3), np.float32)
        weights[:, 0], weights[:, 1], weights[:, 2] = rho, prior.smooth, prior.prior_rho
        divide = partial(_divide, fitted, solved, blur.transfer, self._symbol, weights)
        blur.threads.bands(divide, blur.shape[0])
        self.x, self.blurred = blur.invert(solved), blur.invert(fitted)
        self.iterations += 1
