"""Try a restoration on a small part of the picture, before the whole of it depends on a PSF."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deblur.imaging.arrays.threads import SERIAL
from deblur.imaging.arrays.types import Planes
from deblur.imaging.estimate import support
from deblur.imaging.estimate.candidates import Candidate
from deblur.imaging.estimate.pyramid import Pyramid
from deblur.imaging.measure.calibration import Windows, under_gaussian_noise
from deblur.imaging.methods.photograph import stages
from deblur.imaging.methods.settings import Settings
from deblur.imaging.methods.tile import set_up
from deblur.imaging.psf import Psf, prepare_psf
from deblur.imaging.psf.resampling import resample_psf

_WINDOW = 320
LONGEST = 32
"""Pixels. A longer PSF is tried on a shrunken copy."""


class Attempt(NamedTuple):
    """The arguments of `validity.find_cues`."""

    data: Planes
    scene: Planes
    blurred: Planes
    sigma: float
    psf: Psf


def trial(
    pyramid: Pyramid, candidate: Candidate, strength: float, longest: int = LONGEST
) -> Attempt:
    """Restore the richest window, in grey."""
    zoom = min(longest / support.length(candidate.psf), 1)
    psf = prepare_psf(resample_psf(support.balanced(candidate.psf), (1 / zoom, 1 / zoom)))
    window = pyramid.recorded(candidate.scale * zoom, _WINDOW)[np.newaxis]
    found = Windows.of(window).levels((0,), None)
    jpeg = pyramid.is_jpeg
    calibration = replace(
        under_gaussian_noise(found, psf, None, None, jpeg, True), bend=float(jpeg)
    )
    settings = Settings(psf, noise_model="gaussian", keep_bad_pixels=True, strength=strength)
    problem, _ = set_up(settings, calibration, window, np.zeros(window.shape, bool), SERIAL)
    (data,), solution = problem.data, stages.solve(problem)
    blurred = np.where(data < problem.ceilings[0], solution.blurred[0], np.float32("nan"))
    return Attempt(data, solution.scene[0], blurred, calibration.noise / calibration.scale, psf)
