"""Check a result place by place, and take back as much of it as has gone wrong.

The picture is cut into cells about half as wide as the PSF, and the planes of a volume are checked
one by one. Each test gives the share of the restoration that a cell may keep.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur.imaging.arrays.resampling import binned, resampled
from deblur.imaging.arrays.threads import SERIAL, ThreadPool
from deblur.imaging.arrays.types import Mask, Planes
from deblur.imaging.methods.marks import Mark
from deblur.imaging.methods.steps import find_steps
from deblur.imaging.psf import Psf, extent
from deblur.imaging.psf.kernels import brightest_plane
from deblur.imaging.psf.shake import is_irregular

_SIGNIFICANCE = 5.5  # Deviations of the noise.
_MOST_MISS = 0.18  # Of the contrast nearby. A PSF that is a little wrong misses by less.
_FLAT = 2.5  # The most variance between cells, over the noise's.
_MOST_RIPPLE, _MOST_TEXTURE = 0.05, 0.15  # Of the contrast nearby.
NOTICED = 0.9  # A plane in which every cell keeps more than this is left alone.
_MISFITTING = 2  # The mean square of the residuals, over the noise's variance.


def _range(cells: Planes, side: int) -> tuple[Planes, Planes]:
    return ndimage.minimum_filter(cells, side), ndimage.maximum_filter(cells, side)


def _spread(values: Planes, side: int) -> Planes:
    """Return the variance in squares of this side."""
    values = values - values.mean()
    return np.maximum(binned(values * values, side) - binned(values, side) ** 2, 1e-30)


def _missed(cells: Planes, gaps: Planes, square: Planes, variance: Planes, side: int) -> Mask:
    """Find light that is missing or added, and detail that no scene could give through the PSF."""
    cell, (low, high) = max(side // 2, 2), _range(cells, 7)
    allowed = _MOST_MISS * (high - low)
    missed = ndimage.uniform_filter(square - (1 + _SIGNIFICANCE / cell) * variance, 2) > allowed**2
    bar = np.maximum(_SIGNIFICANCE / side * np.sqrt(variance), allowed)
    mean = np.abs(ndimage.uniform_filter(gaps, side, mode="constant"))
    rows, columns = np.nonzero(mean > bar.min())
    over = mean[rows, columns] > bar[rows // cell, columns // cell]
    missed[rows[over] // cell, columns[over] // cell] = True
    return missed


def _grain(data: Planes, scene: Planes, variance: Planes, cell: int, allowed: float) -> Planes:
    """Find places that were flat, but for their noise, and have grown rougher."""
    before, after = allowed * _spread(data, 3 * cell), _spread(scene, 3 * cell)
    kept = np.sqrt(before / np.maximum(before, after))
    flat = _spread(binned(data, cell), 3) < _FLAT * binned(variance, 3) / cell**2
    # Grain is all over such a place, and a faint thing that has come into focus is not.
    grainy = ndimage.uniform_filter(flat & (kept < 1), 3, np.float32) > 0.7
    kept = np.where(grainy, ndimage.median_filter(kept, 3), 1) if grainy.any() else 1 + 0 * kept
    return kept.repeat(3, 0).repeat(3, 1)[*map(slice, variance.shape)]


def _ripples(cells: Planes, scene: Planes, misfit: Planes, reach: int) -> Planes:
    """Find where the result swings both above and below all that the input has nearby.

    So does texture that has come back, up to a point, but that explains the data.
    """
    low, high = _range(cells, 2 * reach + 1)
    gaps = np.maximum(scene - high, 0), np.maximum(low - scene, 0)
    over, under = (ndimage.uniform_filter(gap, 4 * reach + 1) for gap in gaps)
    misfit = ndimage.uniform_filter(misfit, 2 * reach + 1)
    most = np.where(misfit > _MISFITTING, _MOST_RIPPLE, _MOST_TEXTURE).astype(np.float32)
    swing = np.sqrt(np.maximum(over * under, 0))
    return np.divide(
        most * (high - low), swing, out=np.ones_like(low), where=swing > most * (high - low)
    )


def _enlarged(kept: Planes, cell: int, shape: tuple[int, ...]) -> Planes:
    """Widen the places that failed, and give them soft edges."""
    if kept.min() == 1:
        return np.ones(shape, np.float32)
    kept = ndimage.uniform_filter(ndimage.minimum_filter(kept, 5), 3)
    return resampled(kept, cell, shape).clip(0, 1)


class Verdict(NamedTuple):
    """For each pixel of a plane."""

    unsmoothed: Planes
    restored: Planes
    unstepped: Planes
    """The shares of the result that are kept: against a smoothed copy, and against the input where
    it misfits or ripples, and at steps."""
    marks: NDArray[np.uint8]


def spot_side(psf: Psf) -> int:
    """Return the side of a square that holds a blurred point."""
    core = brightest_plane(psf)
    return int(np.clip(np.rint(0.8 * core.sum() / np.sqrt(np.sum(core**2))), 1, 16))


def check(
    data: Planes,
    scene: Planes,
    blurred: Planes,
    variance: Planes,
    psf: Psf,
    strength: float,
    inflation: float = 1,
    threads: ThreadPool = SERIAL,
) -> Verdict | None:
    """Check a plane; None says that all is well. `blurred` is NaN where it is not compared.

    The variance is `inflation`² times that of the noise alone, to allow for the PSF's errors.
    """
    gaps, side = np.nan_to_num(data - blurred, copy=False), spot_side(psf)
    cell = max(side // 2, 2)
    cells, square, variance = (binned(a, cell) for a in (data, gaps * gaps, variance))
    asked = variance * max(strength, 1) ** 2
    holes = np.isnan(blurred[::cell, ::cell])
    flat, whole = brightest_plane(psf), np.ones_like(cells)

    def unstepped(turn: tuple[int, int]) -> Planes:
        if is_irregular(flat):  # A shake turns any edge into a flight of steps.
            return whole
        planes = data.transpose(turn), asked.transpose(turn), holes.transpose(turn)
        return whole - find_steps(*planes, flat.sum(axis=turn[0]), cell).transpose(turn)

    def unrippled() -> Planes:
        if psf.ndim == 3:  # A volume loses its haze, and so goes far under all that it had.
            return whole
        reach = int(np.clip(max(extent(psf)) // cell, 3, 8))
        return _ripples(cells, binned(scene, cell), square * inflation**2 / asked, reach)

    down, across, missed, grain, ripples = threads.each(
        [
            lambda: unstepped((0, 1)),
            lambda: unstepped((1, 0)),
            lambda: whole - _missed(cells, gaps, square, asked, side),
            lambda: _grain(data, scene, variance / inflation**2, cell, 1 / min(strength, 1) ** 2),
            unrippled,
        ]
    )
    steps = down * across
    marks = np.zeros(cells.shape, np.uint8)
    tests = {Mark.MISSED: missed, Mark.STEP: steps, Mark.GRAIN: grain, Mark.RIPPLES: ripples}
    for mark, kept in tests.items():
        if kept.min() < 1:
            marks[ndimage.maximum_filter(kept < NOTICED, 3)] |= mark.value
    if not marks.any():
        return None
    a, b, c = (
        _enlarged(kept, cell, data.shape) for kept in (grain, np.minimum(missed, ripples), steps)
    )
    return Verdict(a, b, c, marks.repeat(cell, 0).repeat(cell, 1)[*map(slice, data.shape)])
