"""Find the peaks of a plane: stars, beads and spots."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur.imaging.arrays.holes import fill_missing
from deblur.imaging.arrays.resampling import binned, resampled
from deblur.imaging.arrays.types import Mask, Planes
from deblur.imaging.measure.levels import ceiling

_CELLS = 7  # The background is the median of so many cells a side.
_CELL_SIDES = 4, 2  # Pixels. A small cell follows a nebula, and a large one spares a wide star.
_DIPS, _SKY_CONTRAST = 0.2, 3  # The percentile of a picture's deepest dips, and a star over them.
_ROUNDNESS = 0.5  # The least curvature of a star, over its greatest.
_FEWEST_STARS, _STAR_AREA = 3, 40_000  # In all; and the most pixels for each.


def find_peaks(
    field: NDArray[np.floating], above: NDArray[np.floating] | float, window: Any = 3
) -> NDArray[np.intp]:
    """Return the places that are `above` a level and highest in their window, the highest first.

    Equal neighbours are one peak.
    """
    tops = (field > above) & (field == ndimage.maximum_filter(field, window))
    places = np.argwhere(tops)
    _, firsts = np.unique(ndimage.label(tops, np.ones((3, 3)))[0][tops], return_index=True)
    return places[firsts[np.argsort(-field[tops][firsts], kind="stable")]]


def above_background(plane: Planes, cell: int) -> Planes:
    """Take away vignetting, nebulae and whatever else is far wider than a star."""
    level = ndimage.median_filter(binned(plane, cell), _CELLS, mode="nearest")
    return plane - resampled(level, cell, plane.shape)


def _count_stars(solid: Planes, clipped: Mask, cell: int) -> int:
    """Count the round points that rise far higher over their background than anything falls."""
    excess = np.vstack([above_background(window, cell) for window in solid])
    dips = max(-float(np.percentile(excess, _DIPS)), 1e-6)
    places = find_peaks(excess, _SKY_CONTRAST * dips, _CELLS)
    padded, steps = np.pad(excess, 2), np.array([[0, 2], [2, 0], [1, 1], [1, -1]])[..., np.newaxis]
    flanks = [padded[*places.T + 2 + step] + padded[*places.T + 2 - step] for step in steps]
    bends = (2 * excess[*places.T] - flanks) / np.square(steps).sum(axis=1)
    saturated = clipped[*places[bends.min(axis=0) > _ROUNDNESS * bends.max(axis=0)].T]
    return int(np.sum(~saturated)) if 2 * saturated.sum() <= saturated.size else 0


def sky_cell(windows: Planes) -> int:
    """Return the cell for `above_background` that shows the most stars, or 0 if this is no sky.

    A photograph's edges go both ways, and its lamps are few, or clipped.
    """
    filled = fill_missing(windows)
    # A hot pixel does not survive the opening.
    solid = ndimage.gaussian_filter(ndimage.grey_opening(filled, (1, 2, 2)), (0, 1, 1))
    clipped = ndimage.maximum_filter(np.vstack(list(filled >= ceiling(windows))), 5)
    counts = [_count_stars(solid, clipped, cell) for cell in _CELL_SIDES]
    enough = max(counts) >= max(_FEWEST_STARS, solid.size / _STAR_AREA)
    return _CELL_SIDES[int(np.argmax(counts))] if enough else 0
