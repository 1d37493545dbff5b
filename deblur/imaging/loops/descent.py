"""Accelerated projected gradient steps on one channel of a plane or a volume.

The scene is x = floor + v². In the square root the Poisson term has about the same curvature at
every brightness, so one step length serves stars and sky alike, and x cannot go under its floor.
Each pixel's step is one over its own curvature.
"""

from functools import partial

import numpy as np
from numpy import float32 as single

from deblur._jit import simd_kernel
from deblur.imaging.arrays.types import Planes
from deblur.imaging.interfaces import Operator, SmoothPrior, SmoothTerm

_LEAST_LIT = 0.02
_LEAST_CURVATURE = 1e-4
_OVERLAP = 0.25  # The data and the prior are stiff at different frequencies, so only this adds up.
_ADAPT_EVERY = 6


@simd_kernel
def _advance(
    fields: tuple[Planes, ...], rho: single, momentum: single, overshoot: single, least: single
) -> None:
    """Step from `ahead` to the next v, and extrapolate to the next `ahead`. The arrays are flat."""
    v, ahead, slopes, data, gradient, prior = fields
    for i in range(v.size):
        slope, extra = single(2) * slopes[i], rho + single(_LEAST_CURVATURE)
        curvature = max(data[i], prior[i]) + single(_OVERLAP) * min(data[i], prior[i]) + extra
        moved = max(ahead[i] - (ahead[i] * slope + gradient[i]) / (curvature + abs(slope)), least)
        further = momentum * (moved - v[i]) + overshoot * (moved - ahead[i])
        v[i], ahead[i] = moved, max(moved + further, least)


def data_curvature(sensitivity: Planes, floor: Planes, light: Planes) -> Planes:
    """Turn Hᵀw into the Poisson term's curvature in v, where the data are about `light`."""
    for plane, low, level in zip(*np.atleast_3d(sensitivity, floor, light), strict=True):
        plane *= 4 * np.clip(1 - low / np.maximum(level, low), _LEAST_LIT, 1)
    return np.maximum(sensitivity, 0, out=sensitivity)


class Descent:
    """`start`, a first guess of x, is overwritten. v stays above `least`: at zero it would stick.

    Step k has a momentum of k / (k + `delay`), and `overshoot` is that of Kim and Fessler's
    optimised gradient method.
    """

    def __init__(
        self,
        blur: Operator,
        term: SmoothTerm,
        prior: SmoothPrior,
        floor: Planes,
        start: Planes,
        curvature: Planes,
        least: float,
        delay: float,
        overshoot: float,
    ) -> None:
        self.blur, self.term, self.prior, self.floor = blur, term, prior, floor
        self.curvature, self._delay = curvature, delay
        self._numbers = single(overshoot), single(least)
        start -= floor
        self.v = np.sqrt(np.maximum(start, 0.02 * np.sqrt(floor) + least**2, out=start), out=start)
        self.ahead, self.iterations = self.v.copy(), 0
        self.target: Planes | None = None
        """With one, ρ ‖v − target‖² / 2 joins the objective, and the prior's weights stay."""
        self.rho = 0.0

    def scene(self, slab: slice = slice(None), v: Planes | None = None) -> Planes:
        scene = np.square((self.v if v is None else v)[slab])
        scene += self.floor[slab]
        return scene

    def _move(self, slab: slice, slope: Planes) -> None:
        gradient, curvature, penalty = self.prior.terms(slab)
        if self.target is not None:
            gradient += single(self.rho) * (self.ahead[slab] - self.target[slab])
        state = self.v[slab], self.ahead[slab], slope + penalty, self.curvature[slab]
        fields = tuple(field.reshape(-1) for field in (*state, gradient, curvature))
        momentum = single(self.iterations / (self.iterations + self._delay))
        _advance(fields, single(self.rho), momentum, *self._numbers)

    def step(self) -> None:
        if self.target is None and self.iterations % _ADAPT_EVERY == 0:
            self.prior.adapt(self.ahead)
        self.prior.look(self.ahead)
        scene = partial(self.scene, v=self.ahead)
        self.blur.there_and_back(scene, self.term.gradient, self._move)
        self.iterations += 1
