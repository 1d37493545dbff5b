"""The schedule of a restoration: which priors the ADMM runs, how hard, and for how long.

Every stage starts from the last one's result and adds a stronger prior:

1. ℓ½ of the differences, from a convex start. It finds the edges and fills in the margin.
2. ℓ0 of block DCT coefficients. It brings back texture and smooth shading.
3. For "best", low rank of groups of similar patches.

A user's denoiser takes the place of the last two, and is then the only prior.

With nonconvex priors the iterates keep jittering below the noise level, and more iterations do not
improve the picture, so each stage has a fixed length. That also makes tiles agree.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from deblur.imaging.arrays.holes import fill_missing
from deblur.imaging.arrays.padding import centred
from deblur.imaging.arrays.smoothing import smoothed
from deblur.imaging.arrays.types import Planes
from deblur.imaging.data_terms.gaussian import GaussianTerm, variance_with_psf_error
from deblur.imaging.data_terms.tone import ToneCurve, channel_variances
from deblur.imaging.interfaces import Denoiser, Quadratic
from deblur.imaging.loops.admm import Admm
from deblur.imaging.loops.plug_and_play import plug_and_play
from deblur.imaging.methods.photograph import highlights
from deblur.imaging.methods.photograph.tuning import BLOCK_STEPS, GROUP_STEPS, USERS_STEPS, Weights
from deblur.imaging.methods.problem import Solution, TileProblem
from deblur.imaging.operators.convolution import Convolution
from deblur.imaging.priors.blocks import block_prior
from deblur.imaging.priors.gradients import GradientPrior
from deblur.imaging.priors.groups import SMALLEST_SIDE, GroupPrior
from deblur.imaging.priors.users import UsersDenoiser, users_prior

_EDGE_COST, _BLOCK_COST, _GROUP_COST = 1, 2.5, 25  # The relative time of a step, for progress.
_CONVEX_PART = 4  # The first of this many parts of stage 1 is convex.
_DETAIL_WINDOW = 9  # Pixels over which detail is averaged.
_CORRECT_EVERY = 3  # Steps, for a tone curve.
_SHOULDER_ERROR = 0.4  # Of white: how far a highlight may be from what the curve makes of it.
_SEAM = 4  # Room for the two sides of the canvas to meet.


class Stages:
    """The stages, on one `Admm` that starts from the data. x is held in the principal colours."""

    def __init__(self, problem: TileProblem) -> None:
        data, settings, threads = problem.data, problem.settings, problem.threads
        self._floors, self._threads, self._tuning = problem.floors, threads, settings.tuning
        self._basis, faintness = problem.calibration.basis, problem.calibration.faintness
        least = np.maximum(np.add(data.shape[1:], settings.psf.shape) - 1 + _SEAM, SMALLEST_SIDE)
        shape, margins, self.frame = centred(data.shape[1:], least)
        filled = np.pad(fill_missing(data), [(0, 0), *margins], "edge")
        start = np.einsum("kc,cyx->kyx", self._basis, filled, order="C")
        seen = np.pad(data, [(0, 0), *margins], constant_values=np.nan)
        variance = variance_with_psf_error(start[0], problem.calibration.psf_error / problem.noise)
        blur, variance, self._curve = (
            Convolution(settings.psf, shape, threads),
            variance[None],
            None,
        )
        if bend := problem.calibration.bend:
            black = -problem.calibration.offset / problem.calibration.scale
            self._curve, seen = ToneCurve(black, bend, blur, seen), seen.copy()
            smooth = np.array([smoothed(plane, 2) for plane in filled])
            variance = variance + channel_variances(smooth, black, bend) - 1
        if problem.is_a_snapshot:
            shoulder = highlights.on_the_shoulder(filled, settings.psf)
            variance += np.square(shoulder * np.float32(_SHOULDER_ERROR / problem.noise))
        self._term = GaussianTerm(seen, variance, self._basis, problem.ceilings, threads)
        self.admm = Admm(blur, self._term, start)
        self._weights = Weights.choose(problem.noise, settings.psf, len(data), settings.tuning)
        self._gains = faintness**self._tuning.colour_edge_power
        self._tightness = faintness**self._tuning.colour_block_power
        self._gradients = GradientPrior(start.shape, self._gains, threads)
        self._dual = np.zeros_like(start)
        later = BLOCK_STEPS * _BLOCK_COST + (settings.quality == "best") * GROUP_STEPS * _GROUP_COST
        if settings.denoiser:
            later = (settings.iterations or USERS_STEPS) * _GROUP_COST
        self.cost = (self._weights.edge_steps * _EDGE_COST + later) / problem.share
        """The total that progress is reported against."""

    def picture(self, x: Planes) -> Planes:
        """Return the frame of a canvas, in the channels of the data."""
        return self._unmixed(x[:, *self.frame])

    def _unmixed(self, x: Planes) -> Planes:
        return np.einsum("kc,kyx->cyx", self._basis, x, order="C")

    def blurred(self, x: Planes) -> Planes:
        """Return what the camera would have recorded of a canvas."""
        blurred = self._unmixed(self.admm.blur.forward(x))
        if self._curve:
            blurred += self._curve.excess(self._unmixed(x), blurred)
        return blurred[:, *self.frame]

    def floored(self, x: Planes) -> Planes:
        if not np.isfinite(self._floors).any():
            return x
        light = np.maximum(self._unmixed(x), self._floors[:, None, None])
        return np.einsum("kc,cyx->kyx", self._basis, light)

    def _step(self, rho: float, prior: Quadratic, cost: float) -> None:
        admm = self.admm
        admm.step(rho, prior)
        if self._curve and admm.iterations % _CORRECT_EVERY == 0:
            scene, blurred = self._unmixed(admm.x), self._unmixed(admm.blurred)
            self._curve.correct(self._term.data, self._term.ceilings, scene, blurred)
        self._threads.report(cost / self.cost)

    def run(
        self, prior: Denoiser, rhos: Sequence[float], level: float, smooth: float, cost: float
    ) -> Planes:
        """Take one step with `prior` for each of its penalties in `rhos`.

        The differences' prior stays on, with its level and ρ times `level` and `smooth`.
        """
        level, smooth = level * self._weights.edge_level, smooth * self._weights.edge_rho

        def solve(target: Planes, step: int) -> Planes:
            rhs, gains, _ = self._gradients.step(self.admm.x, level, False, smooth)
            rhs += np.multiply(target, np.float32(rhos[step]), out=target)
            self._step(self._tuning.data_rho, Quadratic(rhs, gains, rhos[step]), cost)
            return self.admm.x

        def prox(noisy: Planes, estimate: Planes, step: int) -> Planes:
            return self.floored(prior(noisy, estimate, step))

        return plug_and_play(self.admm.x, self._dual, prox, solve, len(rhos))

    def edges(self) -> None:
        weights = self._weights
        rhos = np.geomspace(weights.first_edge_rho, weights.edge_rho, weights.edge_steps)
        smooth = self._gains * (self._tuning.first_step_factor * rhos[0])
        prior = Quadratic(np.zeros_like(self.admm.x), smooth)
        self._step(weights.loose_rho, prior, _EDGE_COST)
        for step, rho in enumerate(rhos[1:], 1):
            convex = step <= weights.edge_steps // _CONVEX_PART
            prior = self._gradients.step(self.admm.x, weights.edge_level, convex, rho)
            self._step(weights.loose_rho, prior, _EDGE_COST)

    def blocks(self) -> Planes:
        weights, tuning = self._weights, self._tuning
        remaining = np.linspace(1, 0, BLOCK_STEPS).tolist()
        thresholds = [
            weights.block_threshold * tuning.block_threshold_start**share * self._tightness
            for share in remaining
        ]
        prior_rhos = [weights.prior_rho * tuning.block_rho_start**share for share in remaining]
        prior = block_prior(thresholds, self._threads)
        return self.run(
            prior, prior_rhos, tuning.block_edge_level, tuning.block_edge_rho, _BLOCK_COST
        )

    def users(self, denoise: UsersDenoiser, steps: int) -> Planes:
        sigmas, rhos = self._weights.for_a_denoiser(steps)
        prior = users_prior(denoise, sigmas, self._basis, self.frame)
        return self.run(prior, rhos, 0, 0, _GROUP_COST)

    def groups(self, pilot: Planes) -> Planes:
        weights, tuning = self._weights, self._tuning
        prior = GroupPrior(pilot, weights.group_threshold, self._threads)
        prior_rhos = [weights.prior_rho] * GROUP_STEPS
        self.run(prior, prior_rhos, tuning.group_edge_level, tuning.group_edge_rho, _GROUP_COST)
        # The two priors' errors partly cancel. Where the picture is flat, patches match by their
        # noise and grow a faint false texture, so there the pilot is kept.
        detail = (pilot[0] - ndimage.gaussian_filter(pilot[0], tuning.group_detail_sigma)) ** 2
        detail = np.maximum(ndimage.uniform_filter(detail, _DETAIL_WINDOW), 0)
        faint = (tuning.group_detail * weights.block_threshold) ** 2
        return pilot + tuning.group_share * detail / (detail + faint) * (self.admm.x - pilot)


def solve(problem: TileProblem) -> Solution:
    data, settings, stages = problem.data, problem.settings, Stages(problem)
    stages.edges()
    glare = highlights.glare(data, problem.ceilings, stages.picture(stages.admm.x), settings.psf)
    if glare.any():
        del stages
        stages = Stages(replace(problem, data=np.where(glare, np.float32("nan"), data)))
        cost, stages.cost = stages.cost, math.inf  # No progress twice.
        stages.edges()
        stages.cost = cost
    if settings.denoiser:
        x = stages.users(settings.denoiser, settings.iterations or USERS_STEPS)
    else:
        x = stages.groups(stages.blocks()) if settings.quality == "best" else stages.blocks()
    x, admm = stages.floored(x), stages.admm
    blurred, change = stages.blurred(x), stages.picture(admm.blur.forward(admm.x - admm.previous))
    scene, blurred[glare] = stages.picture(x), np.nan
    highlights.relight(scene, data, problem.ceilings, glare, settings.psf, problem.threads)
    return Solution(scene, blurred, admm.iterations, change)
