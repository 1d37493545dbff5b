"""ℓ0 on the DCT coefficients of sliding 4×4 and 8×8 blocks.

Each block keeps its mean and the coefficients above a threshold, and the blocks are averaged,
sparse ones counting for more. A coefficient is judged together with its neighbours in frequency
and, in a colour channel, with the same coefficient of the brightness.

The transforms are separable filters along whole rows, so they vectorise. A basis is passed as
nested tuples, which makes its size a compile-time constant.
"""

from collections.abc import Sequence

import numpy as np
from numpy import float32 as single
from scipy import fft

from deblur._jit import inlined, simd_kernel
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Planes
from deblur.imaging.interfaces import Denoiser

_Basis = tuple[tuple[np.float32, ...], ...]

_SMALL, _LARGE = (
    tuple(map(tuple, fft.dct(np.eye(size, dtype=single), axis=0, norm="ortho"))) for size in (4, 8)
)
_SMALL_SHARE = 0.45
_NEIGHBOURS = 0.1
_GUIDE = 0.06
_CHUNK = 192  # Blocks side by side; their coefficients stay in the cache.
_STRIDE = 2  # Blocks start on every other row, and on the remaining rows the next time.


@inlined
def _analyse(
    plane: Planes, y: int, x: int, n: int, basis: _Basis, line: Planes, out: Planes
) -> None:
    """Transform the n blocks from (y, x) rightwards into out[i, k, size : size + n]."""
    size = len(basis)
    for i in range(size):
        line[:] = 0
        for j in range(size):
            row, weight = plane[y + j, x:], basis[i][j]
            for p in range(n + size - 1):
                line[p] += weight * row[p]
        for k in range(size):
            wave, target = basis[k], out[i, k, size:]
            for p in range(n):
                total = single(0)
                for j in range(size):
                    total += wave[j] * line[p + j]
                target[p] = total


@inlined
def _select(
    values: Planes, guide: Planes, share: float, n: int, limit: float, kept: Planes, weights: Planes
) -> None:
    """Copy to `kept` the coefficients that pass, times their block's weight."""
    size = values.shape[0]
    count = weights[size:]
    count[:] = 0
    for i in range(size):
        for k in range(size):
            own, lead, target = values[i, k, size:], guide[i, k, size:], kept[i, k, size:]
            left, right = values[i, max(k - 1, 0), size:], values[i, min(k + 1, size - 1), size:]
            up, down = values[max(i - 1, 0), k, size:], values[min(i + 1, size - 1), k, size:]
            # Neither the mean nor a place beyond the block counts as a neighbour.
            near = single(_NEIGHBOURS)
            a, b = near * single(k > 0 and i + k > 1), near * single(k < size - 1)
            c, d = near * single(i > 0 and i + k > 1), near * single(i < size - 1)
            bar = single(limit if i + k else -1)
            for p in range(n):
                energy = own[p] ** 2 + single(share) * lead[p] ** 2
                energy += a * left[p] ** 2 + b * right[p] ** 2 + c * up[p] ** 2 + d * down[p] ** 2
                passes = single(energy > bar)
                target[p] = own[p] * passes
                count[p] += passes
    for p in range(n):
        count[p] = single(1) / count[p]
    for i in range(size):
        for k in range(size):
            target = kept[i, k, size:]
            for p in range(n + size):
                target[p] *= count[p]


@inlined
def _synthesise(
    kept: Planes, n: int, basis: _Basis, line: Planes, out: Planes, y: int, x: int
) -> None:
    """Add the blocks' inverse transforms to `out`, from (y, x) rightwards."""
    size = len(basis)
    for i in range(size):
        line[:] = 0
        for k in range(size):
            wave, source = basis[k], kept[i, k]
            for p in range(n + size - 1):
                total = single(0)
                for j in range(size):
                    total += wave[size - 1 - j] * source[p + 1 + j]
                line[p] += total
        for j in range(size):
            row, weight = out[y + j, x:], basis[i][j]
            for p in range(n + size - 1):
                row[p] += weight * line[p]


@simd_kernel
def _threshold(
    image: Planes,
    basis: _Basis,
    limits: Planes,
    phase: int,
    share: float,
    out: Planes,
    top: int,
    end: int,
) -> None:
    """Add `share` of the thresholded picture to rows `top` to `end` of `out`."""
    channels, height, width = image.shape
    size = len(basis)
    first, last = max(top - size + 1, 0), min(end - 1, height - size)
    sums = np.zeros((channels, last - first + size, width), single)
    cover = np.zeros_like(sums)
    values = np.zeros((2, size, size, _CHUNK + 2 * size), single)
    kept, weights = np.zeros_like(values[0]), np.zeros(_CHUNK + 2 * size, single)
    line = np.empty(_CHUNK + size, single)
    for y in range(first, last + 1):
        if y % _STRIDE != phase and 0 < y < height - size:
            continue
        for x in range(0, width - size + 1, _CHUNK):
            n = min(_CHUNK, width - size + 1 - x)
            for c in range(channels):
                own = values[min(c, 1)]
                _analyse(image[c], y, x, n, basis, line, own)
                _select(own, values[0], _GUIDE if c else 0.0, n, limits[c], kept, weights)
                _synthesise(kept, n, basis, line, sums[c], y - first, x)
                for p in range(n + size - 1):
                    total = single(0)
                    for j in range(size):
                        total += weights[p + 1 + j]
                    line[p] = total
                for j in range(size):
                    row = cover[c, y - first + j, x:]
                    for p in range(n + size - 1):
                        row[p] += line[p]
    for c in range(channels):
        for y in range(top, end):
            row, total_row, cover_row = out[c, y], sums[c, y - first], cover[c, y - first]
            for p in range(width):
                row[p] += single(share) * total_row[p] / cover_row[p]


def threshold_blocks(
    image: Planes, thresholds: Planes, iteration: int, threads: ThreadPool
) -> Planes:
    """Return the picture with its small block coefficients removed; one threshold a channel."""
    out, limits, phase = np.zeros_like(image), thresholds**2, iteration % _STRIDE

    def band(top: int, end: int) -> None:
        _threshold(image, _SMALL, limits, phase, _SMALL_SHARE, out, top, end)
        _threshold(image, _LARGE, limits, phase, 1 - _SMALL_SHARE, out, top, end)

    threads.bands(band, image.shape[1])
    return out


def block_prior(thresholds: Sequence[Planes], threads: ThreadPool) -> Denoiser:
    """With `thresholds` for each step. The steps alternate between two sets of blocks."""
    return lambda noisy, _, step: threshold_blocks(noisy, thresholds[step], step, threads)
