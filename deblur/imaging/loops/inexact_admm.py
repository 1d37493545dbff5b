"""`Admm` for a blur that no Fourier transform diagonalises.

The normal equations are not solved, but approached by one step of steepest descent, which the
nearest convolution preconditions. More steps fit the errors of a guessed blur, and gain nothing.
"""

import numpy as np

from deblur.imaging.arrays.types import Planes
from deblur.imaging.interfaces import ProximalTerm, Quadratic
from deblur.imaging.operators.layered import LayeredBlur
from deblur.imaging.priors import gradients


def _dots(first: Planes, second: Planes) -> Planes:
    return np.asarray(np.einsum("cyx,cyx->cy", first, second).sum(axis=1)[:, None, None])


class InexactAdmm:
    """It has the attributes and the `step` of `Admm`."""

    def __init__(self, blur: LayeredBlur, term: ProximalTerm, start: Planes) -> None:
        self.blur, self.term, self._symbol = blur, term, gradients.symbol(blur.shape)
        self.x, self.previous, self.iterations = start, start, 0
        self._spectrum = blur.spectrum(start)
        self.blurred = blur.light_of(self._spectrum)
        self._dual, self._rho = np.zeros_like(start), 1.0

    def step(self, rho: float, prior: Quadratic) -> None:
        """Fit u, then descend on ρ ‖Hx − u‖² + xᵀ (smooth DᵀD + prior_rho I) x − 2 xᵀ rhs."""
        blur, weight, gap = self.blur, np.float32(rho), self.blurred.copy()
        self._dual *= np.float32(self._rho / rho)  # The dual is stored divided by ρ.
        self._rho = rho
        self.term.prox(gap, self._dual, rho)
        gap -= self.blurred
        smooth = np.asarray(prior.smooth, np.float32).reshape(-1, 1, 1)
        stiffness = smooth * self._symbol + np.float32(prior.prior_rho)
        way = weight * blur.adjoint_spectrum(gap)
        way += blur.spectrum(prior.rhs) - stiffness * self._spectrum
        way /= weight * blur.power + stiffness
        light, move = blur.light_of(way), blur.invert(way.copy())
        # The exact length, from the curvatures along the way of the preconditioner and the truth.
        held, guessed = (_dots(move, blur.invert(way * each)) for each in (stiffness, blur.power))
        length = (held + weight * guessed) / (held + weight * _dots(light, light) + 1e-30)
        self._spectrum += length * way
        self.blurred += length * light
        self.x, self.previous = self.x + length * move, self.x
        self.iterations += 1
