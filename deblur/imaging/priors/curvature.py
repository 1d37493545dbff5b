"""The norm of the Hessian, at two scales, with a weight that follows the picture.

For v on any number of axes, and its smoothed copy at twice the spacing, the prior is

    Σ λ(p) √(ε² + ‖Hessian v‖² + μ |∇v|²),    λ(p) = λ₀ / (δ + a(p))^power,

with a(p) the mean of that norm near p. So a smooth cell or an empty sky is held many times harder
than the stars or filaments beside it, and the weight at a place depends on nothing far away.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import float32 as single

from deblur._jit import simd_kernel
from deblur.imaging.arrays.smoothing import each_pixel, spans, steps_along, tent
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Planes

_CHUNK = 1024  # Pixels at a time; their terms stay in the cache.


@simd_kernel
def _add_gradient(
    v: Planes,
    steps: tuple[int, ...],
    scales: Planes,
    weights: Planes,
    rounding: single,
    slope_share: single,
    out: Planes,
    norms: Planes,
    start: int,
    stop: int,
) -> None:
    """Add the gradient of one scale's terms from `start` to `stop` to `out`, and write their norms.

    The arrays are flat.
    """
    energy, mixed = np.empty(_CHUNK, single), np.empty(_CHUNK, single)
    for i in range(start, stop, _CHUNK):
        n, here = min(_CHUNK, stop - i), v[i:]
        energy[:] = rounding * rounding
        for a in range(len(steps)):
            behind, ahead = v[i - steps[a] :], v[i + steps[a] :]
            bend, tilt = scales[a] * scales[a], single(0.5) * slope_share * scales[a]
            for p in range(n):
                rise, fall = ahead[p] - here[p], behind[p] - here[p]
                energy[p] += bend * (rise + fall) ** 2 + tilt * (rise * rise + fall * fall)
            for b in range(a):
                beside, across = v[i + steps[b] :], v[i + steps[a] + steps[b] :]
                twist = single(2) * scales[a] * scales[b]
                for p in range(n):
                    energy[p] += twist * (across[p] - beside[p] - ahead[p] + here[p]) ** 2
        weight, norm, to_here = weights[i:], norms[i:], out[i:]
        for p in range(n):
            norm[p] = np.sqrt(energy[p])
        for p in range(n):
            energy[p] = weight[p] / norm[p]
        for a in range(len(steps)):
            behind, ahead = v[i - steps[a] :], v[i + steps[a] :]
            to_behind, to_ahead = out[i - steps[a] :], out[i + steps[a] :]
            bend, tilt = scales[a] * scales[a], single(0.5) * slope_share * scales[a]
            # One loop for each target, because the targets overlap.
            for p in range(n):
                rise, fall = ahead[p] - here[p], behind[p] - here[p]
                to_behind[p] += energy[p] * (bend * (rise + fall) + tilt * fall)
            for p in range(n):
                rise, fall = ahead[p] - here[p], behind[p] - here[p]
                to_ahead[p] += energy[p] * (bend * (rise + fall) + tilt * rise)
            for p in range(n):
                rise, fall = ahead[p] - here[p], behind[p] - here[p]
                to_here[p] -= energy[p] * (bend + bend + tilt) * (rise + fall)
            for b in range(a):
                beside, across = v[i + steps[b] :], v[i + steps[a] + steps[b] :]
                to_beside, to_across = out[i + steps[b] :], out[i + steps[a] + steps[b] :]
                twist = single(2) * scales[a] * scales[b]
                for p in range(n):
                    mixed[p] = twist * energy[p] * (across[p] - beside[p] - ahead[p] + here[p])
                for p in range(n):
                    to_here[p] += mixed[p]
                for p in range(n):
                    to_ahead[p] -= mixed[p]
                for p in range(n):
                    to_beside[p] -= mixed[p]
                for p in range(n):
                    to_across[p] += mixed[p]


@simd_kernel
def _stiffness(
    fine: Planes, coarse: Planes, fine_norm: Planes, coarse_norm: Planes, out: Planes, share: single
) -> None:
    for i in range(out.size):
        out[i] = fine[i] / fine_norm[i] + share * coarse[i] / coarse_norm[i]


class Scale(NamedTuple):
    """One scale's constants."""

    weight: float
    """λ₀."""
    power: float
    rounding: float
    """ε."""
    slope_share: float
    """μ."""


class CurvaturePrior:
    """`spacing` is the length of a step along each axis, in pixels; all 1 by default."""

    def __init__(
        self,
        shape: tuple[int, ...],
        fine: Scale,
        coarse: Scale,
        calm: float,
        threads: ThreadPool,
        spacing: tuple[float, ...] | None = None,
    ) -> None:
        self._scales, self._calm, self._threads = (fine, coarse), single(calm), threads
        self._axes = np.array(spacing or (1,) * len(shape), single) ** -2
        self.weights = [np.full(shape, scale.weight, single) for scale in self._scales]
        self.norms = [np.ones(shape, single) for _ in self._scales]
        """At the last point whose gradient was taken."""
        self.bound = float(4 * self._axes.sum()) ** 2
        """The largest eigenvalue of the squared Hessian operator."""

    def _add(self, level: int, v: Planes, out: Planes) -> None:
        scale, steps = self._scales[level], steps_along(v.shape, 2**level)
        reach, weights, norms = sum(steps), self.weights[level].ravel(), self.norms[level].ravel()
        constants = single(scale.rounding), single(scale.slope_share)
        add = partial(
            _add_gradient, v.ravel(), steps, self._axes, weights, *constants, out.ravel(), norms
        )
        parts = spans(v.size - 2 * reach, 2 * reach)
        for apart in parts[::2], parts[1::2]:  # Neighbouring parts add to the same pixels.
            self._threads.each(partial(add, at.start + reach, at.stop + reach) for at in apart)
        # The ends have no terms of their own.
        norms[:reach], norms[-reach:] = norms[reach : 2 * reach], norms[-2 * reach : -reach]

    def gradient(self, v: Planes) -> Planes:
        out = np.zeros_like(v)
        self._add(1, tent(v, 1, self._threads), out)
        out = tent(out, 1, self._threads)
        self._add(0, v, out)
        return out

    def stiffness(self, coarse_share: float) -> Planes:
        """Return about the prior's curvature at each pixel, over `bound`, at the last gradient."""
        out = np.empty_like(self.norms[0])
        each_pixel(
            self._threads, _stiffness, (*self.weights, *self.norms, out), single(coarse_share)
        )
        return tent(out, 1, self._threads)

    def adapt(self, share: float | Planes = 1.0) -> None:
        """Set the weights from the norms at the last gradient, times `share`."""
        for level, scale in enumerate(self._scales):
            activity = tent(tent(self.norms[level], 1, self._threads), 2, self._threads)
            activity += self._calm
            np.log(activity, out=activity)  # NumPy's power is several times slower than these.
            activity *= single(-scale.power)
            activity += np.log(single(scale.weight))
            self.weights[level] = np.multiply(np.exp(activity, out=activity), share, out=activity)
