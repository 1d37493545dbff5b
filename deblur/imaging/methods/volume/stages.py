"""The default method for one channel of a volume: a `Descent` with the `DetailPrior`.

The scene is a sum of small Gaussians, a sieve, so that nothing comes out sharper than they are.
"""

import numpy as np
from numpy import float32 as single
from scipy import ndimage

from deblur.imaging.arrays.holes import fill_missing
from deblur.imaging.arrays.slabs import Smoother
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Planes
from deblur.imaging.data_terms.poisson import LEAST_MEAN, PoissonTerm
from deblur.imaging.loops.descent import Descent, data_curvature
from deblur.imaging.methods.problem import Solution, TileProblem
from deblur.imaging.methods.volume.tuning import VolumeTuning
from deblur.imaging.operators.volume import VolumeBlur
from deblur.imaging.priors.detail import DetailPrior
from deblur.imaging.psf import Psf
from deblur.imaging.psf.geometry import Geometry

_LEAST_ROOT = 0.1  # For each PSF core.
_MOMENTUM_DELAY, _OVERSHOOT = 3, 0.7  # The second saves a third of the steps.
_CLEARLY, _LEAST_HOLLOW = 4.5, 0.7  # Deviations of the smoothed data, and of one voxel.
_HOLLOW_DEPTH = 10  # A hollow may be this many times deeper than the blur leaves it.
_AVERAGE_EVERY = 16  # Steps.
# Of the squared misfit: what a PSF that fits may leave; and for each unit beyond that, how much
# more of the PSF's error the last steps would turn into structure.
_FITTING, _ABSORBED = 2.0, 1.0


def _with_hollows(
    floor: float, light: Planes, smoother: Smoother, geometry: Geometry, threads: ThreadPool
) -> Planes:
    """Return the floor, lowered where the smoothed data are clearly under it."""
    kept = np.prod([2 * np.sum(taps**2) - taps[0] ** 2 for taps in smoother.taps])
    level = floor - max(_CLEARLY * (kept * floor) ** 0.5, _LEAST_HOLLOW * floor**0.5)
    if np.count_nonzero(light < level) <= geometry.core * 8:
        return np.broadcast_to(single(floor), light.shape)
    lack = Smoother(2 * geometry.widths + 0.5)(np.maximum(single(level) - light, 0), threads)
    return np.maximum(single(floor) - _HOLLOW_DEPTH * lack, LEAST_MEAN)


def _widened(psf: Psf, smoother: Smoother) -> Psf:
    for axis, taps in enumerate(smoother.taps):
        psf = np.pad(psf, [((len(taps) - 1) * (axis == other),) * 2 for other in range(3)])
        psf = ndimage.convolve1d(psf, np.r_[taps[:0:-1], taps], axis, mode="constant")
    return psf


class VolumeDescent(Descent):
    def __init__(
        self,
        counts: Planes,
        floor: float,
        ceiling: float,
        psf: Psf,
        geometry: Geometry,
        tuning: VolumeTuning,
        threads: ThreadPool,
    ) -> None:
        shape, pads, self._frame = geometry.padding(counts.shape)
        self._sieve, self._threads = Smoother(tuning.sieve * geometry.widths), threads
        psf, smoother = _widened(psf, self._sieve), Smoother(np.maximum(0.8 * geometry.widths, 0.5))
        light = smoother(np.pad(fill_missing(counts, deep=True), pads, "symmetric"), threads)
        np.maximum(light, LEAST_MEAN, out=light)
        term = PoissonTerm(np.pad(counts, [(0, 0), *pads[1:]], constant_values=np.nan), ceiling)
        observed = term.weights(1)
        seen = VolumeBlur(psf**2 / np.sum(psf**2), shape, self._frame[0], threads).adjoint(observed)
        prior = DetailPrior(
            np.sqrt(seen.clip(0, 1, out=seen), out=seen), light, geometry, tuning, threads
        )
        del seen
        blur = VolumeBlur(psf, shape, self._frame[0], threads)
        floors = _with_hollows(floor, light, smoother, geometry, threads)
        curvature = data_curvature(blur.adjoint(observed), floors, light)
        del observed
        steps = _LEAST_ROOT / geometry.core**0.5, _MOMENTUM_DELAY, _OVERSHOOT
        super().__init__(blur, term, prior, floors, light, curvature, *steps)

    def mean(self) -> Planes:
        """Return the scene, blurred again, in the frame."""
        blurred = self.blur.forward(self.scene())[:, *self._frame[1:]]
        return np.maximum(blurred, LEAST_MEAN)

    def picture(self) -> Planes:
        return self._sieve(self.scene(), self._threads)[self._frame]


def _power(values: Planes) -> float:
    """Return the mean square of what is not NaN, in which a few hot pixels do not count."""
    squares = np.square(values[~np.isnan(values)])
    return float(squares.clip(0, np.percentile(squares, 99)).mean()) if squares.size else 0.0


def _residuals(problem: TileProblem, mean: Planes) -> Planes:
    """Return every fourth row of them, in deviations of the noise, and NaN where they are mute."""
    counts, light = problem.data[0, :, ::4], mean[:, ::4]
    sigma = np.sqrt(problem.variance(0, light))
    telling = (counts < problem.ceilings[0]) & (light > sigma)  # Any PSF explains the dark.
    return np.where(telling, (counts - light) / sigma, single("nan"))


def _start(problem: TileProblem) -> VolumeDescent:
    settings, levels = problem.settings, (problem.floors[0], problem.ceilings[0])
    geometry, tuning = Geometry.of(settings.psf, settings.z_aspect), settings.volume_tuning
    return VolumeDescent(problem.data[0], *levels, settings.psf, geometry, tuning, problem.threads)


def _to_the_end(problem: TileProblem) -> Solution:
    """For "best", go on from where "fast" ends, and average along the way.

    Faint and broad things gain from more steps, while bright spots ring for a long time.
    """
    tuning, descent = problem.settings.volume_tuning, _start(problem)
    steps = tuning.best_steps if problem.settings.quality == "best" else tuning.fast_steps
    averaged = range(steps, tuning.fast_steps - 1, -_AVERAGE_EVERY)
    scene = np.zeros_like(problem.data)
    for step in range(1, steps + 1):
        if step == steps:
            change = descent.mean()
        descent.step()
        problem.threads.report(problem.share / steps)
        if step in averaged:
            scene += descent.picture()
    scene /= len(averaged)
    blurred = descent.mean()[np.newaxis]
    change -= blurred[0]
    return Solution(scene, blurred, steps, change[np.newaxis])


def _until(problem: TileProblem, misfit: float) -> Solution | None:
    """Return the first step that comes this close, if it is in the first half of "fast"."""
    descent = _start(problem)
    blurred = descent.mean()
    for step in range(1, problem.settings.volume_tuning.fast_steps // 2 + 1):
        descent.step()
        problem.threads.report(0.0)
        before, blurred = blurred, descent.mean()
        if _power(_residuals(problem, blurred)) <= misfit:
            scene, change = descent.picture()[np.newaxis], (before - blurred)[np.newaxis]
            return Solution(scene, blurred[np.newaxis], step, change, curtailed=True)
    return None


def solve(problem: TileProblem) -> Solution:
    """Stop early if the PSF cannot explain the data, by Morozov's discrepancy principle.

    The late steps then fit only its error, with spots and rings that no prior holds back.
    """
    solution, strength = _to_the_end(problem), problem.settings.strength
    residuals = _residuals(problem, solution.blurred[0])
    # A PSF's error is smooth. What neighbours do not share is noise, even if less was stated.
    least, white = _power(residuals), _power(np.diff(residuals)) / 2
    del residuals
    excess = least - _FITTING * max(1, white, strength)
    if excess <= 0:
        return solution
    return _until(problem, least + _ABSORBED * strength * excess) or solution
