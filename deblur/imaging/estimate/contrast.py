"""Even out a picture's contrast, so that every part of it has a say in the blur.

The strongest edges of a photograph are the least trustworthy. Clipping and the camera's tone curve
make a lamp's outline look sharp, and a fit that it dominates finds no blur at all. So gradients are
scaled down where they are strong, by a gain that changes slowly enough to commute with the blur,
and the picture is put together again from them.
"""

import numpy as np
from scipy import fft, ndimage

from deblur.imaging.arrays.types import Planes


def evened(picture: Planes, blur_size: int, percentile: float) -> Planes:
    """Hold down the contrast above a percentile. The result's gradients have an RMS of 1."""
    across = np.diff(picture, axis=1, append=picture[:, -1:])
    down = np.diff(picture, axis=0, append=picture[-1:])
    width = max(blur_size // 2, 4) | 1
    peak = ndimage.maximum_filter(across**2 + down**2, width)
    sample = peak[::3, ::3]
    # On a plain ground most of the picture is only noise, which must not set the level.
    level = max(float(np.percentile(sample, percentile)), 0.02 * float(sample.mean()), 1e-20)
    gain = ndimage.uniform_filter(1 / np.sqrt(1 + peak / np.float32(level)), width)
    across *= gain
    down *= gain
    zero = np.float32(0)
    divergence = np.diff(across, axis=1, prepend=zero) + np.diff(down, axis=0, prepend=zero)
    rows, columns = (2 * np.cos(np.pi * np.arange(n) / n) - 2 for n in picture.shape)
    laplacian = np.add.outer(rows, columns).astype(np.float32)
    laplacian[0, 0] = 1
    size = np.sqrt(np.mean(across**2 + down**2)) + np.float32(1e-20)
    return fft.idctn(fft.dctn(divergence) / laplacian) / size
