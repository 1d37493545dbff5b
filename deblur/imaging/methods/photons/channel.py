"""One channel of a plane under photon noise: a `Descent` whose scene also has a layer of points."""

from functools import partial

import numpy as np
from numpy import float32 as single
from scipy import ndimage

from deblur.imaging.arrays.holes import fill_missing
from deblur.imaging.arrays.padding import Padding
from deblur.imaging.arrays.smoothing import dilated, smoothed, tent, weighted_smooth
from deblur.imaging.arrays.types import Planes
from deblur.imaging.data_terms.poisson import LEAST_MEAN, PoissonTerm
from deblur.imaging.loops.descent import Descent, data_curvature
from deblur.imaging.methods.photons.peaks import peak_widths
from deblur.imaging.methods.photons.points import PointLayer
from deblur.imaging.methods.problem import TileProblem
from deblur.imaging.operators.convolution import Convolution
from deblur.imaging.priors.curvature import CurvaturePrior

_LEAST_ROOT = 0.05
_WEIGH_EVERY = 7  # Steps.
_STOPPED = 0.03  # The PSF passes less than this of a frequency that it stops.
_CHANCE = 3  # What noise and stars may reach there, over their mean.
_HARM = 3  # A factor on the rest.


def _smooth_start(counts: Planes, threshold: float, levels: int = 4) -> Planes:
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


def _local_floor(level: float, start: Planes) -> Planes:
    """Return `level`, lowered wherever the picture is clearly darker than it."""
    lack = np.maximum(level - 0.6 * np.sqrt(level) - start, 0)
    return np.maximum(level - 6 * tent(tent(lack), 2), LEAST_MEAN).astype(np.float32)


def _continued(counts: Planes, pads: list[tuple[int, int]]) -> Planes:
    """Fill the margin with mirrored detail on slopes that go on. A crease would be slow to fade."""
    level = np.log1p(ndimage.gaussian_filter(np.maximum(counts, 0), 1.5))
    tilt = np.pad(level, pads, "reflect", reflect_type="odd") - np.pad(level, pads, "reflect")
    chance = 3 * np.exp(-np.pad(level, pads, "edge"))  # What noise alone would tilt, squared.
    tilt *= tilt**2 / (tilt**2 + chance)
    return np.pad(counts, pads, "symmetric") * np.exp(np.clip(tilt, -1.5, 1.5))


def _unexplained(counts: Planes, blur: Convolution) -> Planes:
    """Return the deviation, beyond the noise, of detail that cannot have come through the PSF.

    Enlarging leaves such ripples, and so does a step between exposures. Their coarser part would be
    sharpened as if it were the scene.
    """
    passed = ndimage.maximum_filter(np.abs(blur.transfer), 7)
    bands = passed < _STOPPED, (passed >= _STOPPED) & (passed < 0.5)
    stopped, coarser = (ndimage.uniform_filter(band, 7, single) for band in bands)
    if min(stopped.mean(), coarser.mean()) < 1e-3:
        return np.zeros_like(counts)
    spectrum = blur.spectrum(counts)
    power, detail = (smoothed(blur.invert(spectrum * band) ** 2, 2) for band in (stopped, coarser))
    # A star is the sharpest thing that the PSF lets through.
    leak = np.sum(np.abs(blur.transfer * stopped) ** 2) / np.sum(
        np.abs(blur.transfer * coarser) ** 2
    )
    power = (power - _CHANCE * leak * detail) / np.mean(stopped**2)
    return _HARM * np.sqrt(np.maximum(power - _CHANCE * np.maximum(smoothed(counts, 2), 1), 0))


class PlaneDescent(Descent):
    blur: Convolution
    term: PoissonTerm
    prior: CurvaturePrior

    def __init__(self, problem: TileProblem, channel: int, padding: Padding) -> None:
        self._psf, self._tuning = psf, tuning = problem.settings.psf, problem.settings.photon_tuning
        data, (shape, pads, frame) = problem.data[channel], padding
        filled = _continued(fill_missing(data), pads)
        start, unexplained = problem.threads.each(
            [
                partial(_smooth_start, filled, tuning.start_threshold),
                partial(_unexplained, filled, Convolution(psf, shape)),
            ]
        )
        floor = _local_floor(
            problem.floors[channel],
            np.pad(np.maximum(start, smoothed(filled, 2))[frame], pads, "edge"),
        )
        blur = Convolution(psf, shape, problem.threads)
        term = PoissonTerm(np.pad(data, pads, constant_values=np.nan), problem.ceilings[channel])
        spoilt = np.pad(~(data < problem.ceilings[channel]), pads)  # Their edges are no ripples.
        term.allow_for(unexplained * ~dilated(spoilt, 6))
        smooth = tuning.smooth_boost, tuning.smooth_texture, tuning.smooth_light
        prior = CurvaturePrior(shape, tuning.scales(psf), tuning.calm, smooth, problem.threads)
        curvature = data_curvature(blur.adjoint(term.weights()), floor, start)
        steps = _LEAST_ROOT, tuning.momentum_delay, 0.0
        super().__init__(blur, term, prior, floor, start, curvature, *steps)
        self.points: PointLayer | None = None
        self._point_light, self._slope = np.zeros((2, *shape), single)
        prior.look(self.v)

    def scene(self, slab: slice = slice(None), v: Planes | None = None) -> Planes:
        scene = super().scene(slab, v)
        return np.add(scene, self._point_light[slab], out=scene) if self.points else scene

    def mean(self) -> Planes:
        return np.maximum(self.blur.forward(self.scene()), LEAST_MEAN)

    def separate(self, points: PointLayer) -> None:
        """Take `points` out of v. Near them the draft has rings, so there v starts afresh."""
        tuning, term, threads, size = self._tuning, self.term, self.blur.threads, np.abs(self._psf)
        self.points, first = points, int(np.log2(peak_widths(self._psf).min()) + 1.5)
        points.add_to(self._point_light)
        # The PSF may be wrong by a share of its peak in the core, and of itself in the wings.
        error = np.minimum(tuning.core_error * np.sqrt(size * size.max()), tuning.wing_error * size)
        term.allow_for(Convolution(error, self.blur.shape, threads).forward(self._point_light))
        blurred, trust = self.blur.forward(self._point_light), term.weights(0) ** 2
        rest = np.nan_to_num(term.counts) - blurred
        ground = np.maximum(weighted_smooth(rest, trust, first, first + 3, threads), self.floor)
        nearness = np.maximum(smoothed(blurred, first), 0) / np.sqrt(ground)
        afresh = np.minimum(nearness * single(tuning.reset_reach), 1)
        for v in self.v, self.ahead:
            v[:] = np.sqrt(v * v + afresh * (ground - self.floor + _LEAST_ROOT**2 - v * v))
        self.prior.look(self.v)
        self.prior.adapt(self.v)
        mean = self.mean()
        self.curvature = data_curvature(self.blur.adjoint(term.weights()), self.floor, mean)
        points.weigh(term.precision(mean))

    def _move(self, slab: slice, slope: Planes) -> None:
        super()._move(slab, slope)
        self._slope[slab] = slope

    def step(self) -> None:
        super().step()
        if self.points:
            if self.iterations % _WEIGH_EVERY == 0:
                self.points.weigh(self.term.precision(self.mean()))
            self.points.step(self._slope)
            self._point_light[:] = 0
            self.points.add_to(self._point_light)
