"""Check a solution, and measure how its solve ended, in the same way for every method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deblur.imaging.arrays.types import Mask, Planes
from deblur.imaging.methods.mending import mend
from deblur.imaging.methods.problem import Solution, TileProblem
from deblur.imaging.operators.canvas import on_canvas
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
    curtailed: bool = False


def combined(parts: Sequence[Diagnostics]) -> Diagnostics:
    """Return the RMS of the parts' misfits, and the worst of the rest."""
    steps, residuals, misfits, ripples, settled, cut = zip(*parts or [Diagnostics()], strict=True)
    misfit = float(np.sqrt(np.mean(np.square(misfits))))
    residual = float(np.max(residuals))
    return Diagnostics(max(steps), residual, misfit, max(ripples), all(settled), any(cut))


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


def _rms(values: Planes, where: Mask) -> float:
    squares = sum(
        np.sum(np.square(a, dtype=float), where=b) for a, b in zip(values, where, strict=True)
    )
    return float(np.sqrt(squares / max(int(where.sum()), 1)))


def finish(
    problem: TileProblem, solution: Solution
) -> tuple[Planes, Planes, Diagnostics, NDArray[np.uint8]]:
    """Return the checked scene, its residuals over the noise, its diagnostics, and its marks."""
    draft, blurred, iterations, progress, *_ = solution
    data, psf = problem.data, problem.settings.psf
    scene, shown, marks = mend(problem, solution)
    if scene is not draft:
        blur, (_, pads, (*_, rows, columns)) = on_canvas(psf, data.shape[1:], problem.threads)
        for light, change in zip(blurred, scene - draft, strict=True):
            light += blur.forward(np.pad(change, pads, "edge"))[..., rows, columns]
    residuals = data - blurred
    for at in np.ndindex(data.shape[:-2]):
        sigma = np.sqrt(problem.variance(at[0], blurred[at]))
        residuals[at] = np.where(data[at] < problem.ceilings[at[0]], residuals[at] / sigma, np.nan)
        if not isinstance(progress, Result):
            progress[at] /= sigma
    used = np.isfinite(residuals)
    residual = progress.residual if isinstance(progress, Result) else _rms(progress, used)
    settled = progress.converged if isinstance(progress, Result) else residual <= 1
    ripples = ringing(problem, draft) if psf.ndim == 2 else 0.0
    misfit = _rms(residuals, used)
    found = Diagnostics(iterations, residual, misfit, ripples, settled, solution.curtailed)
    return shown, residuals, found, marks
