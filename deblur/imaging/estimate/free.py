"""Improve a kernel of any shape, at one scale.

Two steps alternate: a sharp estimate under an ℓ0 prior on the gradients, which keeps only the
strong edges, and a non-negative fit of the kernel that turns those edges into the picture's own
gradients. Pictures come from `contrast.evened`, so penalties are in units of the mean square
gradient.
"""

import numpy as np
from numpy import float32 as single
from numpy.typing import NDArray
from scipy import fft

from deblur._jit import simd_kernel
from deblur.imaging.arrays.threads import SERIAL, ThreadPool
from deblur.imaging.arrays.types import Planes
from deblur.imaging.estimate.spectrum import autocorrelation
from deblur.imaging.operators.convolution import Convolution
from deblur.imaging.psf import Psf, transfer_function

_Spectrum = NDArray[np.complex64]

# ρ of the half-quadratic splitting, for each unit of the penalty, and how it grows.
_FIRST_RHO, _LAST_RHO, _GROWTH = 0.0018, 2.0, 2.5
_FIT_STEPS = 25
# For each unit of the noise's variance: the least penalty, below which noise passes for edges, and
# the weight on the kernel's roughness. Without them a noisy picture gives a speckled kernel.
_NOISE_PENALTY, _NOISE_SMOOTHING = 4, 0.12
_LAPLACIAN = np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]], single)


@simd_kernel
def _keep_edges(x: Planes, least: float, rho: float, edges: Planes, rhs: Planes) -> None:
    """Set `edges` to ∇x where its square exceeds `least`, and `rhs` to ρ ∇ᵀedges."""
    height, width = x.shape
    for y in range(height):
        row, below, across, down = x[y], x[(y + 1) % height], edges[0, y], edges[1, y]
        for i in range(width - 1):
            across[i] = row[i + 1] - row[i]
        across[width - 1] = row[0] - row[width - 1]
        for i in range(width):
            step = below[i] - row[i]
            kept = single(across[i] * across[i] + step * step > single(least))
            across[i] *= kept
            down[i] = step * kept
    for y in range(height):
        across, down, up, out = edges[0, y], edges[1, y], edges[1, y - 1], rhs[y]
        out[0] = single(rho) * (across[width - 1] - across[0] + up[0] - down[0])
        for i in range(width - 1):
            out[i + 1] = single(rho) * (across[i] - across[i + 1] + up[i + 1] - down[i + 1])


@simd_kernel
def _solve(rhs: _Spectrum, data: _Spectrum, passed: Planes, laplacian: Planes, rho: float) -> None:
    """Overwrite `rhs` with (rhs + data) / (passed + ρ laplacian)."""
    for y in range(len(rhs)):
        out, term, a, b = rhs[y].view(single), data[y].view(single), passed[y], laplacian[y]
        for i in range(a.size):
            scale = single(1) / (a[i] + single(rho) * b[i])
            out[2 * i] = (out[2 * i] + term[2 * i]) * scale
            out[2 * i + 1] = (out[2 * i + 1] + term[2 * i + 1]) * scale


def _periodic(picture: Planes, shape: tuple[int, ...]) -> Planes:
    """Extend the picture down and to the right, fading each edge into the opposite one."""
    for size in shape:
        fade = np.linspace(0, 1, size - len(picture) + 2, dtype=single)[1:-1, np.newaxis]
        picture = np.concatenate((picture, picture[-1] * (1 - fade) + picture[0] * fade)).T
    return np.ascontiguousarray(picture)


def non_negative_fit(lags: Psf, target: Psf, start: Psf, steps: int = _FIT_STEPS) -> Psf:
    """Minimise ½ kᵀ(lags ∗ k) − targetᵀk over k ≥ 0, by FISTA."""
    shape = tuple(fft.next_fast_len(size, real=True) for size in lags.shape)
    normal = transfer_function(lags.astype(single), shape).real
    step = 1 / np.abs(normal).max()
    keep, push = 1 - step * normal, (step * target).astype(single)
    psf = ahead = start.astype(single)
    for i in range(steps):
        moved = fft.irfft2(fft.rfft2(ahead, shape) * keep, shape)[: len(psf), : psf.shape[1]]
        previous, psf = psf, np.maximum(moved + push, 0)
        ahead = psf + i / (i + 3) * (psf - previous)
    return psf.astype(np.float64)


class KernelFit:
    """A picture on a periodic canvas, whose margin holds what the last kernel predicted there.

    With `ink`, the sharp estimate is also non-negative, and pays for each pixel that is not zero.
    """

    def __init__(
        self,
        picture: Planes,
        support: tuple[int, ...],
        noise: float = 0.0,
        threads: ThreadPool = SERIAL,
        ink: bool = False,
    ) -> None:
        rows, columns = picture.shape
        self._shape = tuple(
            fft.next_fast_len(size + extra + 2, real=True)
            for size, extra in zip(picture.shape, support, strict=True)
        )
        self._picture, self._variance, self._ink = picture, noise**2, ink
        self._filled = _periodic(picture, self._shape)
        self._slopes = np.stack((np.diff(picture, axis=1)[:-1], np.diff(picture, axis=0)[:, :-1]))
        self._frame = slice(None), slice(rows - 1), slice(columns - 1)
        self._fft = Convolution(_LAPLACIAN, self._shape, threads)
        self._laplacian = self._fft.transfer.real.copy()

    def _strong_edges(self, transfer: _Spectrum, penalty: float) -> Planes:
        """Minimise ‖k ∗ x − y‖² + penalty ‖∇x‖₀ by half-quadratic splitting, and return ∇x."""
        data, passed = transfer.conj() * self._fft.spectrum(self._filled), np.abs(transfer) ** 2
        edges, rhs = np.empty((2, *self._shape), single), np.empty(self._shape, single)
        x, rho = self._filled, _FIRST_RHO * penalty
        while rho < _LAST_RHO:
            _keep_edges(x, penalty / rho, rho, edges, rhs)
            hold = single(self._ink * rho)
            if hold:
                rhs += hold * x * (x > np.sqrt(penalty / rho))
            spectrum = self._fft.spectrum(rhs)
            _solve(spectrum, data, passed + hold if hold else passed, self._laplacian, rho)
            rho *= _GROWTH
            if rho >= _LAST_RHO:
                self._filled = self._fft.invert(spectrum * transfer)
            x = self._fft.invert(spectrum)
        _keep_edges(x, penalty / rho, rho, edges, rhs)
        self._filled[: len(self._picture), : self._picture.shape[1]] = self._picture
        return edges

    def problem(self, psf: Psf, penalty: float, ridge: float) -> tuple[Psf, Psf]:
        """Return the `lags` and `target` of the next kernel's fit.

        The gradient is that of the misfit inside the frame. The curvature is the whole canvas's,
        which bounds it and is a convolution. `ridge` is a share of the edges' power.
        """
        transfer = transfer_function(psf.astype(single), self._shape)
        penalty = max(penalty, _NOISE_PENALTY * self._variance)
        edges = self._fft.spectrum(self._strong_edges(transfer, penalty))
        misfit = self._fft.spectrum(self._slopes - self._fft.invert(edges * transfer)[self._frame])
        power = np.sum(edges.real**2 + edges.imag**2, axis=0)
        cross = np.sum(edges.conj() * misfit, axis=0) + power * transfer
        reach = tuple(size // 2 for size in psf.shape)
        lags = autocorrelation(power, self._shape, (2 * reach[0], 2 * reach[1]))
        stiffness = _NOISE_SMOOTHING * self._variance * _LAPLACIAN
        stiffness[1, 1] += ridge
        lags[tuple(slice(2 * r - 1, 2 * r + 2) for r in reach)] += lags.max() * stiffness
        return lags, autocorrelation(cross, self._shape, reach)

    def improved(self, psf: Psf, penalty: float, ridge: float) -> Psf:
        """Take both steps once. With no edges to go by, the kernel stays as it is."""
        lags, target = self.problem(psf, penalty, ridge)
        fitted = non_negative_fit(lags, target, psf) if lags.max() > 0 else psf
        return fitted if fitted.any() else psf
