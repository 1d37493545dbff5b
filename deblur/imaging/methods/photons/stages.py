"""The schedule of a restoration of counted photons.

1. The curvature prior alone makes a draft.
2. Stars and spots move to a layer of their own, and the descent goes on.
3. Rounds of ADMM add the block prior, and for "best" the group prior, on the square root of the
   extended light, in its principal colours. A user's denoiser takes the place of all three priors.

Each stage has a fixed length, so that tiles agree.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from deblur.imaging.arrays.padding import centred
from deblur.imaging.arrays.smoothing import tent
from deblur.imaging.arrays.types import Planes
from deblur.imaging.interfaces import Denoiser
from deblur.imaging.loops.plug_and_play import plug_and_play
from deblur.imaging.methods.photograph.tuning import USERS_STEPS
from deblur.imaging.methods.photons.channel import PlaneDescent
from deblur.imaging.methods.photons.peaks import PeakFinder, saturated_stars
from deblur.imaging.methods.photons.points import PointLayer, share_shapes
from deblur.imaging.methods.photons.rims import smooth_rims
from deblur.imaging.methods.photons.tuning import relative_energy
from deblur.imaging.methods.problem import Solution, TileProblem
from deblur.imaging.priors.blocks import block_prior
from deblur.imaging.priors.groups import SMALLEST_SIDE, GroupPrior
from deblur.imaging.priors.users import users_prior

_SEAM = 6  # Room for the two sides of the canvas to meet.
_INNER = 4  # Steps in a round.
_BLOCK_COST, _GROUP_COST = 2, 25  # The time of a prox, in steps, for progress.
_ONE_COLOUR = 10  # Three channels are colours if their second mix is this much fainter.


class Schedule(NamedTuple):
    """The stages' lengths, in steps and in rounds."""

    draft: int
    settle: int
    block_rounds: int
    group_rounds: int


_SCHEDULES = {"fast": Schedule(21, 20, 3, 0), "best": Schedule(24, 42, 5, 8)}


class PhotonStages:
    """The stages, on one `PlaneDescent` for each channel. Progress is reported against `cost`."""

    def __init__(self, problem: TileProblem, cost: float) -> None:
        self._psf, self._tuning = problem.settings.psf, problem.settings.photon_tuning
        self._threads, self._cost, self._basis = problem.threads, cost, problem.calibration.basis
        count, *size = problem.data.shape
        least = np.maximum(np.add(size, self._psf.shape) - 1 + _SEAM, SMALLEST_SIDE)
        padding = centred(tuple(size), least)
        self.frame, self._resolution = padding.frame, problem.settings.resolution_sigma
        self._channels = [PlaneDescent(problem, c, padding) for c in range(count)]
        # In colours, which show the same things, a star has one shape.
        self._colour = count == 3 and problem.calibration.faintness[1] > _ONE_COLOUR

    def descend(self, steps: int) -> None:
        for channel in self._channels:
            for _ in range(steps):
                channel.step()
                self._threads.report(1 / self._cost / len(self._channels))

    def _separate(self, group: list[PlaneDescent]) -> None:
        """Find the peaks in the sum of these channels."""
        lights, means = [np.square(each.v) for each in group], [each.mean() for each in group]
        light, lacking = np.sum(lights, axis=0), np.zeros_like(means[0])
        for channel, mean in zip(group, means, strict=True):
            gap = np.nan_to_num(channel.term.counts - mean)
            lacking += np.where(
                channel.term.counts >= channel.term.ceiling, np.maximum(gap, 0), gap
            )
        worst = max((each.term for each in group), key=lambda t: np.sum(t.counts >= t.ceiling))
        saturated, taken = saturated_stars(worst.counts, worst.counts >= worst.ceiling, self._psf)
        finder = PeakFinder(light, np.sum(means, axis=0), self._psf, self._tuning)
        peaks = finder.find(group[0].blur.adjoint(lacking), taken)
        centres = np.r_[peaks.centres, saturated.centres]
        shifts = np.r_[peaks.shifts, saturated.shifts]
        if len(centres):
            for channel, own in zip(group, lights, strict=True):
                share = tent(own) / tent(light)
                fluxes = np.r_[peaks.fluxes * share.flat[peaks.centres], saturated.fluxes]
                points = PointLayer(centres, shifts, fluxes, self._psf, light.shape)
                channel.separate(points)

    def separate_points(self) -> None:
        for group in [self._channels] if self._colour else [[c] for c in self._channels]:
            self._separate(group)

    def roots(self) -> Planes:
        """Return v, in the principal colours."""
        return np.einsum("kc,c...->k...", self._basis, [each.v for each in self._channels])

    def _unmixed(self, roots: Planes) -> Planes:
        return np.einsum("kc,k...->c...", self._basis, roots, order="C")

    def rounds(self, prior: Denoiser, count: int, rho: float, kept: float, cost: float) -> Planes:
        """Add `prior`, beside the share of the curvature prior that is `kept`."""
        for channel in self._channels:
            channel.prior.share, channel.rho = kept, rho
            channel.prior.adapt(channel.v)

        def solve(targets: Planes, _: int) -> Planes:
            self._threads.report(cost / self._cost)
            for channel, target in zip(self._channels, self._unmixed(targets), strict=True):
                channel.target = target
            self.descend(_INNER)
            return self.roots()

        roots = self.roots()
        return plug_and_play(roots, np.zeros_like(roots), prior, solve, count)

    def finish(self, roots: Planes) -> Solution:
        scene, first = self._unmixed(roots), self._channels[0]
        fitted = np.array([each.scene(v=v) for each, v in zip(self._channels, scene, strict=True)])
        blurred = first.blur.forward(fitted)
        change = blurred - [each.mean() for each in self._channels]
        scene, rims = scene * scene, np.zeros(scene.shape[1:], bool)
        for channel, light, again in zip(self._channels, scene, blurred, strict=True):
            rims |= smooth_rims(light, again, channel.term.counts, first.blur)
        layers = [channel.points for channel in self._channels if channel.points]
        for layer in layers:
            layer.pool_widths()
        if self._colour and layers:
            share_shapes(layers)
        scene += [each.floor for each in self._channels]
        sigma, seen = self._resolution, (slice(None), *self.frame)
        shown = np.zeros_like(scene)
        for channel, light, wider in zip(self._channels, scene, shown, strict=True):
            if sigma:  # A point that was drawn on the pixels first would come out too wide.
                wider[self.frame] = ndimage.gaussian_filter(light[self.frame], sigma)
            if channel.points:
                channel.points.draw(light)
                if sigma:
                    channel.points.draw_round(wider, sigma)
        ending = first.iterations, change[seen], shown[seen] if sigma else None, rims[self.frame]
        return Solution(scene[seen], blurred[seen], *ending)


def solve(problem: TileProblem) -> Solution:
    settings, threads, tuning = problem.settings, problem.threads, problem.settings.photon_tuning
    draft, settle, block_rounds, group_rounds = _SCHEDULES[settings.quality]
    if settings.denoiser:
        block_rounds, group_rounds = 0, settings.iterations or USERS_STEPS
    cost = block_rounds * (_INNER + _BLOCK_COST) + group_rounds * (_INNER + _GROUP_COST)
    stages = PhotonStages(problem, (draft + settle + cost) / problem.share)
    stages.descend(draft)
    stages.separate_points()
    stages.descend(settle)
    roots, energy = stages.roots(), relative_energy(settings.psf)
    scale, firmness = energy**tuning.block_energy, energy**tuning.rho_energy
    rho = tuning.block_rho * firmness
    if settings.denoiser:
        picture, sigmas = problem.calibration, [tuning.users_sigma * scale] * group_rounds
        ends = (picture.offset + np.array([[0], [picture.scale]]) - problem.zeros) / problem.units
        black, white = np.sqrt(np.maximum(ends - problem.floors, 0), dtype="f4")[..., None, None]
        span = white - black + 0.1
        users = users_prior(settings.denoiser, sigmas, picture.basis, stages.frame, black, span)
        return stages.finish(stages.rounds(users, group_rounds, rho, 0, _GROUP_COST))
    thresholds = np.full(len(roots), tuning.block_threshold * scale, np.float32)
    blocks = block_prior([thresholds] * block_rounds, threads)
    roots = stages.rounds(blocks, block_rounds, rho, tuning.kept_weight, _BLOCK_COST)
    if group_rounds:
        groups = GroupPrior(roots, tuning.group_threshold * scale, threads)
        rho, kept = tuning.group_rho * firmness, tuning.group_kept_weight
        grouped = stages.rounds(groups, group_rounds, rho, kept, _GROUP_COST)
        roots = roots + np.float32(tuning.group_share) * (grouped - roots)
    return stages.finish(roots)
