"""Try a restoration on a small part of the picture, before the whole of it depends on a PSF."""

import numpy as np

from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.estimate import support
from deblur.imaging.estimate.pyramid import Pyramid
from deblur.imaging.measure.calibration import calibrate, window_slices
from deblur.imaging.measure.levels import normalised
from deblur.imaging.methods.photograph.stages import deconvolve
from deblur.imaging.methods.settings import Settings
from deblur.imaging.psf import Psf, prepare_psf
from deblur.imaging.psf.resampling import resample_psf

_WINDOW = 320
_LONGEST = 32  # Pixels. A longer PSF is tried on a shrunken copy.


def trial_ringing(pyramid: Pyramid, psf: Psf, scale: float, threads: ThreadPool) -> float:
    """Return how much the richest window rings, with a PSF for the copy at `scale`."""
    zoom = min(_LONGEST / support.length(psf), 1)
    psf = prepare_psf(resample_psf(psf, (1 / zoom, 1 / zoom)))
    window = pyramid.window(scale * zoom, _WINDOW)[np.newaxis]
    windows = [window[at] for at in window_slices(window.shape)]
    calibration = calibrate(windows, psf, None, "gaussian", keep_bad_pixels=True)
    if calibration.scale == 0:
        return 0.0
    data = normalised(window, calibration.offset, calibration.scale)
    return deconvolve(data, Settings(psf), calibration, threads).ringing
