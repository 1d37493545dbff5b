"""The norm of the Hessian, at two scales, with a weight that follows the picture.

For v, and its smoothed copy at twice the spacing, the prior is

    Σ λ(p) √(ε² + ‖Hessian v‖² + μ |∇v|²),    λ(p) = λ₀ / (δ + a(p))^power,

with a(p) the mean of that norm near p. So a smooth cell or an empty sky is held many times harder
than the stars or filaments beside it, and the weight at a place depends on nothing far away.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy import float32 as single

from deblur._jit import simd_kernel
from deblur.imaging.arrays.smoothing import each_pixel, smoothed, spans, steps_along, tent
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Planes

_CHUNK = 1024  # Pixels at a time; their terms stay in the cache.
# The step allows for 0.55 of the squared Hessian operator's largest eigenvalue, which is 64.
_STIFFNESS, _COARSE_STIFFNESS = 0.55 * 64, 0.125


@simd_kernel
def _add_gradient(
    v: Planes,
    steps: tuple[int, ...],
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
    tilt, twist = single(0.5) * slope_share, single(2)
    for i in range(start, stop, _CHUNK):
        n, here = min(_CHUNK, stop - i), v[i:]
        energy[:] = rounding * rounding
        for a in range(len(steps)):
            behind, ahead = v[i - steps[a] :], v[i + steps[a] :]
            for p in range(n):
                rise, fall = ahead[p] - here[p], behind[p] - here[p]
                energy[p] += (rise + fall) ** 2 + tilt * (rise * rise + fall * fall)
            for b in range(a):
                beside, across = v[i + steps[b] :], v[i + steps[a] + steps[b] :]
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
            # One loop for each target, because the targets overlap.
            for p in range(n):
                rise, fall = ahead[p] - here[p], behind[p] - here[p]
                to_behind[p] += energy[p] * (rise + fall + tilt * fall)
            for p in range(n):
                rise, fall = ahead[p] - here[p], behind[p] - here[p]
                to_ahead[p] += energy[p] * (rise + fall + tilt * rise)
            for p in range(n):
                rise, fall = ahead[p] - here[p], behind[p] - here[p]
                to_here[p] -= energy[p] * (single(2) + tilt) * (rise + fall)
            for b in range(a):
                beside, across = v[i + steps[b] :], v[i + steps[a] + steps[b] :]
                to_beside, to_across = out[i + steps[b] :], out[i + steps[a] + steps[b] :]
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
    fine: Planes, coarse: Planes, fine_norm: Planes, coarse_norm: Planes, out: Planes
) -> None:
    for i in range(out.size):
        share = single(_COARSE_STIFFNESS) * coarse[i] / coarse_norm[i]
        out[i] = single(_STIFFNESS) * (fine[i] / fine_norm[i] + share)


@simd_kernel
def _boost(texture: Planes, v: Planes, most: single, faint: single, bright: single) -> None:
    for i in range(v.size):
        light, ratio = v[i] * v[i], (texture[i] / faint) ** 2
        texture[i] = single(1) + most * light / (light + bright) / (single(1) + ratio * ratio)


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
    """A `SmoothPrior` for a plane. `calm` is δ.

    Texture grows with the light. So what is bright and still shows none is truly smooth, however
    much it curves, and is held harder. `smooth` says by how much, below what texture, and above
    what light.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        scales: tuple[Scale, Scale],
        calm: float,
        smooth: tuple[float, float, float],
        threads: ThreadPool,
    ) -> None:
        self._scales, self._calm, self._smooth, self._threads = scales, calm, smooth, threads
        self._weights = [np.full(shape, scale.weight, single) for scale in scales]
        self._norms = [np.ones(shape, single) for _ in scales]
        self.share = 1.0
        """Multiplies the weights, from the next `adapt` on."""

    def _add(self, level: int, v: Planes, out: Planes) -> None:
        scale, steps = self._scales[level], steps_along(v.shape, 2**level)
        reach, weights, norms = sum(steps), self._weights[level].ravel(), self._norms[level].ravel()
        constants = single(scale.rounding), single(scale.slope_share)
        add = partial(_add_gradient, v.ravel(), steps, weights, *constants, out.ravel(), norms)
        parts = spans(v.size - 2 * reach, 2 * reach)
        for apart in parts[::2], parts[1::2]:  # Neighbouring parts add to the same pixels.
            self._threads.each(partial(add, at.start + reach, at.stop + reach) for at in apart)
        # The ends have no terms of their own.
        norms[:reach], norms[-reach:] = norms[reach : 2 * reach], norms[-2 * reach : -reach]

    def look(self, v: Planes) -> None:
        gradient, curvature, threads = np.zeros_like(v), np.empty_like(v), self._threads
        self._add(1, tent(v, 1, threads), gradient)
        gradient = tent(gradient, 1, threads)
        self._add(0, v, gradient)
        each_pixel(threads, _stiffness, (*self._weights, *self._norms, curvature))
        self._gradient, self._curvature = gradient, tent(curvature, 1, threads)

    def terms(self, slab: slice) -> tuple[Planes, Planes, float]:
        return self._gradient[slab], self._curvature[slab], 0.0

    def adapt(self, v: Planes) -> None:
        """Set the weights from the texture of v, and from the norms at the last `look`."""

        def boosts() -> Planes:
            boost = level = tent(v)
            for _ in range(3):
                boost = boost - tent(boost, 2)
            boost = smoothed(np.abs(boost), 4)
            _boost(boost.ravel(), level.ravel(), *map(single, self._smooth))
            return boost

        def weights(scale: Scale, norms: Planes) -> Planes:
            activity = smoothed(norms, 2)
            activity += self._calm
            np.log(activity, out=activity)  # NumPy's power is several times slower than these.
            activity *= single(-scale.power)
            np.exp(activity, out=activity)
            return np.multiply(activity, single(scale.weight * self.share), out=activity)

        jobs = [partial(weights, *each) for each in zip(self._scales, self._norms, strict=True)]
        boost, *found = self._threads.each([partial(boosts), *jobs])
        self._weights = [np.multiply(each, boost, out=each) for each in found]
