"""Work on a few planes or rows at a time, in the cache and on several threads."""

import math
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from numpy import float32 as single

from deblur._jit import simd_kernel
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Planes

_SLAB = 100_000  # Voxels.
_CHUNK = 4096
_JOBS_A_THREAD = 4


def each_slab(
    threads: ThreadPool, job: Callable[[slice], object], shape: tuple[int, ...], first: int = 0
) -> None:
    """Call `job` on runs of planes that cover a volume of this shape, which starts at `first`."""
    count, stop = max(_SLAB // math.prod(shape[1:]), 1), first + shape[0]
    slabs = [slice(z, min(z + count, stop)) for z in range(first, stop, count)]

    def run(some: list[slice]) -> None:
        for slab in some:
            job(slab)

    size = -(-len(slabs) // (_JOBS_A_THREAD * threads.workers))
    threads.each(partial(run, slabs[at : at + size]) for at in range(0, len(slabs), size))


@simd_kernel
def _along(line: Planes, centre: int, step: int, taps: Planes, out: Planes) -> None:
    for at in range(0, out.size, _CHUNK):
        n, here, target = min(_CHUNK, out.size - at), line[centre + at :], out[at:]
        behind, ahead = line[centre + at - step :], line[centre + at + step :]
        for i in range(n):
            target[i] = taps[0] * here[i] + taps[1] * (behind[i] + ahead[i])
        for k in range(2, taps.size):
            behind, ahead = line[centre + at - k * step :], line[centre + at + k * step :]
            for i in range(n):
                target[i] += taps[k] * (behind[i] + ahead[i])


@simd_kernel
def _smooth(volume: Planes, first: int, taps: tuple[Planes, Planes, Planes], out: Planes) -> None:
    """Each plane is one ring of pixels, as on a periodic canvas. The depth is mirrored."""
    (planes, rows, columns), (deep, down, across) = volume.shape, taps
    size, near = rows * columns, across.size - 1
    far, flat = (down.size - 1) * columns + near, volume.reshape(planes, size)
    ring, line = np.empty(size + 2 * far, single), np.empty(size + 2 * near, single)
    for z in range(first, first + len(out)):
        target, here = ring[far:], flat[z]
        for k in range(1, deep.size):
            below, above = (z - k) % (2 * planes), (z + k) % (2 * planes)
            behind = flat[min(below, 2 * planes - 1 - below)]
            ahead = flat[min(above, 2 * planes - 1 - above)]
            if k == 1:
                for i in range(size):
                    target[i] = deep[0] * here[i] + deep[1] * (behind[i] + ahead[i])
            else:
                for i in range(size):
                    target[i] += deep[k] * (behind[i] + ahead[i])
        for i in range(far):
            ring[far + size + i], ring[far - 1 - i] = ring[far + i], ring[far + size - 1 - i]
        _along(ring, far - near, columns, down, line)
        _along(line, near, 1, across, out[z - first].reshape(size))


def _taps(sigma: float) -> Planes:
    """Return the centre and one side of a bell with this deviation."""
    if sigma <= 1:  # A sampled Gaussian this narrow would not have its variance.
        side = min(sigma**2, 0.5) / 2, max(sigma**2 - 0.5, 0) / 2
        first, second = ([tap, 1 - 2 * tap, tap] for tap in side)
        taps = np.convolve(first, second)
        return taps[2 : 5 if side[1] else 4].astype(single)
    bell = np.exp(-0.5 * (np.arange(math.ceil(2.5 * sigma) + 1) / sigma) ** 2)
    return (bell / (2 * bell.sum() - 1)).astype(single)


class Smoother:
    """A symmetric Gaussian filter, with a deviation in voxels for each axis."""

    def __init__(self, sigmas: Iterable[float]) -> None:
        deep, down, across = map(_taps, sigmas)
        self.taps = deep, down, across

    def slab(self, volume: Planes, slab: slice, out: Planes | None = None) -> Planes:
        """Return these planes of the smoothed volume."""
        out = np.empty_like(volume[slab]) if out is None else out
        _smooth(volume, slab.start, self.taps, out)
        return out

    def __call__(self, volume: Planes, threads: ThreadPool) -> Planes:
        out = np.empty_like(volume)
        each_slab(threads, lambda slab: self.slab(volume, slab, out[slab]), out.shape)
        return out
