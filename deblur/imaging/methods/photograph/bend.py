"""Ask a picture whether it was put through a tone curve after it was blurred.

A curve moves power to the frequencies that the PSF has removed, where no scene can explain it. So a
small window is restored with half a curve and with none, and their residuals are compared.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from deblur.imaging.arrays.resampling import binned
from deblur.imaging.arrays.threads import SERIAL
from deblur.imaging.arrays.types import Planes
from deblur.imaging.measure.calibration import Calibration
from deblur.imaging.measure.levels import ceiling
from deblur.imaging.methods.photograph.stages import Stages
from deblur.imaging.methods.problem import TileProblem
from deblur.imaging.methods.settings import Settings
from deblur.imaging.psf import extent, prepare_psf
from deblur.imaging.psf.resampling import resample_psf

# Pixels. A longer PSF than the first is shrunk to the second, and with it the windows.
_LONGEST, _SHRUNKEN = 32, 20
_WINDOWS = 2
_NIGHT = 0.35  # Of white. Most of a night picture is darker.
_NEARLY_CLIPPED = 0.04  # Of white. JPEG roughens what was clipped.
# The logarithm of the residuals' ratio, from a whole curve to none. Most JPEGs have a curve.
_IN_A_JPEG, _ELSEWHERE = (0.025, 0.06), (0.0, 0.01)
_PLAIN = -0.015  # Only a lower one outweighs noise that grows as that of photons does.


def _residuals(problem: TileProblem, bend: float) -> Planes:
    stages = Stages(replace(problem, calibration=replace(problem.calibration, bend=bend)))
    stages.edges()
    gaps = np.nan_to_num(problem.data - stages.blurred(stages.admm.x))
    return ndimage.gaussian_filter(gaps[0], 0.8) ** 2


def log_ratio(windows: Planes, settings: Settings, calibration: Calibration) -> float | None:
    """Take (channels, windows, rows, columns), with white at 1. None says that all is clipped."""
    length = max(extent(settings.psf))
    factor = 1 if length <= _LONGEST else -(-length // _SHRUNKEN)
    psf = prepare_psf(resample_psf(settings.psf, (factor, factor)))
    one, none = np.ones(1, np.float32), np.full(1, np.inf, np.float32)
    grey = replace(calibration, basis=one[np.newaxis], faintness=one, psf_error=0)
    bare = replace(settings, psf=psf, strength=1, denoiser=None, iterations=None, confidence=None)
    greys = [binned(window, factor) for window in windows.mean(axis=0)]
    unclipped = np.all([each < ceiling(each) - _NEARLY_CLIPPED for each in windows], axis=0)
    spoilt = [binned(each.astype(np.float32), factor) < 1 for each in unclipped]
    clear = [~ndimage.maximum_filter(each, max(psf.shape) + 6) for each in spoilt]
    detail = [
        np.sum(np.nan_to_num(ndimage.gaussian_gradient_magnitude(g, 2)) ** 2, where=where)
        for g, where in zip(greys, clear, strict=True)
    ]
    pairs = [np.zeros((2, 0))]
    for at in np.argsort(detail)[-_WINDOWS * factor**2 :]:
        levels = one * calibration.offset, one * calibration.scale, none, -none
        problem = TileProblem(greys[at][np.newaxis], *levels, bare, grey, SERIAL)
        pairs.append(np.array([_residuals(problem, bend)[clear[at]] for bend in (0.5, 0)]))
    if not (squares := np.hstack(pairs)).any():
        return None
    curved, straight = np.log(squares + np.median(squares) + 1e-12).mean(axis=1)
    return float(curved - straight)


def find_bend(
    windows: Planes,
    settings: Settings,
    calibration: Calibration,
    jpeg: bool,
    counted: Callable[[], bool],
) -> float:
    """Return how much of a tone curve to allow for. Where the evidence is weak, that is a part.

    `counted` tells whether the picture looks like counts of photons.
    """
    if jpeg and np.nanpercentile(windows, 80) < _NIGHT:  # Its lamps would decide.
        return 1.0
    if (ratio := log_ratio(windows, settings, calibration)) is None:
        return float(jpeg)
    # A shrunken copy has lost its noise and its blocks, so its evidence needs no favour.
    favoured = jpeg and max(extent(settings.psf)) <= _LONGEST
    bend = round(float(np.interp(ratio, _IN_A_JPEG if favoured else _ELSEWHERE, (1, 0))), 1)
    return 0.0 if bend and not jpeg and ratio > _PLAIN and counted() else bend
