"""The operator for a plane or a volume, on a canvas whose margin is unobserved."""

import numpy as np

from deblur.imaging.arrays.padding import Padding, centred
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.interfaces import Operator
from deblur.imaging.operators.convolution import Convolution
from deblur.imaging.operators.volume import VolumeBlur
from deblur.imaging.psf import Psf
from deblur.imaging.psf.geometry import Geometry


def on_canvas(psf: Psf, size: tuple[int, ...], threads: ThreadPool) -> tuple[Operator, Padding]:
    if psf.ndim == 3:
        padding = Geometry.of(psf, None).padding(size)
        return VolumeBlur(psf, padding.shape, padding.frame[0], threads), padding
    padding = centred(size, np.add(size, psf.shape) - 1)
    return Convolution(psf, padding.shape, threads), padding
