"""Restore on a shrunken copy, when a wide PSF has left nothing finer to bring back."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from deblur.imaging.arrays.resampling import binned, resampled
from deblur.imaging.arrays.types import Planes
from deblur.imaging.measure.calibration import least_noise
from deblur.imaging.measure.levels import ceiling, floor
from deblur.imaging.methods.photograph import stages
from deblur.imaging.methods.problem import Solution, TileProblem
from deblur.imaging.psf import Psf, extent, prepare_psf
from deblur.imaging.psf.resampling import resample_psf
from deblur.imaging.psf.shake import is_irregular

_LOST = 0.003  # The share of the PSF's energy that may lie beyond the copy's pixels.
# Pixels that the PSF still spans on the copy. An exact formula lets the priors sharpen edges well
# beyond what it passes, so it keeps more.
_LEAST_IRREGULAR, _LEAST_REGULAR = 12, 64


def shrink_factor(psf: Psf) -> int:
    """Return how many pixels a side can be joined into one."""
    most = max(extent(psf)) // (_LEAST_IRREGULAR if is_irregular(psf) else _LEAST_REGULAR)
    if most < 2:
        return 1
    rows, columns = (fft.next_fast_len(size + 16) for size in psf.shape)
    power = np.abs(fft.fft2(psf.astype(np.float32), (rows, columns))) ** 2
    frequency = np.maximum.outer(np.abs(fft.fftfreq(rows)), np.abs(fft.fftfreq(columns)))
    factor = 1
    while factor < most and power[frequency > 0.5 / (factor + 1)].sum() <= _LOST * power.sum():
        factor += 1
    return factor


def solve(problem: TileProblem) -> Solution:
    """Run the stages on the smallest copy that holds all that the PSF has let through."""
    data, settings, calibration = problem.data, problem.settings, problem.calibration
    # An estimate says nothing of detail that is finer than the copy it was made on.
    known = min(settings.coarseness, max(extent(settings.psf)) // _LEAST_IRREGULAR)
    factor = max(shrink_factor(settings.psf), known)
    if factor == 1 or settings.denoiser:
        return stages.solve(problem)
    psf = prepare_psf(resample_psf(settings.psf, (factor, factor)))
    # Joining pixels averages their noise, but not the PSF's errors.
    least = least_noise(psf, len(data)) * calibration.scale
    noise = max(calibration.noise / factor * max(known, 1) ** 0.5, min(calibration.noise, least))
    small = np.stack([binned(plane, factor) for plane in data])
    problem = replace(
        problem,
        data=small,
        ceilings=np.array([ceiling(plane) for plane in small], np.float32),
        floors=np.array([floor(plane) for plane in small], np.float32),
        settings=replace(settings, psf=psf),
        calibration=replace(calibration, noise=noise, psf_error=calibration.psf_error / factor),
    )

    def enlarged(planes: Any) -> Planes:
        return np.stack([resampled(plane, factor, data.shape[1:]) for plane in planes])

    scene, blurred, steps, change, *_ = stages.solve(problem)
    return Solution(enlarged(scene), enlarged(blurred), steps, enlarged(change))
