"""One channel of a plane under photon noise: a `Descent` whose scene also has a layer of points."""

import numpy as np
from numpy import float32 as single
from scipy import ndimage

from deblur.imaging.arrays.holes import fill_missing
from deblur.imaging.arrays.padding import Padding
from deblur.imaging.arrays.smoothing import tent
from deblur.imaging.arrays.types import Planes
from deblur.imaging.data_terms.poisson import LEAST_MEAN, PoissonTerm
from deblur.imaging.loops.descent import Descent, data_curvature
from deblur.imaging.methods.photons.guard import guard_against_rings
from deblur.imaging.methods.photons.points import PointLayer
from deblur.imaging.methods.problem import TileProblem
from deblur.imaging.operators.convolution import Convolution
from deblur.imaging.priors.curvature import CurvaturePrior

_LEAST_ROOT = 0.05
_WEIGH_EVERY = 7  # Steps.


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


class PlaneDescent(Descent):
    blur: Convolution
    term: PoissonTerm
    prior: CurvaturePrior

    def __init__(self, problem: TileProblem, channel: int, padding: Padding) -> None:
        self._psf, self._tuning = psf, tuning = problem.settings.psf, problem.settings.photon_tuning
        data, (shape, pads, _) = problem.data[channel], padding
        start = _smooth_start(_continued(fill_missing(data), pads), tuning.start_threshold)
        floor = _local_floor(problem.floors[channel], start)
        blur = Convolution(psf, shape, problem.threads)
        term = PoissonTerm(np.pad(data, pads, constant_values=np.nan), problem.ceilings[channel])
        smooth = tuning.smooth_boost, tuning.smooth_texture, tuning.smooth_light
        prior = CurvaturePrior(shape, tuning.scales(psf), tuning.calm, smooth, problem.threads)
        curvature = data_curvature(blur.adjoint(term.weights()), floor, start)
        steps = _LEAST_ROOT, tuning.momentum_delay, 0.0
        super().__init__(blur, term, prior, floor, start, curvature, *steps)
        self.points: PointLayer | None = None
        self._point_light, self._slope = np.zeros((2, *shape), single)
        self._least: Planes | None = None
        prior.look(self.v)

    def scene(self, slab: slice = slice(None), v: Planes | None = None) -> Planes:
        scene = super().scene(slab, v)
        return np.add(scene, self._point_light[slab], out=scene) if self.points else scene

    def mean(self) -> Planes:
        return np.maximum(self.blur.forward(self.scene()), LEAST_MEAN)

    def separate(self, points: PointLayer, wide: Planes) -> None:
        """Take `points` out of v, and clear away the rings around them and around `wide` peaks."""
        draft, self.points = self.scene(), points
        points.add_to(self._point_light)
        ground, least, nearness = guard_against_rings(
            self.blur,
            self.term,
            draft,
            wide + self._point_light,
            self.floor,
            self._psf,
            self._tuning,
        )
        self._least = np.sqrt(np.maximum(least - self.floor, _LEAST_ROOT**2))
        replaced = np.minimum(nearness * single(self._tuning.reset_reach), 1)
        calm = np.maximum(ground - self.floor, 0) + wide
        for v in self.v, self.ahead:
            np.maximum(np.sqrt(v * v + replaced * (calm - v * v)), self._least, out=v)
        self.prior.look(self.v)
        self.prior.adapt(self.v)
        mean = self.mean()
        self.curvature = data_curvature(self.blur.adjoint(self.term.weights()), self.floor, mean)
        points.weigh(self.term.precision(mean))

    def _move(self, slab: slice, slope: Planes) -> None:
        super()._move(slab, slope)
        if self._least is not None:
            self._slope[slab] = slope
            for v in self.v[slab], self.ahead[slab]:
                np.maximum(v, self._least[slab], out=v)

    def step(self) -> None:
        super().step()
        if self.points:
            if self.iterations % _WEIGH_EVERY == 0:
                self.points.weigh(self.term.precision(self.mean()))
            self.points.step(self._slope)
            self._point_light[:] = 0
            self.points.add_to(self._point_light)
