"""ℓ½ of the joint norm of first and second differences, over all channels.

With D the five differences below, the prior is Σ ‖(Dx)ᵢ‖^½. The first differences keep edges
sharp; the second ones keep slopes from turning into stairs. One norm for all channels puts their
edges in the same place, which prevents colour fringes. The canvas wraps around.
"""

from functools import partial

import numpy as np
from numpy import float32 as single
from numpy.typing import NDArray
from scipy import fft

from deblur._jit import inlined, simd_kernel
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Planes
from deblur.imaging.interfaces import Quadratic

SECOND = 0.7
"""The weight of the second differences."""
_CROSS = SECOND * 2**0.5
_X, _Y, _XX, _YY, _XY = range(5)


def symbol(shape: tuple[int, ...]) -> NDArray[np.float32]:
    """Return the eigenvalues of DᵀD, on the grid of a real FFT."""
    down, across = (
        2 - 2 * np.cos(2 * np.pi * f) for f in (fft.fftfreq(shape[0]), fft.rfftfreq(shape[1]))
    )
    laplacian = down[:, np.newaxis] + across
    return (laplacian + (SECOND * laplacian) ** 2).astype(np.float32)


@inlined
def _wrap(padded: Planes) -> None:
    padded[0], padded[-1] = padded[-2], padded[1]


@simd_kernel
def _shrink(
    x: Planes, v: Planes, cut: Planes, gains: Planes, level: float, convex: bool, top: int, end: int
) -> None:
    """Set v to Dx plus the dual, and `cut` to the share of v that shrinkage takes away."""
    channels, height, width = x.shape
    here, below = np.empty(width + 2, single), np.empty(width + 2, single)
    square = np.empty(width, single)
    second, cross = single(SECOND), single(_CROSS)
    for y in range(top, end):
        square[:] = 1e-20
        k = cut[y]
        for c in range(channels):
            above, middle, under = x[c, y - 1], x[c, y], x[c, (y + 1) % height]
            for i in range(width):
                here[i + 1], below[i + 1] = middle[i], under[i]
            _wrap(here)
            _wrap(below)
            dx, dy = v[c, y, _X], v[c, y, _Y]
            dxx, dyy, dxy = v[c, y, _XX], v[c, y, _YY], v[c, y, _XY]
            for i in range(width):
                right = here[i + 2] - here[i + 1]
                dx[i] = right + k[i] * dx[i]
                dxx[i] = second * (right + here[i] - here[i + 1]) + k[i] * dxx[i]
            for i in range(width):
                down = under[i] - middle[i]
                dy[i] = down + k[i] * dy[i]
                dyy[i] = second * (down + above[i] - middle[i]) + k[i] * dyy[i]
            for i in range(width):
                dxy[i] = (
                    cross * (below[i + 2] - below[i + 1] - here[i + 2] + here[i + 1])
                    + k[i] * dxy[i]
                )
            gain = gains[c]
            for i in range(width):
                square[i] += gain * (
                    dx[i] ** 2 + dy[i] ** 2 + dxx[i] ** 2 + dyy[i] ** 2 + dxy[i] ** 2
                )
        for i in range(width):
            ratio = min(single(level) / np.sqrt(square[i]), single(1))
            k[i] = ratio if convex else ratio * np.sqrt(ratio)


@inlined
def _target(out: Planes, v: Planes, cut: Planes) -> None:
    """Write one padded row of the shrunk differences minus the new dual."""
    for i in range(v.size):
        out[i + 1] = v[i] * (single(1) - single(2) * cut[i])
    _wrap(out)


@simd_kernel
def _right_side(v: Planes, cut: Planes, weights: Planes, out: Planes, top: int, end: int) -> None:
    """Set `out` to weight · Dᵀ(shrunk differences − dual)."""
    channels, height, width = out.shape
    rows = np.empty((9, width + 2), single)
    dx, dy, dxx, dyy, dxy = rows[_X], rows[_Y], rows[_XX], rows[_YY], rows[_XY]
    dy_up, dyy_up, dxy_up, dyy_down = rows[5], rows[6], rows[7], rows[8]
    for c in range(channels):
        for y in range(top, end):
            for kind in range(5):
                _target(rows[kind], v[c, y, kind], cut[y])
            _target(dy_up, v[c, y - 1, _Y], cut[y - 1])
            _target(dyy_up, v[c, y - 1, _YY], cut[y - 1])
            _target(dxy_up, v[c, y - 1, _XY], cut[y - 1])
            _target(dyy_down, v[c, (y + 1) % height, _YY], cut[(y + 1) % height])
            row, weight = out[c, y], weights[c]
            for i in range(width):
                first = dx[i] - dx[i + 1] + dy_up[i + 1] - dy[i + 1]
                second = dxx[i] + dxx[i + 2] + dyy_up[i + 1] + dyy_down[i + 1]
                second -= single(2) * (dxx[i + 1] + dyy[i + 1])
                cross = dxy[i + 1] - dxy[i] - dxy_up[i + 1] + dxy_up[i]
                row[i] = weight * (first + single(SECOND) * second + single(_CROSS) * cross)


class GradientPrior:
    """The split v = Dx, with its dual. `gains` weigh each channel's squared differences.

    Its prox is taken on v and not on x, so it gives the solver a `Quadratic` directly.
    """

    def __init__(self, shape: tuple[int, ...], gains: Planes, threads: ThreadPool) -> None:
        channels, height, width = shape
        self._v = np.zeros((channels, height, 5, width), np.float32)
        self._cut = np.zeros((height, width), np.float32)
        self._gains, self._threads = gains, threads

    def step(self, x: Planes, level: float, convex: bool, rho: float) -> Quadratic:
        """Shrink Dx, to zero below `level`, and return its term of the normal equations."""
        out, weights = np.empty_like(x), self._gains * np.float32(rho)
        shrink = partial(_shrink, x, self._v, self._cut, self._gains, level, convex)
        self._threads.bands(shrink, x.shape[1])
        self._threads.bands(partial(_right_side, self._v, self._cut, weights, out), x.shape[1])
        return Quadratic(out, self._gains * rho)
