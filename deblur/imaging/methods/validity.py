"""Where in a photograph an estimated PSF holds.

A walker, a car or a sharp foreground has another blur, and the PSF draws stripes there. No single
cue tells stripes from texture that has come back, so several are weighed by a logistic model.
`benchmarks/fit_judge.py` fits it.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from deblur.imaging.arrays.resampling import binned
from deblur.imaging.arrays.types import Planes
from deblur.imaging.psf import Psf, extent, transfer_function

_LONGEST = 32  # Pixels. A longer PSF is judged on a shrunken copy.
_CELL = 4
_FINE, _COARSE = 0.8, 2.5  # Pixels: the widths at which slopes are taken.
_GRID = 64
# On the log of the odds. A place has the benefit of the doubt, and loses more than that as the PSF
# plainly fails around it, because the echoes of a failure reach far and look like detail.
_BENEFIT, _SUSPICION, _FIRMNESS = 2, 3.5, 2
_USUAL, _SUREST = 0.88, 0.985  # Confidences.
_TRUST = 0.6  # The share of the estimate's odds that counts for each place.
_AROUND, _ENOUGH = 12, 0.17  # Cells; and the share of them whose failing raises all the suspicion.


class Cues(NamedTuple):
    """For each cell. All are logarithms of ratios, over about the PSF's length."""

    misfit: Planes
    """The residuals over the noise."""
    unexplained: Planes
    """The residuals over the change."""
    change: Planes
    """The change over the input's contrast."""
    growth: Planes
    coarse_growth: Planes
    """The result's mean slope over the input's. Undoing a step's blur keeps it, and echoes add."""
    gathering: Planes
    """How much more the result's slopes are gathered in few pixels."""
    swing: Planes
    """How far the result goes both above and below the input, over its range."""
    crispness: Planes
    """The input's fine slopes over its coarse ones, over what the PSF would leave."""
    contrast: Planes
    """The input's contrast over the noise."""
    growth_nearby: Planes
    """The most within the reach of an echo."""


WEIGHTS = (-1.16, 0.39, -0.19, 0.4, -0.36, -0.17, 2.14, -0.78, -1.45, -0.03, -0.9)
"""The constant, and then one for each cue."""


def _passed_crispness(psf: Psf, factor: int) -> float:
    """Return the power of fine slopes over coarse ones, in a natural scene through this PSF."""
    side = max(_GRID * factor, *psf.shape)
    power = np.abs(transfer_function(psf, (side, side))) ** 2
    squares = (
        np.add.outer(fft.fftfreq(side) ** 2, fft.rfftfreq(side) ** 2) * (2 * np.pi * factor) ** 2
    )
    fine, coarse = (np.sum(power * np.exp(-squares * width**2)) for width in (_FINE, _COARSE))
    return float(fine / coarse)


def find_cues(
    data: Planes, scene: Planes, blurred: Planes, sigma: float, psf: Psf
) -> tuple[Cues, int]:
    """Take a plane, with NaN in `blurred` where it is not compared. Return a cell's side too."""
    length = max(extent(psf))
    factor = -(-length // _LONGEST)
    data, scene, gaps = (binned(a, factor) for a in (data, scene, np.nan_to_num(data - blurred)))
    span, floor = max(length / factor, 12) / _CELL, np.float32(0.1 * sigma)

    def pooled(values: Planes) -> Planes:
        return ndimage.gaussian_filter(binned(values, _CELL), span / 2)

    def rms(values: Planes) -> Planes:
        return np.sqrt(pooled(values * values) + floor**2)

    def slopes(plane: Planes, width: float) -> Planes:
        return ndimage.gaussian_gradient_magnitude(plane, width)

    before, after = slopes(data, _FINE), slopes(scene, _FINE)
    wide_before, wide_after = (
        slopes(binned(a / np.float32(2), 2), _COARSE / 2) for a in (data, scene)
    )
    wide = [ndimage.gaussian_filter(binned(a, 2), span / 2) for a in (wide_before, wide_after)]
    wide_power = ndimage.gaussian_filter(binned(wide_before**2, 2), span / 2)
    cells, restored, reach = binned(data, _CELL), binned(scene, _CELL), 2 * round(span / 2) + 1
    low, high = ndimage.minimum_filter(cells, reach), ndimage.maximum_filter(cells, reach)
    over, under = (
        ndimage.gaussian_filter(np.maximum(gap, 0), span / 2)
        for gap in (restored - high, low - restored)
    )
    contrast = ndimage.gaussian_filter(high - low, span / 2) + sigma
    misfit, change = (rms(ndimage.gaussian_filter(a, _FINE)) for a in (gaps, scene - data))
    growth = (pooled(after) + floor) / (pooled(before) + floor)
    ratios = Cues(
        misfit / sigma,
        misfit / change,
        change / contrast,
        growth,
        (wide[1] + floor) / (wide[0] + floor),
        rms(after) / rms(before) / growth,
        np.sqrt(over * under) / contrast + 0.003,
        rms(before) / np.sqrt((wide_power + floor**2) * _passed_crispness(psf, factor)),
        contrast / sigma,
        ndimage.gaussian_filter(ndimage.maximum_filter(growth, 2 * reach + 1), span),
    )
    return Cues(*np.log(ratios)), factor * _CELL


def holds(cues: Cues, confidence: float = _USUAL) -> Planes:
    """Return the share of the restoration that each cell keeps.

    Fine stripes that have come back look like echoes, and a sure estimate speaks for them.
    """
    trust = special.logit(np.clip(confidence, _USUAL, _SUREST)) - special.logit(_USUAL)
    odds = np.tensordot(WEIGHTS[1:], cues, 1) + WEIGHTS[0] + _BENEFIT + _TRUST * trust
    failing = ndimage.gaussian_filter(special.expit(-3 * odds), _AROUND)
    odds -= _SUSPICION * np.minimum(failing / _ENOUGH, 1)
    return special.expit(_FIRMNESS * odds).astype(np.float32)
