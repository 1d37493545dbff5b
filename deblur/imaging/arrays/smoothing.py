"""Cheap smoothing, and work for threads, on a canvas with any number of axes.

The canvas is treated as one long ring, so the end of a row meets the start of the next. That keeps
every loop contiguous, and is harmless where there is a margin.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy import float32 as single
from numpy.typing import NDArray

from deblur._jit import simd_kernel
from deblur.imaging.arrays.threads import SERIAL, ThreadPool
from deblur.imaging.arrays.types import Planes

_SPAN = 140_000
_CHUNK = 4096  # Pixels at a time; they stay in the cache.


@simd_kernel
def _tent(ring: Planes, step: int, near: int, out: Planes, begin: int, end: int) -> None:
    """Filter with taps `step` apart, and then with taps `near` apart unless that is zero."""
    size, line = ring.size, np.empty(_CHUNK + 2 * near, single)
    for start in range(begin, end, _CHUNK):
        n, first = min(_CHUNK, end - start), start - near
        if first >= step and start + n + near + step <= size:
            behind, here, ahead = ring[first - step :], ring[first:], ring[first + step :]
            for i in range(n + 2 * near):
                line[i] = behind[i] + ahead[i] + single(2) * here[i]
        else:
            at = first % size
            before, after = (at - step) % size, (at + step) % size
            for i in range(n + 2 * near):
                line[i] = ring[before] + ring[after] + single(2) * ring[at]
                before = before + 1 if before + 1 < size else 0
                at = at + 1 if at + 1 < size else 0
                after = after + 1 if after + 1 < size else 0
        middle, last, target = line[near:], line[2 * near :], out[start:]
        for i in range(n):
            target[i] = single(1 / 16) * (line[i] + last[i] + single(2) * middle[i])


def steps_along(shape: tuple[int, ...], spacing: int = 1) -> tuple[int, ...]:
    """Return how far apart in the ring two pixels lie that are `spacing` apart along each axis."""
    return tuple(spacing * math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def tent(field: Planes, spacing: int = 1, threads: ThreadPool = SERIAL) -> Planes:
    """Filter along each axis with ¼, ½, ¼, the taps `spacing` apart. It is its own adjoint."""
    ring, (*steps, last) = field.reshape(-1), steps_along(field.shape, spacing)
    # The last axis shares a pass with the one before it.
    for step, near in zip(steps[::-1] or [0], [last] + [0] * len(steps), strict=False):
        ring, source = np.empty_like(ring), ring
        job = partial(_tent, source, step, near, ring)
        threads.each(partial(job, at.start, at.stop) for at in spans(ring.size))
    return ring.reshape(field.shape)


def smoothed(field: Planes, levels: int) -> Planes:
    """Apply `tent` at this many spacings: 1, 2, 4 and so on."""
    for level in range(levels):
        field = tent(field, 2**level)
    return field


def _extreme(pick: np.ufunc, field: NDArray[Any], reach: int) -> NDArray[Any]:
    ring, done = field.reshape(-1), 0
    while done < reach:
        spacing = min(2 * done + 1, reach - done)
        for step in steps_along(field.shape, spacing):
            ring, source = ring.copy(), ring
            pick(ring[step:], source[:-step], out=ring[step:])
            pick(ring[:-step], source[step:], out=ring[:-step])
        done += spacing
    return ring.reshape(field.shape)


def eroded(field: NDArray[Any], reach: int) -> NDArray[Any]:
    """Return the least value within `reach` along each axis, several times faster than SciPy."""
    return _extreme(np.minimum, field, reach)


def dilated(field: NDArray[Any], reach: int) -> NDArray[Any]:
    return _extreme(np.maximum, field, reach)


@simd_kernel
def _blend(sums: Planes, shares: Planes, left: Planes, out: Planes, eagerness: single) -> None:
    for i in range(out.size):
        taken = left[i] * min(eagerness * shares[i], single(1))
        out[i] += taken * sums[i] / (shares[i] + single(1e-30))
        left[i] -= taken


def weighted_smooth(
    field: Planes, weights: Planes, first: int, last: int, threads: ThreadPool = SERIAL
) -> Planes:
    """Smooth over `first` levels, and over up to `last` where the weights, from 0 to 1, are low."""
    sums, shares = field * weights, weights
    out, left = np.zeros_like(field), np.ones_like(field)
    for level in range(1, last + 1):
        sums, shares = (tent(each, 2 ** (level - 1), threads) for each in (sums, shares))
        if level >= first:
            eagerness = single(8 if level < last else 1e30)
            each_pixel(threads, _blend, (sums, shares, left, out), eagerness)
    return out


def spans(size: int, least: int = 0) -> list[slice]:
    """Cut a ring into parts for threads. They do not depend on how many threads there are."""
    count = max(size // max(_SPAN, least), 1)
    return [slice(size * i // count, size * (i + 1) // count) for i in range(count)]


def each_pixel(
    threads: ThreadPool, job: Callable[..., None], fields: tuple[Planes, ...], *numbers: single
) -> None:
    """Call job(*fields, *numbers) on flat parts of contiguous fields."""
    rings = [field.reshape(-1) for field in fields]
    parts = ([ring[at] for ring in rings] for at in spans(rings[0].size))
    threads.each(partial(job, *part, *numbers) for part in parts)
