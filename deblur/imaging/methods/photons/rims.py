"""Find the bright rims that a PSF which is too wide draws along edges, and smooth them away.

No scene gives an edge that is steeper than the PSF's own. The nearest is a step with a spike of
light on its lip, which the solver squeezes into one pixel. That fits the data, so only its shape
gives it away. Most real rims are wider, or stand higher above their step. One that is neither is
left about as soft as it was recorded.
"""

import numpy as np
from numpy import float32 as single

from deblur.imaging.arrays.smoothing import dilated, eroded, smoothed, tent
from deblur.imaging.arrays.types import Mask, Planes
from deblur.imaging.operators.convolution import Convolution

_PLATEAU = 3  # Its least half width, in pixels.
_EDGE = 0.45  # The least step, as a share of its upper side.
_SIGNIFICANCE = 4  # The same, in deviations of one pixel's noise.
_HIGHEST = 1.5  # A filament or a spot stands higher than this many times its step.
_DETAIL = single(0.1)  # How much other detail counts against rims, beside an edge.
_SPECKLED = 10  # Pixels. This near to an edge the prior is weak, and leaves speckle too.
_NOTICED = 0.3  # The share of smoothing from which a rim is told of.
_POOLED = 5  # Levels of smoothing.
_HEIGHTS = 0.15, 0.25  # Of a rim over its step. The smoothing sets in between them.


def _opened(light: Planes, reach: int) -> Planes:
    """Return the light without all that is narrower than 2 · reach + 1 pixels."""
    return dilated(eroded(light, reach), reach)


def _remedy(light: Planes) -> tuple[Planes, Planes] | None:
    """Return what would take the rims away, and the share of it that each place needs."""
    plateaus = _opened(light, _PLATEAU)
    top = dilated(plateaus, 1)
    step, narrow = top - eroded(plateaus, 1), dilated(light - plateaus, 1)
    least = np.maximum(_EDGE * top, _SIGNIFICANCE * np.sqrt(top))
    edges = step > np.maximum(least, narrow / _HIGHEST)
    if not edges.any():
        return None
    rims, step = light - _opened(light, 1), step * edges
    evidence = step * step + _DETAIL * narrow * narrow
    height = smoothed(dilated(rims, 1) * step, _POOLED) / (smoothed(evidence, _POOLED) + 1e-9)
    share = np.clip((height - _HEIGHTS[0]) / np.ptp(_HEIGHTS), 0, 1).astype(single)
    share *= np.minimum(2 * smoothed(dilated(edges, _SPECKLED).astype(single), 2), 1)
    return (tent(tent(light)) - light, share) if share.any() else None


def smooth_rims(light: Planes, blurred: Planes, counts: Planes, blur: Convolution) -> Mask:
    """Change extended `light` and the `blurred` scene in place, in photons, and return where.

    The data have the last word: the misfit may grow by the noise, and by more where it is large.
    """
    if (found := _remedy(light)) is None:
        return np.zeros(light.shape, bool)
    (change, share), variance = found, np.maximum(blurred, 1)
    cost = smoothed(blur.forward(share * change) ** 2 / variance, _POOLED)
    misfit = smoothed(np.nan_to_num(counts - blurred) ** 2 / variance, _POOLED)
    share *= np.sqrt(np.minimum(misfit**2 / (cost + single(1e-9)), 1))
    light += share * change
    blurred += blur.forward(share * change)
    return share > _NOTICED
