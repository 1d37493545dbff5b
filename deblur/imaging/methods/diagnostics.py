"""How a solve ended, measured in the same way for every method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deblur.imaging.arrays.types import Planes
from deblur.imaging.data_terms.poisson import LEAST_MEAN
from deblur.imaging.methods.problem import Solution, TileProblem
from deblur.optim import Result

RUINED = 0.12
"""The `ringing` from which a picture is plainly spoilt. Fine texture alone can reach 0.09."""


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


def ringing(data: Planes, restored: Planes) -> float:
    """Return the RMS of the lesser overshoot, where the whole picture's range is from 0 to 1.

    Real detail can leave the range of the blurred picture, but to one side: lamps and stars grow
    brighter, and ink darker. The ripples of a wrong PSF swing both ways.
    """
    every = (slice(None), *[slice(None, None, 3)] * (data.ndim - 1))
    low, high = np.fmin.reduce(data, None, initial=0), np.fmax.reduce(data, None, initial=1)
    sample = restored[every][np.isfinite(data[every])].astype(np.float64)
    excesses = np.maximum(low - sample, 0), np.maximum(sample - high, 0)
    return float(min(np.linalg.norm(each) for each in excesses) / np.sqrt(max(sample.size, 1)))


def _over_noise(problem: TileProblem, blurred: Planes, gaps: Planes | None) -> float:
    """Return the RMS of `gaps`, or else of the residuals, where the data are not clipped."""
    calibration, total, pixels = problem.calibration, 0.0, 0
    for at in np.ndindex(blurred.shape[:-2]):
        c, data = at[0], problem.data[at]
        squares = np.square(data - blurred[at] if gaps is None else gaps[at], dtype=float)
        if calibration.photons:
            larger = problem.units[c] / calibration.photons[c].camera.gain
            squares *= larger / np.maximum(blurred[at], LEAST_MEAN)
        else:
            squares *= (calibration.scale / calibration.noise) ** 2
        used = (data < problem.ceilings[c]) & np.isfinite(blurred[at])
        total, pixels = total + float(squares.sum(where=used)), pixels + int(used.sum())
    return float(np.sqrt(total / max(pixels, 1)))


def diagnose(problem: TileProblem, solution: Solution) -> Diagnostics:
    scene, blurred, iterations, progress = solution
    if isinstance(progress, Result):
        residual, settled = progress.residual, progress.converged
    else:
        residual = _over_noise(problem, blurred, progress) / max(problem.settings.strength, 1)
        settled = residual <= 1
    # Counts cannot ring below their floor, and lose their haze on the way there.
    ripples = 0.0 if problem.calibration.photons else ringing(problem.data, scene)
    return Diagnostics(iterations, residual, _over_noise(problem, blurred, None), ripples, settled)
