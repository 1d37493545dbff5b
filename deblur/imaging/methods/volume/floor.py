"""The background of a volume: the highest floor under which the data are still explained.

Haze lies over all of a widefield stack, so its darkest voxels may be far above the background. Only
a deconvolution can tell the two apart, and a coarse one is enough.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from skimage.measure import block_reduce

from deblur.imaging.arrays.threads import SERIAL
from deblur.imaging.arrays.types import Planes
from deblur.imaging.measure.levels import ceiling
from deblur.imaging.methods.volume.stages import VolumeDescent
from deblur.imaging.methods.volume.tuning import VolumeTuning
from deblur.imaging.psf import Psf, prepare_psf
from deblur.imaging.psf.geometry import Geometry
from deblur.imaging.psf.kernels import half_widths
from deblur.imaging.psf.resampling import resample_psf

_BIN = 0.5, 2.0, 2.0  # In half widths of the PSF.
_LEAST_BIN = 1, 3, 3  # Voxels.
_FEWEST_BINS = 8, 12, 12
_TRIALS = 4
_DARK = 60  # The percentage of the voxels that are asked.
_EXCESS = 0.1  # By how many deviations the right floor puts the model above the data there.
_NEAR = 3  # Up to this many times that excess, the correction needs no further trial.
_DARKEST, _DARKEST_DEVIATIONS = 1, 2.8  # A percentile, and how far noise alone could lower it.
_SPARSE = 2.5  # A scene with this much more light above its floor than in it has a real background.


def _darkness(counts: Planes) -> float:
    """Return the level of the darkest part, which no floor can be above."""
    smooth = ndimage.uniform_filter(np.nan_to_num(counts), 3)
    seen = ndimage.minimum_filter(np.isfinite(counts), 3)
    if not seen.any():
        return np.inf
    darkest = float(np.percentile(smooth[seen], _DARKEST))
    return darkest + _DARKEST_DEVIATIONS * (max(darkest, 0) / 27) ** 0.5


def find_floor(windows: Planes, psf: Psf, least: float, tuning: VolumeTuning) -> float:
    """Return a floor of at least `least`, for these windows of one channel's counts."""
    most = np.maximum(np.floor_divide(windows.shape[1:], _FEWEST_BINS), 1)
    factors = np.clip(np.rint(half_widths(psf) * _BIN), _LEAST_BIN, most).astype(int).tolist()
    size, lift = int(np.prod(factors)), max(-least, 0) + 0.1
    whole = windows[:, *map(slice, np.floor_divide(windows.shape[1:], factors) * factors)]
    data = min(block_reduce(whole + lift, (1, *factors)), key=_darkness)
    low, high = (least + lift) * size, _darkness(data)
    if not low < high < np.inf:
        return least
    kernel = prepare_psf(resample_psf(psf, factors), 3)
    geometry = Geometry.of(kernel, None).narrowed(factors)
    plain = replace(tuning, sieve=0.0, penalty=0.0, evenness=0.0, detail=0.4)
    top = ceiling(data)

    def solve(floor: float) -> tuple[Planes, Planes]:
        descent = VolumeDescent(data, floor, top, kernel, geometry, plain, SERIAL)
        for _ in range(tuning.floor_steps):
            descent.step()
        mean = descent.mean()
        return descent.picture(), (mean - data) / np.sqrt(mean)

    scene, residuals = solve(low)
    light = np.where(np.isfinite(data), ndimage.gaussian_filter(scene, 1), np.nan)
    dark = light <= np.nanpercentile(light, _DARK)
    # Where even the lowest floor leaves a misfit, the PSF is at fault, and more is allowed.
    usual, noise = residuals[dark].mean(), max(residuals[dark].std(), 1)
    floor = max(min(float(scene[dark].mean()), high), low)
    for _ in range(_TRIALS):
        excess = max(float((solve(floor)[1][dark].mean() - usual) / noise) / _EXCESS, 0)
        if excess < 1:
            high = min(high, 1.3 * floor)
            floor += 0.6 * (1 - excess) * (high - floor)
            break
        high, floor = floor, low + (floor - low) * max(excess**-0.25, 0.5)
        if excess < _NEAR:
            break
    # A scene that is nowhere dark can be explained over a floor that cuts off its dimmer parts.
    share = min(max(scene.mean() - floor, 0) / (_SPARSE * (floor - low) + 1e-6), 1)
    return float((low + share * (floor - low)) / size - lift)
