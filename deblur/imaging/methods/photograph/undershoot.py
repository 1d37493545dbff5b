"""Lift the black blotches that a guessed PSF leaves on the dark side of bright edges.

Its error is a share of the bright side's light, and a tone curve magnifies that in the dark. So
where the input has both within the PSF's reach, what lies under its darkest cannot be believed.
"""

import numpy as np
from scipy import ndimage

from deblur.imaging.arrays.types import Planes
from deblur.imaging.psf import Psf, extent
from deblur.imaging.psf.shake import echo_extent

_TOE = 0.08  # Of white.
_RATIOS = 0.35, 0.65  # Of the darkest over the brightest: from all of it lifted, to none.
_SHORTEST = 7  # Pixels.
_FURTHEST = 12, 3  # Pixels, plus echoes. Across a thin PSF, a tile's overlap holds no more.


def undershoot(data: Planes, scene: Planes, psf: Psf) -> Planes:
    """Return what to add to one channel's `scene`. Black is 0 and white is 1."""
    furthest = _FURTHEST[0] + _FURTHEST[1] * np.array(echo_extent(psf))
    length = np.minimum(max(*extent(psf), _SHORTEST), furthest)
    calm = ndimage.gaussian_filter(data, 1)
    low = ndimage.minimum_filter(calm, length | 1)
    high = ndimage.maximum_filter(calm, 2 * length + 1)  # An echo lies a length away.
    ratio = (np.maximum(low, 0) + _TOE) / (np.maximum(high, 0) + _TOE)
    share = np.clip((_RATIOS[1] - ratio) / (_RATIOS[1] - _RATIOS[0]), 0, 1)
    return (share * np.maximum(low - scene, 0)).astype(np.float32, copy=False)


def hollows(scene: Planes, shoulder: Planes, psf: Psf) -> Planes:
    """Return what fills the dark middle that a highlight gets when its top was pressed flat."""
    side = np.array(extent(psf)) // 2 | 1
    return shoulder * np.maximum(ndimage.grey_closing(np.minimum(scene, 1), side) - scene, 0)
