"""Try a restoration on a small part of the picture, before the whole of it depends on a PSF."""

import numpy as np

from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.estimate import support
from deblur.imaging.estimate.pyramid import Pyramid
from deblur.imaging.measure.calibration import Windows
from deblur.imaging.methods.calibration import calibrate
from deblur.imaging.methods.diagnostics import ringing
from deblur.imaging.methods.photograph import stages
from deblur.imaging.methods.settings import Settings
from deblur.imaging.methods.tile import set_up
from deblur.imaging.psf import Psf, prepare_psf
from deblur.imaging.psf.resampling import resample_psf

_WINDOW = 320
_LONGEST = 32  # Pixels. A longer PSF is tried on a shrunken copy.


def trial_ringing(pyramid: Pyramid, psf: Psf, scale: float, threads: ThreadPool) -> float:
    """Return how much the richest window rings, with a PSF for the copy at `scale`."""
    zoom = min(_LONGEST / support.length(psf), 1)
    psf = prepare_psf(resample_psf(psf, (1 / zoom, 1 / zoom)))
    window = pyramid.window(scale * zoom, _WINDOW)[np.newaxis]
    settings = Settings(psf, noise_model="gaussian", tone_curve="none", keep_bad_pixels=True)
    (calibration,) = calibrate(Windows.of(window), settings)
    if calibration.scale == 0:
        return 0.0
    problem, _ = set_up(settings, calibration, window, np.zeros(window.shape, bool), threads)
    return ringing(problem, stages.solve(problem).scene)
