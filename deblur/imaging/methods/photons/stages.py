"""The schedule of a restoration of counted photons.

1. The curvature prior alone makes a draft.
2. Stars and spots move to a layer of their own, and the descent goes on.
3. In a plane, rounds of ADMM add the block prior, and for "best" the group prior, on the square
   root of the extended light. Channels are mixed into their principal colours for these.

Each stage has a fixed length, so that tiles agree.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from deblur.imaging.arrays.holes import fill_missing
from deblur.imaging.arrays.padding import centred
from deblur.imaging.arrays.smoothing import tent
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Planes
from deblur.imaging.data_terms.poisson import LEAST_MEAN, PoissonTerm
from deblur.imaging.interfaces import Prior
from deblur.imaging.methods.photons.descent import Descent, smooth_start
from deblur.imaging.methods.photons.peaks import PeakFinder, saturated_stars
from deblur.imaging.methods.photons.points import PointLayer, share_shapes
from deblur.imaging.methods.photons.tuning import PhotonTuning, relative_energy
from deblur.imaging.priors.blocks import BlockPrior
from deblur.imaging.priors.curvature import CurvaturePrior
from deblur.imaging.priors.groups import SMALLEST_SIDE, GroupPrior
from deblur.imaging.psf import Psf

_SEAM = 6  # Room for the two sides of the canvas to meet.
_BLOCK_COST, _GROUP_COST = 2, 25  # The time of a prox, in steps, for progress.


class Schedule(NamedTuple):
    """The stages' lengths: steps, and rounds of `inner` steps."""

    draft: int
    settle: int
    block_rounds: int
    group_rounds: int
    inner: int = 4


FAST, BEST = Schedule(21, 20, 3, 0), Schedule(24, 42, 5, 8)


class Counts(NamedTuple):
    """A tile in photons, with the read noise's variance added."""

    data: Planes
    """Channels first, with NaN for unobserved pixels."""
    floors: Planes
    """For each channel, the level of its background: the scene stays above it."""
    ceilings: Planes
    """For each channel, where it is clipped, or infinity."""
    basis: Planes
    """Orthonormal rows that mix the channels."""
    colour: bool = False
    """Whether the channels show the same things, so that a star has one shape in all of them."""


class PhotonSolution(NamedTuple):
    scene: Planes
    iterations: int
    change: float
    misfit: float


def _local_floor(level: float, start: Planes) -> Planes:
    """Return `level`, lowered wherever the picture is clearly darker than it."""
    lack = np.maximum(level - 0.6 * np.sqrt(level) - start, 0)
    return np.maximum(level - 6 * tent(tent(lack), 2), LEAST_MEAN / 2).astype(np.float32)


def _continued(counts: Planes, pads: list[tuple[int, int]]) -> Planes:
    """Fill the margin with mirrored detail on slopes that go on. A crease would be slow to fade."""
    level = np.log1p(ndimage.gaussian_filter(np.maximum(counts, 0), 1.5))
    tilt = np.pad(level, pads, "reflect", reflect_type="odd") - np.pad(level, pads, "reflect")
    chance = 3 * np.exp(-np.pad(level, pads, "edge"))  # What noise alone would tilt, squared.
    tilt *= tilt**2 / (tilt**2 + chance)
    return np.pad(counts, pads, "symmetric") * np.exp(np.clip(tilt, -1.5, 1.5))


class PhotonStages:
    """The stages, on one `Descent` for each channel."""

    def __init__(
        self,
        counts: Counts,
        psf: Psf,
        tuning: PhotonTuning,
        threads: ThreadPool,
        cost: float,
        spacing: tuple[float, ...] | None = None,
    ) -> None:
        self._counts, self._psf, self._tuning = counts, psf, tuning
        self._threads, self._cost = threads, cost
        size = counts.data.shape[1:]
        least = np.add(size, psf.shape) - 1 + _SEAM
        shape, pads, self.frame = centred(size, np.maximum(least, SMALLEST_SIDE * (psf.ndim == 2)))
        self.channels = []
        self._lifts = (np.maximum(-counts.floors, 0) + LEAST_MEAN).astype(np.float32)
        for c, lift in enumerate(self._lifts):
            data = counts.data[c] + lift
            filled = _continued(fill_missing(data[np.newaxis])[0], pads)
            start = smooth_start(filled, tuning.start_threshold)
            seen = np.pad(data, pads, constant_values=np.nan)
            term = PoissonTerm(seen, counts.ceilings[c] + lift, psf, threads)
            prior = CurvaturePrior(shape, *tuning.scales(psf), tuning.calm, threads, spacing)
            floor = _local_floor(counts.floors[c] + lift, start)
            self.channels.append(Descent(term, prior, floor, start, tuning))

    def descend(self, steps: int, targets: Planes | None = None, rho: float = 0.0) -> None:
        for c, channel in enumerate(self.channels):
            for _ in range(steps):
                channel.step(None if targets is None else targets[c], rho)
                self._threads.report(1 / self._cost / len(self.channels))

    def _separate(self, group: list[Descent]) -> None:
        """Find the peaks in the sum of these channels."""
        psf, first = self._psf, group[0].term
        lights = [np.square(channel.v) for channel in group]
        light, mean = np.sum(lights, axis=0), np.sum([channel.mean for channel in group], axis=0)
        lacking = np.sum([each.term.lacking(each.scene(each.v)) for each in group], axis=0)
        worst = max((channel.term for channel in group), key=lambda term: term.clipped.sum())
        counts = np.where(worst.seen, worst.counts, np.float32("nan"))
        saturated, taken = saturated_stars(counts, worst.clipped, psf)
        finder = PeakFinder(light, mean, psf, self._tuning)
        peaks = finder.find(first.blur(lacking, adjoint=True), taken)
        centres, shifts = (
            np.r_[peaks.centres, saturated.centres],
            np.r_[peaks.shifts, saturated.shifts],
        )
        if len(centres) or peaks.wide_light.any():
            for channel, own in zip(group, lights, strict=True):
                share = tent(own) / tent(light)
                fluxes = np.r_[peaks.fluxes * share.flat[peaks.centres], saturated.fluxes]
                points = PointLayer(centres, shifts, fluxes, psf, light.shape)
                channel.separate(points, peaks.wide_light * share, psf)

    def settle(self, steps: int) -> None:
        """Separate the points, and take this many steps."""
        for group in [self.channels] if self._counts.colour else [[c] for c in self.channels]:
            self._separate(group)
        self.descend(steps // 3)
        for channel in self.channels:
            channel.guard_again()
        self.descend(steps - steps // 3)

    def roots(self) -> Planes:
        """Return v, in the principal colours."""
        return np.einsum("kc,c...->k...", self._counts.basis, [each.v for each in self.channels])

    def _unmixed(self, roots: Planes) -> Planes:
        return np.einsum("kc,k...->c...", self._counts.basis, roots, order="C")

    def rounds(
        self, prior: Prior, count: int, inner: int, rho: float, kept: float, cost: float
    ) -> Planes:
        """Run ADMM with `prior`, and return the mean of the last two `roots`."""
        for channel in self.channels:
            channel.adapt(kept)
        roots = previous = self.roots()
        dual = np.zeros_like(roots)
        for step in range(count):
            dual += roots
            clean = prior.prox(dual, roots, step)
            dual -= clean
            self._threads.report(cost / self._cost)
            self.descend(inner, self._unmixed(clean - dual), rho)
            previous, roots = roots, self.roots()
        return (previous + roots) * np.float32(0.5)

    def finish(self, roots: Planes) -> PhotonSolution:
        scene, changes, misfits = self._unmixed(roots), [], []
        for channel, v in zip(self.channels, scene, strict=True):
            mean = channel.term.blur(channel.scene(v))
            misfits.append(channel.term.distance(mean))
            changes.append(channel.term.distance(mean, channel.mean))
            v[:] = channel.balanced(v, mean)
            if channel.points:
                channel.points.pool_widths()
        if self._counts.colour and self.channels[0].points:
            share_shapes([channel.points for channel in self.channels if channel.points])
        for channel, light, lift in zip(self.channels, scene, self._lifts, strict=True):
            light += channel.floor - lift
            if channel.points:
                channel.points.draw(light)
        iterations = self.channels[0].iterations
        return PhotonSolution(scene[:, *self.frame], iterations, max(changes), max(misfits))


def deconvolve_counts(
    counts: Counts,
    psf: Psf,
    schedule: Schedule,
    tuning: PhotonTuning,
    threads: ThreadPool,
    spacing: tuple[float, ...] | None = None,
) -> PhotonSolution:
    """Restore a tile. Only a plane can have block or group rounds."""
    draft, settle, block_rounds, group_rounds, inner = schedule
    cost = draft + settle + block_rounds * (inner + _BLOCK_COST)
    cost += group_rounds * (inner + _GROUP_COST)
    stages = PhotonStages(counts, psf, tuning, threads, cost, spacing)
    stages.descend(draft)
    stages.settle(settle)
    roots, energy = stages.roots(), relative_energy(psf)
    scale, firmness = energy**tuning.block_energy, energy**tuning.rho_energy
    if block_rounds:
        thresholds = np.full(len(roots), tuning.block_threshold * scale, np.float32)
        blocks = BlockPrior([thresholds] * block_rounds, threads)
        rho = tuning.block_rho * firmness
        roots = stages.rounds(blocks, block_rounds, inner, rho, tuning.kept_weight, _BLOCK_COST)
    if group_rounds:
        groups = GroupPrior(roots, tuning.group_threshold * scale, threads)
        rho, kept = tuning.group_rho * firmness, tuning.group_kept_weight
        grouped = stages.rounds(groups, group_rounds, inner, rho, kept, _GROUP_COST)
        roots = roots + np.float32(tuning.group_share) * (grouped - roots)
    return stages.finish(roots)
