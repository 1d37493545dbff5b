"""The schedule of a restoration: which priors the ADMM runs, how hard, and for how long.

Every stage starts from the last one's result and adds a stronger prior:

1. ℓ½ of the differences, from a convex start. It finds the edges and fills in the margin.
2. ℓ0 of block DCT coefficients. It brings back texture and smooth shading.
3. For "best", low rank of groups of similar patches.

With nonconvex priors the iterates keep jittering below the noise level, and more iterations do not
improve the picture, so each stage has a fixed length. That also makes tiles agree.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from deblur.imaging.arrays.holes import fill_missing
from deblur.imaging.arrays.padding import centred
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Planes
from deblur.imaging.data_terms.gaussian import GaussianTerm, variance_with_psf_error
from deblur.imaging.interfaces import Prior, Quadratic, Solution
from deblur.imaging.loops.admm import Admm
from deblur.imaging.measure.calibration import Calibration
from deblur.imaging.measure.levels import ceiling
from deblur.imaging.measure.ringing import ringing
from deblur.imaging.methods.photograph import highlights
from deblur.imaging.methods.photograph.tuning import BLOCK_STEPS, GROUP_STEPS, Weights
from deblur.imaging.methods.settings import Settings
from deblur.imaging.priors.blocks import BlockPrior
from deblur.imaging.priors.floor import Floor
from deblur.imaging.priors.gradients import GradientPrior
from deblur.imaging.priors.groups import SMALLEST_SIDE, GroupPrior
from deblur.imaging.psf import Psf

_EDGE_COST, _BLOCK_COST, _GROUP_COST = 1, 2.5, 25  # The relative time of a step, for progress.
_CONVEX_PART = 4  # The first of this many parts of stage 1 is convex.
_DETAIL_WINDOW = 9  # Pixels over which detail is averaged.
_SEAM = 4  # Room for the two sides of the canvas to meet.
# As shares of the range; beyond them the weights leave single precision.
_NOISE_BOUNDS = 2e-5, 10.0


def gaussian_admm(
    data: Planes,
    psf: Psf,
    basis: Planes,
    ceilings: Planes,
    threads: ThreadPool,
    psf_error: float = 0.0,
) -> Admm:
    """Lay the data on a canvas under Gaussian noise, and start from the data themselves."""
    least = np.maximum(np.add(data.shape[1:], psf.shape) - 1 + _SEAM, SMALLEST_SIDE)
    _, margins, frame = centred(data.shape[1:], least)
    pads = [(0, 0), *margins]
    start = np.einsum("kc,cyx->kyx", basis, fill_missing(data))
    start = np.ascontiguousarray(np.pad(start, pads, "edge"))
    seen = np.pad(data, pads, constant_values=np.nan)
    term = GaussianTerm(
        seen, variance_with_psf_error(start[0], psf_error), basis, ceilings, threads
    )
    return Admm(term, psf, start, frame, basis, threads)


class Stages:
    """The stages, on one `Admm`. `cost` is the total that progress is reported against."""

    def __init__(
        self, admm: Admm, weights: Weights, faintness: Planes, threads: ThreadPool, cost: float
    ) -> None:
        self.admm, self.cost = admm, cost
        self.floor = Floor(admm.data_term.data, admm.basis)
        self._weights, self._tuning, self._threads = weights, weights.tuning, threads
        self._gains = faintness**self._tuning.colour_edge_power
        self._tightness = faintness**self._tuning.colour_block_power
        self._gradients = GradientPrior(admm.x.shape, self._gains, threads)
        self._dual = np.zeros_like(admm.x)

    def _step(self, rho: float, prior: Quadratic, cost: float) -> None:
        self.admm.step(rho, prior)
        self._threads.report(cost / self.cost)

    def run(
        self, prior: Prior, prior_rhos: Iterable[float], level: float, smooth: float, cost: float
    ) -> None:
        """Take one step with `prior` for each of its penalties in `prior_rhos`.

        The differences' prior stays on, with its level and ρ times `level` and `smooth`.
        """
        level, smooth = level * self._weights.edge_level, smooth * self._weights.edge_rho
        for step, prior_rho in enumerate(prior_rhos):
            self._dual += self.admm.x
            clean = self.floor.project(prior.prox(self._dual, self.admm.x, step))
            self._dual -= clean
            rhs, gains, _ = self._gradients.step(self.admm.x, level, False, smooth)
            rhs += np.float32(prior_rho) * (clean - self._dual)
            self._step(self._tuning.data_rho, Quadratic(rhs, gains, prior_rho), cost)
            del rhs  # It would stay in memory through the next prox.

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
        prior = BlockPrior(thresholds, self._threads)
        self.run(prior, prior_rhos, tuning.block_edge_level, tuning.block_edge_rho, _BLOCK_COST)
        # The steps alternate between two sets of blocks.
        return (self.admm.x + self.admm.previous) * np.float32(0.5)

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


def _misfit(admm: Admm, x: Planes, ceilings: Planes) -> float:
    """Return the root mean square of what x leaves unexplained of the pixels below the ceiling."""
    data = admm.data_term.data
    gaps = (admm.blurred(x) - data)[data < ceilings[:, np.newaxis, np.newaxis]]
    return float(np.sqrt(np.mean(gaps**2))) if gaps.size else 0.0


def deconvolve(
    data: Planes, settings: Settings, calibration: Calibration, threads: ThreadPool
) -> Solution:
    """Restore channels whose value range is about 1, with NaN for unobserved pixels."""
    psf, best = settings.psf, settings.quality == "best"
    noise = float(
        np.clip(calibration.noise / calibration.scale * settings.strength, *_NOISE_BOUNDS)
    )
    ceilings = np.array([ceiling(plane) for plane in data], np.float32)
    weights = Weights.choose(noise, psf, len(data), settings.tuning)
    cost = weights.edge_steps * _EDGE_COST + BLOCK_STEPS * _BLOCK_COST
    cost += best * GROUP_STEPS * _GROUP_COST

    def draft(seen: Planes, cost: float) -> Stages:
        admm = gaussian_admm(
            seen, psf, calibration.basis, ceilings, threads, calibration.psf_error / noise
        )
        stages = Stages(admm, weights, calibration.faintness, threads, cost)
        stages.edges()
        return stages

    stages = draft(data, cost)
    glare = highlights.glare(data, ceilings, stages.admm.picture(stages.admm.x), psf)
    if glare.any():
        del stages
        stages = draft(np.where(glare, np.float32("nan"), data), math.inf)  # No progress twice.
        stages.cost = cost
    x = stages.blocks()
    if best:
        x = stages.groups(x)
    x = stages.floor.project(x)
    misfit = _misfit(stages.admm, x, ceilings) / noise * min(settings.strength, 1)
    picture = stages.admm.picture(x)
    highlights.relight(picture, data, ceilings, glare, psf, threads)
    change, ripples = stages.admm.last_change() / noise, ringing(data, picture)
    return Solution(picture, stages.admm.iterations, change, misfit, ringing=ripples)
