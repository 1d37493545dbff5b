"""What sets the PSF of camera shake apart, for the solver.

Every formula gives a kernel that is the same when turned by half a circle. One that is not was
measured or estimated, so it has errors of its own. Its transform also lacks the long lines of zeros
that keep an error echoing across the frame.
"""

import numpy as np
from scipy import fft

from deblur.imaging.psf.kernels import Psf, extent

_SYMMETRIC, _LOPSIDED = 0.98, 0.88
_SHORT = 24  # Pixels. Up to here, echoes are set by the priors as much as by the PSF.


def _symmetry(psf: Psf) -> float:
    """Return a PSF's correlation with itself turned by half a circle, at their best shift."""
    shape = [fft.next_fast_len(2 * size, real=True) for size in psf.shape]
    return float(fft.irfftn(fft.rfftn(psf, shape) ** 2, shape).max() / np.sum(psf**2))


def is_irregular(psf: Psf) -> bool:
    return psf.ndim == 2 and _symmetry(psf) < _SYMMETRIC


def is_shake(psf: Psf) -> bool:
    """Whether it is more lopsided than a telescope's or a microscope's."""
    return _symmetry(psf) < _LOPSIDED


def echo_extent(psf: Psf) -> tuple[int, ...]:
    """Return the extent of a straight motion whose errors would travel as far as this PSF's."""
    if not is_irregular(psf):
        return extent(psf)
    return tuple(max(size // 2, min(size, _SHORT)) for size in extent(psf))
