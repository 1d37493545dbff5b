"""Find the stars or beads of a picture, and cut out those that are fit to show its PSF."""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from deblur.imaging.arrays.holes import smoothly_filled
from deblur.imaging.arrays.types import Mask, Planes, Source
from deblur.imaging.measure.borders import border_value, without_border
from deblur.imaging.measure.levels import ceiling, normalised, value_range
from deblur.imaging.measure.peaks import above_background, find_peaks, sky_cell

_Values = NDArray[np.float64]

WIDEST = 20.0
"""The FWHM of the widest star, in pixels."""

_SMOOTHING = 1.0
_FOUND, _USABLE = 5, 9  # Deviations of the smoothed sky.
_LEAST_FOOT = 0.06  # A peak whose neighbours have less than this share of it is a hot pixel.
_CROWDING = 0.03  # A neighbour with this share of a star's height spoils it,
_ELBOW_ROOM = 2.5  # if it is within this many FWHM.
_MANY, _ALIKE = 50, 8  # Peaks; and the highest over the median.
_REACH = 4.0  # Of a stamp, in FWHM.


class _Search(NamedTuple):
    side: int
    windows: int
    """The longest side of a window, and the most along each axis."""
    peaks: int
    stars: int
    """The most that are looked at, and that are cut out."""
    widths: tuple[float, float]
    """How much narrower and wider than the typical one a star may be."""


_FOR_ONE_PSF = _Search(800, 2, 300, 80, (0.7, 1.3))
_FOR_A_FIELD = _Search(512, 4, 1200, 300, (0.6, 2.0))


class Stamps(NamedTuple):
    """Squares of odd side, each centred on a star's brightest pixel, the brightest star first."""

    light: _Values
    usable: Mask
    """False on neighbours and on missing pixels."""
    places: NDArray[np.intp]
    """Each one's row and column in the picture."""
    noise: float
    """The deviation of the background."""
    fwhm: float
    """A first guess."""
    alike: bool
    """Whether the peaks are many and about equally bright, as beads are and stars never."""
    peaks: int
    """How many were narrow and bright enough to be considered."""


def _spread(plane: Planes, lag: int) -> float:
    """Return the deviation of the noise, from the smaller differences between pixels."""
    steps = np.abs(plane[::3, lag:] - plane[::3, :-lag])
    # Under a photon a pixel most differences are zero.
    return float(max(np.median(steps) / 0.954, np.percentile(steps, 80) / 3.6, 1e-6))


def _width(excess: Planes, place: NDArray[np.intp], reach: int) -> float:
    """Return the diameter of what is above half of a peak, or infinity if it has no end."""
    patch = excess[tuple(slice(max(at - reach, 0), at + reach + 1) for at in place)]
    centre = tuple(np.minimum(place, reach))
    near = patch[tuple(slice(max(at - 8, 0), at + 9) for at in centre)]
    ground = max(float(np.percentile(near, 10)), 0) if patch[centre] > 4 * near.min() else 0
    labels, _ = ndimage.label(patch > (patch[centre] + ground) / 2)
    spot = labels == labels[centre]
    if spot[[0, -1]].any() or spot[:, [0, -1]].any():
        return np.inf
    return float(2 * np.sqrt(spot.sum() / np.pi))


class StarField:
    """The brightness of a few large windows of (channels, rows, columns), and its peaks.

    To show how the PSF varies, stars are sought `everywhere`: up to the corners, and of any width.
    """

    def __init__(self, source: Source, everywhere: bool = False) -> None:
        self._search = search = _FOR_A_FIELD if everywhere else _FOR_ONE_PSF
        spans = []
        for size in source.shape[1:]:
            count = min(-(-size // search.side), search.windows)
            side, middles = min(size // count, search.side), (np.arange(count) + 0.5) * size / count
            starts = np.linspace(0, size - side, count) if everywhere else middles - side / 2
            spans.append([slice(at, at + side) for at in starts.astype(int).tolist()])
        self._corners = np.array([(rows.start, columns.start) for rows, columns in product(*spans)])
        stack = np.stack([np.asarray(source[slice(None), *at]) for at in product(*spans)], axis=1)
        stack = np.array([without_border(each, border_value(each, False)) for each in stack])
        offset, scale = value_range(stack)
        unit = normalised(stack, offset, scale or 1.0)
        self._clipped = np.any([each >= ceiling(each) for each in unit], axis=0)
        self._light = unit.mean(axis=0)
        self._cell = sky_cell(self._light)
        self.is_sky = self._cell > 0

    def stamps(self, largest: int) -> Stamps | None:
        """Return the unsaturated, uncrowded peaks that fit a PSF of this side, if any."""
        seen, search, widest = np.isfinite(self._light), self._search, min(WIDEST, largest / 2)
        if not seen.any():
            return None
        # Side by side, with the seams unobserved, the windows are one picture.
        filled = np.array([smoothly_filled(window) for window in self._light])
        excess = np.vstack([above_background(window, self._cell or 4) for window in filled])
        seen[:, [0, -1]] = False
        seen, clipped, light = (np.vstack(list(a)) for a in (seen, self._clipped, filled))
        smooth = ndimage.gaussian_filter(excess, _SMOOTHING)
        noise = _spread(smooth, 4)
        places = find_peaks(smooth, _FOUND * noise)
        heights = smooth[*places.T].astype(float)

        widths = {}
        for i in np.flatnonzero(heights > _USABLE * noise)[: search.peaks]:
            near = tuple(slice(max(at - 1, 0), at + 2) for at in places[i])
            values = np.sort(excess[near], axis=None)
            if (
                values.size == 9
                and values[-5] > _LEAST_FOOT * values[-1]
                and not clipped[near].any()
            ):
                widths[i] = _width(smooth, places[i], int(widest) + 2)
        widths = {i: width for i, width in widths.items() if width <= widest + 1}
        if not widths:
            return None
        # Nothing real is narrower than a star, so the stars are among the narrow peaks.
        typical = float(np.percentile(list(widths.values())[:60], 30))
        fwhm = float(np.sqrt(max(typical**2 - (2.355 * _SMOOTHING) ** 2, 1.5**2)))
        least, most = np.multiply(search.widths, typical)
        chosen = [i for i, width in widths.items() if least < width < most]
        stamps, usable, kept = _cut(
            light, seen & ~clipped, places, heights, chosen, fwhm, search.stars
        )
        window, row = np.divmod(places[kept, 0], self._light.shape[1])
        where = self._corners[window] + np.c_[row, places[kept, 1]]
        alike = len(heights) >= _MANY and heights[0] < _ALIKE * np.median(heights)
        found = Stamps(stamps, usable, where, _spread(excess, 2), fwhm, bool(alike), len(widths))
        return found if len(found.light) else None


def _cut(
    light: Planes,
    seen: Mask,
    places: NDArray[np.intp],
    heights: _Values,
    chosen: list[int],
    fwhm: float,
    most: int,
) -> tuple[_Values, Mask, list[int]]:
    reach = max(int(_REACH * fwhm), 7)
    rows, columns = np.ogrid[-reach : reach + 1, -reach : reach + 1]
    light, seen, tree = np.pad(light, reach), np.pad(seen, reach), KDTree(places)
    core = np.hypot(rows, columns) <= 1.5 * fwhm
    stamps, masks, kept = [], [], []
    for i in chosen:
        at = tuple(slice(start, start + 2 * reach + 1) for start in places[i])
        usable, crowded = seen[at].copy(), False
        for j in tree.query_ball_point(places[i], 1.5 * reach):
            down, across = places[j] - places[i]
            share, distance = heights[j] / heights[i], np.hypot(down, across)
            # Fainter peaks that are close by are the star's own rings and spikes.
            if j != i and share > _CROWDING * min(_ELBOW_ROOM * fwhm / distance, 1) ** 4:
                crowded |= distance < _ELBOW_ROOM * fwhm * max(share, 1) ** 0.25
                usable &= np.hypot(rows - down, columns - across) > fwhm * (1 + share**0.25)
        if not crowded and usable[core].mean() > 0.9 and usable.mean() > 0.4:
            stamps.append(light[at])
            masks.append(usable)
            kept.append(i)
    return np.array(stamps[:most], float), np.array(masks[:most], bool), kept[:most]
