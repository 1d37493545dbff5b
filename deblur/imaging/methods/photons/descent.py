"""Accelerated projected gradient steps on one channel, with any number of axes.

The scene is x = floor + v² + points, with v² the extended light. In the square root the
Poisson term has about the same curvature at every brightness, so one step length serves stars and
sky alike, and x cannot go under its floor. Each pixel's step is one over its own curvature.
"""

import numpy as np
from numpy import float32 as single

from deblur._jit import simd_kernel
from deblur.imaging.arrays.smoothing import each_pixel, smoothed, tent
from deblur.imaging.arrays.types import Planes
from deblur.imaging.data_terms.poisson import PoissonTerm
from deblur.imaging.methods.photons.guard import RingGuard
from deblur.imaging.methods.photons.points import PointLayer
from deblur.imaging.methods.photons.tuning import PhotonTuning
from deblur.imaging.priors.curvature import CurvaturePrior
from deblur.imaging.psf import Psf

LEAST_ROOT = 0.05
"""v stays above this, because at zero the data could not move it."""
_LEAST_CURVATURE = 1e-3
_OVERLAP = 0.25  # The data and the prior are stiff at different frequencies, so only this adds up.
_BALANCE_LEVELS = 5
_ADAPT_EVERY = 7


@simd_kernel
def _boost(
    texture: Planes, v: Planes, most: single, faint: single, bright: single, share: single
) -> None:
    for i in range(v.size):
        light, ratio = v[i] * v[i], (texture[i] / faint) ** 2
        texture[i] = share * (
            single(1) + most * light / (light + bright) / (single(1) + ratio * ratio)
        )


@simd_kernel
def _compose(v: Planes, floor: Planes, scene: Planes) -> None:
    for i in range(v.size):
        scene[i] = floor[i] + v[i] * v[i]


@simd_kernel
def _advance(
    v: Planes,
    ahead: Planes,
    slope: Planes,
    mean: Planes,
    sensitivity: Planes,
    floor: Planes,
    pull: Planes,
    stiffness: Planes,
    least: Planes,
    bound: single,
    rho: single,
    momentum: single,
) -> None:
    """Step from `ahead` to the next v, and extrapolate to the next `ahead`. The arrays are flat."""
    for i in range(v.size):
        lit = max(single(1) - floor[i] / mean[i], ahead[i] * ahead[i] / mean[i] * single(0.01))
        data = single(4) * sensitivity[i] * min(lit, single(1)) + single(2) * abs(slope[i])
        prior = bound * stiffness[i]
        curvature = max(data, prior) + single(_OVERLAP) * min(data, prior) + rho
        gradient = single(2) * ahead[i] * slope[i] + pull[i]
        moved = max(ahead[i] - gradient / (curvature + single(_LEAST_CURVATURE)), least[i])
        ahead[i] = max(moved + momentum * (moved - v[i]), least[i])
        v[i] = moved


def smooth_start(counts: Planes, threshold: float, levels: int = 4) -> Planes:
    """Return the counts without their finest scale and the details that noise could explain."""
    smooth = tent(counts)
    # About the share of white noise's variance that each level's detail holds.
    details, noise = np.zeros_like(smooth), 0.3 * 0.36**counts.ndim
    for level in range(1, levels):
        coarser = tent(smooth, 2**level)
        detail = smooth - coarser
        power = tent(detail * detail, 2**level)
        bar = single(threshold**2 * noise) * np.maximum(coarser, 0.1)
        details += detail * (power / (power + bar))
        smooth, noise = coarser, noise / 2**counts.ndim
    return smooth + details


class Descent:
    """The state of one channel. `floor` and `start`, a first guess of x, lie on the canvas."""

    def __init__(
        self,
        term: PoissonTerm,
        prior: CurvaturePrior,
        floor: Planes,
        start: Planes,
        tuning: PhotonTuning,
    ) -> None:
        self.term, self.prior, self.floor, self._tuning = term, prior, floor, tuning
        self._least = np.full_like(floor, LEAST_ROOT)
        self.v = np.sqrt(np.maximum(start - floor, 0.02 * np.sqrt(floor) + LEAST_ROOT**2))
        self._ahead, self.iterations = self.v.copy(), 0
        self.points: PointLayer | None = None
        self._guard: RingGuard | None = None
        self._wide = np.zeros(floor.shape, bool)
        self.mean = start
        """Hx at the last gradient."""
        prior.gradient(self.v)

    def scene(self, v: Planes) -> Planes:
        scene = np.empty_like(v)
        each_pixel(self.term.threads, _compose, (v, self.floor, scene))
        if self.points:
            self.points.add_to(scene)
        return scene

    def adapt(self, share: float = 1.0) -> None:
        """Set the prior's weights from v, times `share`.

        Texture grows with the light. So what is bright and still shows none is truly smooth,
        however much it curves, and is held harder.
        """
        tuning, threads = self._tuning, self.term.threads
        texture = level = tent(self.v, 1, threads)
        for _ in range(3):
            texture = texture - tent(texture, 2, threads)
        texture = smoothed(np.abs(texture), 4)
        numbers = tuning.smooth_boost, tuning.smooth_texture, tuning.smooth_light, share
        each_pixel(threads, _boost, (texture, level), *map(single, numbers))
        self.prior.adapt(texture)

    def separate(self, points: PointLayer, wide: Planes, psf: Psf) -> None:
        """Take `points` out of v, and clear away the rings around them and around `wide` peaks."""
        self.points, self._wide = points, wide > 0
        self._guard = RingGuard(self.term, self.floor, self.floor + self.v**2, psf, self._tuning)
        replaced = np.minimum(self._bound(self._guard, wide) * single(self._tuning.reset_reach), 1)
        calm = np.maximum(self._guard.ground - self.floor, 0) + wide
        for v in self.v, self._ahead:
            np.maximum(np.sqrt(v * v + replaced * (calm - v * v)), self._least, out=v)
        self.prior.gradient(self.v)
        self.adapt()
        self.mean = np.maximum(self.term.blur(self.scene(self.v)), self.floor)
        points.weigh(self.term.precision(self.mean))

    def guard_again(self) -> None:
        """Repeat what `separate` found out, now that the peaks' fluxes are better known."""
        if self._guard is not None:
            above = np.maximum(self.floor + self.v**2 - self._guard.ground, 0)
            self._bound(self._guard, np.where(self._wide, above, single(0)))

    def _bound(self, guard: RingGuard, wide: Planes) -> Planes:
        """Bound v from below near the peaks, and return how near each pixel is to them."""
        peaks = wide.copy()
        if self.points:
            self.points.add_to(peaks)
        least, nearness = guard.surround(peaks)
        self._least = np.sqrt(np.maximum(least, LEAST_ROOT**2))
        return nearness

    def balanced(self, v: Planes, mean: Planes) -> Planes:
        """Return v², scaled so that over wide areas it holds the light that was recorded.

        The priors take a little from faint things, and the floor adds a little to an empty sky.
        """
        term, share = self.term, v * v + single(0.1) * np.sqrt(self.floor)
        weights = np.where(term.clipped, single(0), term.weights)
        lacking = smoothed(weights * (term.counts - mean), _BALANCE_LEVELS)
        # The points' light is in `mean` too, so that their noise does not tip the balance.
        held = smoothed(weights * np.maximum(mean - self.floor, share), _BALANCE_LEVELS)
        return v * v + share * np.clip(lacking / (held + single(1e-9)), -0.1, 0.1)

    def step(self, target: Planes | None = None, rho: float = 0.0) -> None:
        """Take one step. With a `target`, anchor ‖v − target‖² / 2 joins the objective.

        Without one, the prior's weights follow v.
        """
        if target is None and self.iterations % _ADAPT_EVERY == 0:
            self.adapt()
        scene = self.scene(self._ahead)
        slope, self.mean = self.term.gradient(scene)
        pull = self.prior.gradient(self._ahead)
        if target is not None:
            np.subtract(self._ahead, target, out=scene)
            scene *= single(rho)
            pull += scene
        stiffness = self.prior.stiffness(self._tuning.coarse_stiffness)
        momentum = single(self.iterations / (self.iterations + self._tuning.momentum_delay))
        fields = self.v, self._ahead, slope, self.mean, self.term.sensitivity, self.floor, pull
        numbers = single(self._tuning.stiffness * self.prior.bound), single(rho), momentum
        each_pixel(self.term.threads, _advance, (*fields, stiffness, self._least), *numbers)
        if self.points:
            if self.iterations % _ADAPT_EVERY == 0:
                self.points.weigh(self.term.precision(self.mean))
            self.points.step(slope)
        self.iterations += 1
