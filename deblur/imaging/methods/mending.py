"""Check each plane of a solution, and take back what has failed."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur.imaging.arrays.resampling import binned, resampled
from deblur.imaging.arrays.types import Mask, Planes, Region
from deblur.imaging.methods import validity
from deblur.imaging.methods.check import NOTICED, Verdict, check, spot_side
from deblur.imaging.methods.marks import Mark
from deblur.imaging.methods.photograph.highlights import on_the_shoulder
from deblur.imaging.methods.photograph.undershoot import hollows, undershoot
from deblur.imaging.methods.problem import Solution, TileProblem

_HAZE = 4  # Its least width, in widths of the PSF.
_COLUMN = 16  # Likewise: over this a volume's light is kept, since its haze spreads that far.
_NOISE_ALONE = 4  # The power that noise may reach in a small place, over its variance.
_GROUND = 11  # Pixels, over which the level around a missed point is taken.
_REACH = 8  # Of the filters that mend a place, in the same widths.


def _calmed(data: Planes, blurred: Planes, variance: Planes, width: float) -> Planes:
    """Return the input without what only noise explains, which would show as a patch of grain."""
    gaps = np.nan_to_num(data - blurred)
    for scale, share in (0.0, 1.0), (width, 1 / (4 * np.pi * width**2)):
        part = ndimage.gaussian_filter(gaps, scale)
        power = ndimage.gaussian_filter(part * part, 0.7 + scale) + 1e-30
        gaps -= part * np.fmax(1 - _NOISE_ALONE * share * variance / power, 0)
    return data - gaps


def _places(failed: Mask, margin: int) -> list[tuple[Region, Mask]]:
    """Return a box with this margin around each place that failed, and its own pixels there."""
    cells = ndimage.maximum_filter(binned(failed.astype(np.float32), margin) > 0, 3)
    labels, _ = ndimage.label(cells)
    places = []
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        region = tuple(slice(side.start * margin, side.stop * margin) for side in box)
        own = (labels[box] == label).repeat(margin, 0).repeat(margin, 1)
        places.append((region, own[*map(slice, failed[region].shape)] & failed[region]))
    return places


def _foreign(problem: TileProblem, solution: Solution, confidence: float) -> list[Verdict]:
    """Find where an estimated PSF does not hold, by the brightness alone."""
    calibration, seen = problem.calibration, problem.data < problem.ceilings[:, None, None]
    filled = np.where(np.isnan(problem.data), solution.scene, problem.data)
    data, scene, blurred = (
        np.tensordot(calibration.basis[0], planes, 1)
        for planes in (filled, solution.scene, np.where(seen, solution.blurred, filled))
    )
    sigma = calibration.noise / calibration.scale
    cues, cell = validity.find_cues(data, scene, blurred, sigma, problem.settings.psf)
    kept = np.minimum(validity.holds(cues, confidence) / np.float32(NOTICED), 1)
    if kept.min() == 1:
        return []
    kept, whole = resampled(kept, cell, data.shape).clip(0, 1), np.ones_like(data)
    return [Verdict(whole, kept, whole, np.uint8(Mark.FOREIGN) * (kept < 0.5))]


def _check(problem: TileProblem, solution: Solution, plane: tuple[int, ...]) -> Verdict | None:
    """Join the channels' verdicts. All are mended alike, or it would tint them."""
    settings, verdicts = problem.settings, []
    for c, ceiling in enumerate(problem.ceilings):
        own, scene = problem.data[c][plane], solution.scene[c][plane]
        data = np.where(np.isnan(own), scene, own)
        blurred = np.where(own < ceiling, solution.blurred[c][plane], np.float32("nan"))
        planes = data, scene, blurred, problem.variance(c, np.fmax(blurred, data))
        numbers = settings.strength, problem.calibration.inflation
        if verdict := check(*planes, settings.psf, *numbers, problem.threads):
            verdicts.append(verdict)
    if settings.confidence is not None and not problem.calibration.photons:
        verdicts += _foreign(problem, solution, settings.confidence)
    if not verdicts:
        return None
    unsmoothed, restored, unstepped, marks = zip(*verdicts, strict=True)
    a, b, d = (np.minimum.reduce(kept) for kept in (unsmoothed, restored, unstepped))
    return Verdict(a, b, d, np.bitwise_or.reduce(marks))


def _take_back(
    problem: TileProblem,
    solution: Solution,
    results: list[Planes],
    verdict: Verdict,
    width: float,
    box: Region,
    own: Mask,
    plane: tuple[int, ...],
) -> None:
    at: tuple[int | slice, ...] = (slice(None), *plane, *box)
    widths = 0, width, width
    recorded, scene, blurred = problem.data[at], solution.scene[at], solution.blurred[at]
    data = np.where(np.isnan(recorded), scene, recorded)
    missed = (verdict.marks[box] == Mark.MISSED) & bool(problem.calibration.photons and not plane)
    for c, light in enumerate(blurred):
        expected = light
        if missed.any():  # The halo and the moat that a hot pixel gets would stay as rings.
            ground = ndimage.median_filter(scene[c], _GROUND)
            expected = np.where(ndimage.maximum_filter(missed, 5), ground, light)
        data[c] = _calmed(data[c], expected, problem.variance(c, light), width)
    clipped = recorded >= problem.ceilings[:, np.newaxis, np.newaxis]
    level = data = np.where(clipped, np.maximum(data, scene), data)
    if plane:  # The input's haze must not come back in patches.
        level = data - ndimage.gaussian_filter(data - scene, np.multiply(widths, _HAZE))
        data = np.maximum(data + np.nan_to_num(scene - blurred), scene.min())
    for result in results:
        mended = result[at]
        targets = ndimage.gaussian_filter(mended, widths), data, level
        for target, kept in zip(targets, verdict[:3], strict=True):
            mended = target + kept[box] * (mended - target)
        np.copyto(result[at], mended, where=own)


def _keep_flux(
    problem: TileProblem, solution: Solution, results: list[Planes], width: float
) -> None:
    """Take back the light that a volume's columns have gained, beyond what the draft lacked.

    The planes are mended one by one, and a dark one cannot give what a bright one takes.
    """
    change, (data,), (blurred,) = results[0][0] - solution.scene[0], problem.data, solution.blurred
    excess = change.sum(0) - np.sum(data - blurred, 0, where=data < problem.ceilings[0])
    added = np.maximum(change, 0, out=change)
    excess, near = (ndimage.gaussian_filter(each, width) for each in (excess, added.sum(0)))
    added *= np.clip(excess, 0, near) / (near + 1e-30)
    for result in results:
        result -= added


def _lift(problem: TileProblem, results: list[Planes]) -> None:
    """Take away the false darkness that a guessed PSF leaves beside and inside bright things."""
    settings = problem.settings
    results[0] = results[0].copy()
    filled = np.where(np.isnan(problem.data), results[0], problem.data)
    shoulder = on_the_shoulder(filled, settings.psf)
    for c, data in enumerate(filled):
        lift = undershoot(data, results[0][c], settings.psf)
        lift += hollows(results[0][c] + lift, shoulder, settings.psf)
        results[0][c] += lift
        if settings.resolution:
            results[1][c] += ndimage.gaussian_filter(lift, settings.resolution_sigma)


def mend(problem: TileProblem, solution: Solution) -> tuple[Planes, Planes, NDArray[np.uint8]]:
    """Return the scene and what is shown of it, both mended, and the marks."""
    settings, marks = problem.settings, np.zeros(problem.data.shape[1:], np.uint8)
    results, width = [solution.scene], max(spot_side(settings.psf) / 4, 1)
    if solution.shown is not None:
        results.append(solution.shown)
    elif settings.resolution:
        sigmas = settings.resolution_sigma / np.r_[settings.depth_step, 1, 1][-settings.psf.ndim :]
        results.append(ndimage.gaussian_filter(solution.scene, (0, *sigmas)))
    for plane in np.ndindex(marks.shape[:-2]):
        if (verdict := _check(problem, solution, plane)) is None:
            continue
        marks[plane] = verdict.marks
        if settings.is_exact:
            continue
        if results[0] is solution.scene:
            results[0] = solution.scene.copy()
        failed = np.minimum.reduce(verdict[:3]) < 0.999
        for box, own in _places(failed, round(_REACH * width)):
            _take_back(problem, solution, results, verdict, width, box, own, plane)
    if problem.is_a_snapshot:
        _lift(problem, results)
    if marks.ndim == 3 and results[0] is not solution.scene:
        _keep_flux(problem, solution, results, _COLUMN * width)
    if solution.rims is not None:
        marks[solution.rims] |= Mark.RIMS.value
    return results[0], results[-1], marks
