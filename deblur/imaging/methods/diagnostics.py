"""Check a solution, and measure how its solve ended, in the same way for every method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur.imaging.arrays.types import Mask, Planes
from deblur.imaging.data_terms.poisson import LEAST_MEAN
from deblur.imaging.methods.check import check, spot_side
from deblur.imaging.methods.problem import Solution, TileProblem
from deblur.imaging.operators.canvas import on_canvas
from deblur.optim import Result

RUINED = 0.12
"""The `ringing` from which a picture is plainly spoilt. Fine texture alone can reach 0.09."""
_HAZE = 4  # Its least width, in widths of the PSF.
_NOISE_ALONE = 4  # The power that noise may reach in a small place, over its variance.


class Diagnostics(NamedTuple):
    """See `Restoration`."""

    iterations: int = 0
    residual: float = 0.0
    misfit: float = 0.0
    ringing: float = 0.0
    settled: bool = True


def combined(parts: Sequence[Diagnostics]) -> Diagnostics:
    """Return the RMS of the parts' misfits, and the worst of the rest."""
    steps, residuals, misfits, ripples, settled = zip(*parts or [Diagnostics()], strict=True)
    misfit = float(np.sqrt(np.mean(np.square(misfits))))
    return Diagnostics(max(steps), float(np.max(residuals)), misfit, max(ripples), all(settled))


def ringing(problem: TileProblem, restored: Planes) -> float:
    """Return the RMS of the lesser overshoot, as a share of the whole picture's range.

    Real detail can leave the range of the blurred picture, but to one side: lamps and stars grow
    brighter, and ink darker. The ripples of a wrong PSF swing both ways.
    """
    picture, per_channel = problem.calibration, (slice(None), None, None)
    gain, base = problem.units / picture.scale, (problem.zeros - picture.offset) / picture.scale
    data, sample = (
        a[:, ::3, ::3] * gain[per_channel] + base[per_channel] for a in (problem.data, restored)
    )
    low, high = np.fmin.reduce(data, None, initial=0), np.fmax.reduce(data, None, initial=1)
    sample = sample[np.isfinite(data)]
    excesses = np.maximum(low - sample, 0), np.maximum(sample - high, 0)
    return float(min(np.linalg.norm(each) for each in excesses) / np.sqrt(max(sample.size, 1)))


def _variance(problem: TileProblem, channel: int, light: Planes) -> Planes:
    """Return the noise's variance at this light, whatever the strength."""
    calibration = problem.calibration
    if not calibration.photons:
        return np.full_like(light, (calibration.noise / calibration.scale) ** 2)
    larger = problem.units[channel] / calibration.photons[channel].camera.gain
    return np.divide(np.fmax(light, LEAST_MEAN), float(larger))


def _rms(values: Planes, where: Mask) -> float:
    squares = sum(
        np.sum(np.square(a, dtype=float), where=b) for a, b in zip(values, where, strict=True)
    )
    return float(np.sqrt(squares / max(int(where.sum()), 1)))


def _calmed(data: Planes, blurred: Planes, variance: Planes, width: float) -> Planes:
    """Return the input without what only noise explains, which would show as a patch of grain."""
    gaps = np.nan_to_num(data - blurred)
    for scale, share in (0.0, 1.0), (width, 1 / (4 * np.pi * width**2)):
        part = ndimage.gaussian_filter(gaps, scale)
        power = ndimage.gaussian_filter(part * part, 0.7 + scale) + 1e-30
        gaps -= part * np.fmax(1 - _NOISE_ALONE * share * variance / power, 0)
    return data - gaps


def _mend(problem: TileProblem, solution: Solution) -> tuple[Planes, Planes, NDArray[np.uint8]]:
    """Check each plane. Return the scene and what is shown of it, both mended, and the marks."""
    settings, marks = problem.settings, np.zeros(problem.data.shape[1:], np.uint8)
    scene = shown = solution.scene
    if solution.shown is not None:
        shown = solution.shown
    elif settings.resolution:
        sigmas = settings.resolution_sigma / np.r_[settings.depth_step, 1, 1][-settings.psf.ndim :]
        shown = ndimage.gaussian_filter(scene, (0, *sigmas))
    for plane in np.ndindex(marks.shape[:-2]):
        at, verdicts = (slice(None), *plane), []
        data = np.where(np.isnan(problem.data[at]), scene[at], problem.data[at])
        for c, (own, blurred) in enumerate(
            zip(problem.data[at], solution.blurred[at], strict=True)
        ):
            blurred = np.where(own < problem.ceilings[c], blurred, np.float32("nan"))
            variance = _variance(problem, c, np.fmax(blurred, data[c]))
            verdict = check(
                data[c],
                scene[at][c],
                blurred,
                variance,
                settings.psf,
                settings.strength,
                problem.calibration.inflation,
            )
            verdicts += [verdict] if verdict else []
        if not verdicts:
            continue
        unsmoothed, restored, unstepped, failed = zip(*verdicts, strict=True)
        marks[plane] = np.bitwise_or.reduce(failed)
        if settings.is_exact:
            continue
        if scene is solution.scene:
            scene, shown = scene.copy(), shown.copy()
        width = 0, *(max(spot_side(settings.psf) / 4, 1),) * 2
        for c, blurred in enumerate(solution.blurred[at]):
            data[c] = _calmed(data[c], blurred, _variance(problem, c, blurred), width[1])
        data = np.where(
            problem.data[at] >= problem.ceilings[:, None, None], np.maximum(data, scene[at]), data
        )
        level = data
        if plane:  # The input's haze must not come back in patches.
            level = data - ndimage.gaussian_filter(data - scene[at], np.multiply(width, _HAZE))
            data = np.maximum(data + scene[at] - solution.blurred[at], scene[at].min())
        for each in scene[at], shown[at]:  # All channels are mended alike, or it would tint them.
            smooth = ndimage.gaussian_filter(each, width)
            for target, kept in (smooth, unsmoothed), (data, restored), (level, unstepped):
                each[:] = target + np.min(kept, axis=0) * (each - target)
    return scene, shown, marks


def finish(
    problem: TileProblem, solution: Solution
) -> tuple[Planes, Planes, Diagnostics, NDArray[np.uint8]]:
    """Return the checked scene, its residuals over the noise, its diagnostics, and its marks."""
    (draft, blurred, iterations, progress, _), data, psf = (
        solution,
        problem.data,
        problem.settings.psf,
    )
    scene, shown, marks = _mend(problem, solution)
    if scene is not draft:
        blur, (_, pads, (*_, rows, columns)) = on_canvas(psf, data.shape[1:], problem.threads)
        for light, change in zip(blurred, scene - draft, strict=True):
            light += blur.forward(np.pad(change, pads, "edge"))[..., rows, columns]
    residuals = data - blurred
    for at in np.ndindex(data.shape[:-2]):
        sigma = np.sqrt(_variance(problem, at[0], blurred[at]))
        residuals[at] = np.where(data[at] < problem.ceilings[at[0]], residuals[at] / sigma, np.nan)
        if not isinstance(progress, Result):
            progress[at] /= sigma
    used = np.isfinite(residuals)
    residual = progress.residual if isinstance(progress, Result) else _rms(progress, used)
    settled = progress.converged if isinstance(progress, Result) else residual <= 1
    ripples = ringing(problem, draft) if psf.ndim == 2 else 0.0
    found = Diagnostics(iterations, residual, _rms(residuals, used), ripples, settled)
    return shown, residuals, found, marks
