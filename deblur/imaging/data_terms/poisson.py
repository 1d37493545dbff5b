"""Photon noise with read noise, for one channel on any number of axes.

With the read noise's variance added to both the counts z and their mean m = Hx, the sum of the two
noises is close to Poisson, so the term is Σ w (m − z log m). A negative z needs no clipping.
"""

import numpy as np
from numpy import float32 as single
from numpy.typing import NDArray
from scipy import fft

from deblur._jit import simd_kernel
from deblur.imaging.arrays.smoothing import each_pixel
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Planes
from deblur.imaging.psf import Psf, transfer_function

LEAST_MEAN = 0.1
"""Photons that are added to every pixel, because the likelihood has no bound on its slope at 0."""
_ALIASING = 0.7
_CLIPPED_WEIGHT = 0.3  # A lower bound is seldom active, so it shortens the step less.


@simd_kernel
def _slopes(mean: Planes, counts: Planes, weights: Planes, out: Planes, ceiling: single) -> None:
    for i in range(mean.size):
        mean[i] = max(mean[i], single(LEAST_MEAN / 2))
        slope = weights[i] * (single(1) - counts[i] / mean[i])
        out[i] = min(slope, single(0)) if counts[i] >= ceiling else slope


class PoissonTerm:
    """`counts` lie on the canvas, with NaN where nothing was observed.

    A count at the `ceiling` is clipped: it says only that the light was at least that bright.
    """

    def __init__(self, counts: Planes, ceiling: float, psf: Psf, threads: ThreadPool) -> None:
        self.counts, self._ceiling = np.nan_to_num(counts), single(ceiling)
        self._psf, self.threads, self._shape = psf, threads, counts.shape
        self._transfer = transfer_function(psf.astype(single), counts.shape)
        self._adjoint = self._transfer.conj()
        self.seen, self.clipped = np.isfinite(counts), self.counts >= self._ceiling
        self.weights = self.seen.astype(single)
        self.sensitivity = self._sense()
        """Hᵀw: the share of each pixel's light that is observed."""

    def _sense(self) -> Planes:
        weights = np.where(self.clipped, single(_CLIPPED_WEIGHT), single(1)) * self.weights
        return np.maximum(self.blur(weights, adjoint=True), 0)

    def blur(self, scene: Planes, adjoint: bool = False) -> Planes:
        return self._convolve(scene, self._adjoint if adjoint else self._transfer)

    def _convolve(self, scene: Planes, transfer: NDArray[np.complex64]) -> Planes:
        workers, leading = self.threads.workers, tuple(range(scene.ndim - 1))
        spectrum = fft.rfftn(scene, workers=workers)
        spectrum *= transfer
        # Two passes, because irfftn would copy its input.
        spectrum = fft.ifftn(spectrum, axes=leading, overwrite_x=True, workers=workers)
        return fft.irfft(spectrum, self._shape[-1], workers=workers)

    def gradient(self, scene: Planes) -> tuple[Planes, Planes]:
        """Return the gradient at `scene`, which is overwritten, and the mean m."""
        mean = self.blur(scene)
        each_pixel(self.threads, _slopes, (mean, self.counts, self.weights, scene), self._ceiling)
        return self.blur(scene, adjoint=True), mean

    def precision(self, mean: Planes) -> Planes:
        """Return the term's curvature in each pixel's mean."""
        return np.where(self.clipped & (mean > 1.2 * self.counts), single(0), self.weights / mean)

    def lacking(self, scene: Planes) -> Planes:
        """Return the counts that `scene` leaves unexplained."""
        gap = np.where(self.seen, self.counts - self.blur(scene), single(0))
        return np.where(self.clipped, np.maximum(gap, 0), gap)

    def allow_psf_error(self, stars: Planes, core: float, wings: float) -> None:
        """Let the PSF be wrong by these shares of its peak and its wings, around `stars`."""
        psf = np.abs(self._psf)
        # A PSF that is sampled too coarsely does not say what a star between pixels looks like.
        core = max(core, _ALIASING * float(np.abs(self._transfer[(0,) * (psf.ndim - 1)][-1])))
        error_psf = np.minimum(core * np.sqrt(psf * psf.max()), wings * psf).astype(single)
        error = self._convolve(stars, transfer_function(error_psf, self._shape))
        self.weights[:] = self.seen / (1 + error**2 / np.maximum(self.counts, 1))
        self.sensitivity = self._sense()

    def distance(self, mean: Planes, other: Planes | None = None) -> float:
        """Return the RMS difference of `mean` from `other`, or from the counts, over the noise."""
        gap = mean - (self.counts if other is None else other)
        if other is None:
            gap[self.clipped & (gap > 0)] = 0
        total = np.sum(self.weights * gap**2 / np.maximum(mean, LEAST_MEAN), dtype=np.float64)
        return float(np.sqrt(total / max(int(np.count_nonzero(self.seen)), 1)))
