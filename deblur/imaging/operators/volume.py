"""A 3-D blur, from a canvas to the planes that were recorded, and its adjoint.

Each plane is transformed by itself, so it stays in the cache, and the planes' spectra are then
summed directly along the depth. That is quicker than a third FFT, needs no padding in depth, and
spends nothing on recorded planes that do not exist. Frequencies that the PSF does not pass are
dropped after the first FFT.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy import float32 as single
from numpy.typing import NDArray
from scipy import fft

from deblur._jit import simd_kernel
from deblur.imaging.arrays.slabs import each_slab
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Planes
from deblur.imaging.interfaces import SlabSink, SlabSource
from deblur.imaging.operators.convolution import from_spectrum
from deblur.imaging.psf import Psf, transfer_function

_CHUNK = 128  # Numbers of each plane at a time.
_NOT_PASSED = 2e-4  # Of the transfer function, whose peak is 1.


@simd_kernel
def _four_sums(w: Planes, rows: Planes, first: int, taps: tuple[int, int], sums: Planes) -> None:
    """Set sums[k] = Σ w[t] rows[first + k + t]. Four taps of four sums share their loads."""
    s0, s1, s2, s3 = sums[0], sums[1], sums[2], sums[3]
    sums[:] = 0
    for t in range(taps[0], taps[1], 4):
        w0, w1, w2, w3, r = w[t], w[t + 1], w[t + 2], w[t + 3], rows[first + t :]
        for p in range(_CHUNK):
            a, b, c, d = w0[p], w1[p], w2[p], w3[p]
            r0, r1, r2, r3 = r[0, p], r[1, p], r[2, p], r[3, p]
            r4, r5, r6 = r[4, p], r[5, p], r[6, p]
            s0[p] += a * r0 + b * r1 + c * r2 + d * r3
            s1[p] += a * r1 + b * r2 + c * r3 + d * r4
            s2[p] += a * r2 + b * r3 + c * r4 + d * r5
            s3[p] += a * r3 + b * r4 + c * r5 + d * r6


@simd_kernel
def _sum_planes(
    spectra: Planes,
    taps: Planes,
    sources: tuple[int, int],
    targets: tuple[int, int],
    sign: int,
    start: int,
    stop: int,
) -> None:
    """Replace spectra[z] by Σ taps[t] spectra[z − sign (t − centre)]; conjugate if sign is −1.

    Real and imaginary parts alternate along the last axis. `taps` holds the real parts, each twice,
    and then the imaginary parts if there are any. A plane beyond the array is its nearest one.
    """
    (parts, depth), last = taps.shape[:2], len(spectra) - 1
    count, centre = sources[1] - sources[0], depth // 2
    # Rows of zeros, three before and six after, let the sums go in fours.
    rows = np.zeros((count + 9, _CHUNK), single)
    weights = np.zeros((parts, depth + 3, _CHUNK), single)
    sums = np.empty((2, 4, _CHUNK), single)
    for at in range(start, stop, _CHUNK):
        n = min(_CHUNK, stop - at)
        for z in range(count):
            row, source = rows[z + 3], spectra[min(max(sources[0] + z, 0), last), at:]
            for p in range(n):
                row[p] = source[p]
        for part in range(parts):
            for t in range(depth):
                row, source = weights[part, t], taps[part, centre - sign * (t - centre), at:]
                for p in range(n):
                    row[p] = source[p]
        spectra[max(targets[0], 0) : targets[1], at : at + n] = 0
        for z in range(targets[0], targets[1], 4):
            first = z - centre - sources[0]
            used = max(-first - 3, 0), min(depth, count - first)
            for part in range(parts):
                _four_sums(weights[part], rows, first + 3, used, sums[part])
            for k in range(min(4, targets[1] - z)):
                out, real, other = spectra[min(max(z + k, 0), last), at:], sums[0, k], sums[1, k]
                for p in range(n):
                    out[p] += real[p]
                for p in range(n // 2 * (parts - 1)):
                    out[2 * p] -= single(sign) * other[2 * p + 1]
                    out[2 * p + 1] += single(sign) * other[2 * p]


class VolumeBlur:
    """An `Operator`. The canvas is periodic along rows and columns. In depth, its first and last
    planes go on as far as the PSF reaches.
    """

    def __init__(
        self, psf: Psf, shape: tuple[int, ...], recorded: slice, threads: ThreadPool
    ) -> None:
        self._shape, self.recorded, self._threads = shape, recorded, threads
        self._all, self._recorded = (0, shape[0]), (int(recorded.start), int(recorded.stop))
        (first, stop), reach = self._recorded, len(psf) // 2
        self._reached = min(first - reach, 0), max(stop + reach, shape[0])
        transfer = np.array([transfer_function(plane, shape[1:]) for plane in psf.astype(single)])
        passed = np.abs(transfer).sum(axis=0).max(axis=0) > _NOT_PASSED
        transfer = transfer[..., : np.flatnonzero(passed).max(initial=0) + 1]
        symmetric = np.abs(transfer.imag).sum(axis=0).max() < _NOT_PASSED / 10
        parts = [transfer.real] if symmetric else [transfer.real, transfer.imag]
        self._taps = np.repeat(parts, 2, axis=-1).reshape(len(parts), len(psf), -1)
        self._spectra: NDArray[np.complex64] = np.empty((shape[0], *transfer.shape[1:]), "F")

    def _each(self, job: Callable[[slice], object], planes: tuple[int, int]) -> None:
        each_slab(self._threads, job, (planes[1] - planes[0], *self._shape[1:]), planes[0])

    def _put(self, slab: slice, planes: Planes) -> None:
        kept = fft.rfft(planes)[..., : self._spectra.shape[2]]
        self._spectra[slab] = fft.fft(kept, axis=1, overwrite_x=True)

    def _get(self, slab: slice) -> Planes:
        return from_spectrum(self._spectra[slab], self._shape[2])

    def _among_recorded(self, slab: slice) -> slice:
        return slice(slab.start - self._recorded[0], slab.stop - self._recorded[0])

    def _sum(self, sources: tuple[int, int], targets: tuple[int, int], sign: int) -> None:
        flat = self._spectra.reshape(len(self._spectra), -1).view(single)
        add = partial(_sum_planes, flat, self._taps, sources, targets, sign)
        size, step = flat.shape[1], 64 * _CHUNK
        self._threads.each(partial(add, at, min(at + step, size)) for at in range(0, size, step))

    def _there(self, scene: SlabSource, receive: SlabSink) -> None:
        self._each(lambda slab: self._put(slab, scene(slab)), self._all)
        self._sum(self._reached, self._recorded, 1)
        self._each(lambda slab: receive(slab, self._get(slab)), self._recorded)

    def _back(self, receive: SlabSink) -> None:
        self._sum(self._recorded, self._reached, -1)
        self._each(lambda slab: receive(slab, self._get(slab)), self._all)

    def there_and_back(self, scene: SlabSource, compare: SlabSink, receive: SlabSink) -> None:
        def turn(slab: slice, light: Planes) -> None:
            compare(self._among_recorded(slab), light)
            self._put(slab, light)

        self._there(scene, turn)
        self._back(receive)

    def forward(self, scene: Planes) -> Planes:
        out = np.empty(self._shape, single)
        self._there(scene.__getitem__, out.__setitem__)
        return out[self.recorded]

    def adjoint(self, light: Planes) -> Planes:
        out = np.empty(self._shape, single)
        self._each(lambda at: self._put(at, light[self._among_recorded(at)]), self._recorded)
        self._back(out.__setitem__)
        return out
