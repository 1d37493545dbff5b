"""Pixels that no light through the optics could have made.

Whatever came through the PSF has a foot as well as a peak. A hot or cold pixel, a dead row or a
cosmic ray's track has none: it rises from flat ground in one step. Only the last two axes are
looked along.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from deblur._jit import inlined, kernel
from deblur.imaging.arrays.holes import fill_missing
from deblur.imaging.arrays.types import Mask, Planes
from deblur.imaging.measure.borders import from_each_edge
from deblur.imaging.psf import Psf
from deblur.imaging.psf.kernels import brightest_plane, half_widths
from deblur.imaging.psf.shake import is_shake

# A test looks at a lone pixel, or across a line that is one or two pixels wide.
_DOWN = (0, 0, 1, 1, 1, 0, 1, 1, 1, 0, -1, -1, -1)
_ACROSS = (0, 1, 0, 1, -1, 1, 0, 1, -1, -1, 0, -1, 1)
_WIDTH = (0, 1, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 2)
_REACH = 4
_MARGIN = 4.0  # A defect's rise over its foot is this many times the PSF's,
_LEAST_RATIOS = 3.0, 3.0, 7.0  # and at least this for each width, in case the PSF is too wide.
_SLOPE = 0.25  # This share of the difference between its flanks is not a pixel's own rise.
_SIGNIFICANCE = 5.0  # Deviations.
_CORE = 0.2  # Of the PSF's peak. Below it a measured PSF is rough with its own noise.
_BESIDE = 0.5  # This share of the evidence is enough beside a defect, and of the ratio for a dip.
_HALO = 0.03  # Rings and spikes reach this share of the star that they belong to.
_ROUGHNESS = 4.0  # A defect is this much sharper than its surroundings, unlike the rings of a star.
_MOST_BAD = 0.03  # With a larger share, it is the picture that is sharper than its PSF.
_NARROW = 2.1  # FWHM in pixels.
_RUN, _GAP = 7, 91  # Pixels of a bad line that are mostly found, and that may be missed.


@inlined
def _rise_and_foot(plane: Planes, y: int, x: int, test: int, sign: float) -> tuple[float, ...]:
    """Return how far a pixel is beyond its flanks, and they beyond theirs, and their mean."""
    ground = np.inf
    for k in range(1, 5):
        dy, dx = 2 * _DOWN[k], 2 * _ACROSS[k]
        ground = min(ground, sign * (plane[y - dy, x - dx] + plane[y + dy, x + dx]) / 2)
    dy, dx, width, inner = _DOWN[test], _ACROSS[test], _WIDTH[test], sign * plane[y, x]
    flank, outer = 0.0, ground
    if width == 0:
        for k in range(5, 13):
            flank += sign * plane[y + _DOWN[k], x + _ACROSS[k]] / 8
    else:
        inner = min(inner, sign * plane[y + (width - 1) * dy, x + (width - 1) * dx])
        far = width + 1
        flank = sign * (plane[y - dy, x - dx] + plane[y + width * dy, x + width * dx]) / 2
        outer = sign * (plane[y - 2 * dy, x - 2 * dx] + plane[y + far * dy, x + far * dx]) / 2
        inner -= _SLOPE * abs(plane[y - dy, x - dx] - plane[y + width * dy, x + width * dx])
    return inner - flank, max(abs(flank - outer), flank - ground), sign * flank


@kernel
def _psf_ratios(psf: Planes) -> NDArray[np.float64]:
    """Return, for each test, the largest rise over foot in a padded PSF whose peak is 1."""
    ratios = np.zeros(len(_WIDTH))
    for y in range(_REACH, psf.shape[0] - _REACH):
        for x in range(_REACH, psf.shape[1] - _REACH):
            if psf[y, x] > _CORE:
                for test in range(len(_WIDTH)):
                    rise, foot, _ = _rise_and_foot(psf, y, x, test, 1.0)
                    ratios[test] = max(ratios[test], rise / (foot + 1e-6))
    return ratios


@kernel
def _stands_out(plane: Planes, y: int, x: int, sign: float, rise: float) -> bool:
    """Whether a pixel is neither on the flank of something else, nor in a texture as sharp."""
    for k in range(5, 13):
        if sign * (plane[y + _DOWN[k], x + _ACROSS[k]] - plane[y, x]) > rise / 2:
            return False
    bends, alike = np.zeros(24), 0
    for i in range(24):
        side, along = 3 - 6 * (i // 6 % 2), i % 6 - 3 + i // 6 % 2
        v, u = (y + side, x + along) if i < 12 else (y - along, x + side)
        near = plane[v - 1, u] + plane[v + 1, u] + plane[v, u - 1] + plane[v, u + 1]
        bends[i] = abs(plane[v, u] - near / 4)
        alike += sign * (plane[y, x] - plane[v, u]) < rise / 4
    for _ in range(10):  # A track crosses a few of the pixels three steps away.
        bends[np.argmax(bends)] = 0
    return bool(alike <= 6 and rise > _ROUGHNESS * bends.max())


@kernel
def _mark(
    plane: Planes,
    suspects: NDArray[np.intp],
    levels: Planes,
    allowances: Planes,
    ratios: NDArray[np.float64],
    gain: float,
    signs: tuple[float, ...],
    bad: Mask,
) -> None:
    """Test the suspects, and mend those that fail so that they hide none of their neighbours."""
    for i in range(len(suspects)):
        y, x = suspects[i, 0] + _REACH, suspects[i, 1] + _REACH
        near = bad[max(y - _REACH - 1, 0) : y - _REACH + 2, max(x - _REACH - 1, 0) : x - _REACH + 2]
        ease = _BESIDE if gain and near.any() else 1.0
        for test in range(len(ratios)):
            for sign in signs:
                rise, foot, flank = _rise_and_foot(plane, y, x, test, sign)
                variance = max(flank, min(levels[i], flank + 3), 0.1) if gain else 1.0
                noise = math.sqrt(variance * (1.2 + (ratios[test] / 5) ** 2))
                # Few photons have a long upper tail.
                chance = _SIGNIFICANCE * noise + gain * (sign > 0) * _SIGNIFICANCE**2 / 4
                # A PSF that is too wide can turn a star into a spike, but nothing into a dip.
                ratio = ratios[test] * (ease if sign > 0 else _BESIDE)
                if rise > ratio * foot + ease**0.5 * chance + allowances[i] and _stands_out(
                    plane, y, x, sign, rise
                ):
                    bad[y - _REACH, x - _REACH], plane[y, x] = True, flank


def _continued(plane: Planes) -> Planes:
    """Pad a plane so that its slopes go on: a mirror would put a crease along the edge."""
    calm = plane.copy()
    for lines in from_each_edge(calm):  # A bad pixel on the edge must not go on too.
        lines[:, 0] = ndimage.median_filter(lines[:, 0], 5)
    padded = np.pad(calm, _REACH, "reflect", reflect_type="odd")
    padded[_REACH:-_REACH, _REACH:-_REACH] = plane
    return padded


def _flanks(plane: Planes, mended: Planes, marks: Mask) -> Mask:
    """Return the pixels beside a track or a line that err the same way, if less."""
    errors = np.where(marks, plane - mended[_REACH:-_REACH, _REACH:-_REACH], 0)
    long = ndimage.correlate(marks.view(np.uint8), np.ones((3, 3)), mode="constant") >= 2
    at = np.argwhere(long & ~marks)
    if len(at) == 0:
        return marks
    near = sliding_window_view(mended, (2 * _REACH - 1,) * 2)[*at.T + 1]
    level, sign = np.median(near, axis=(1, 2)), np.sign(ndimage.uniform_filter(errors, 3)[*at.T])
    spread = np.median(np.abs(near - level[:, np.newaxis, np.newaxis]), axis=(1, 2)) / 0.6745
    flanks = np.zeros_like(marks)
    flanks[*at.T] = sign * (plane[*at.T] - level) > 3 * np.maximum(
        spread, np.abs(level) ** 0.5 + 0.5
    )
    return flanks


def _lines(bad: Mask, axis: int) -> Mask:
    """Return the stretches along this axis that lie between runs of bad pixels."""
    runs = ndimage.correlate1d(bad.view(np.uint8), np.ones(_RUN), axis) >= _RUN - 2
    padded = np.pad(np.moveaxis(runs, axis, -1), ((0, 0), (0, 0), (_GAP, _GAP)))
    between = ndimage.minimum_filter1d(ndimage.maximum_filter1d(padded, _GAP), _GAP - 2 * _RUN)
    return np.moveaxis(between[..., _GAP:-_GAP], -1, axis)


def hides_hot_pixels(psf: Psf) -> bool:
    """Whether a star may be as sharp as a hot pixel, as it is under about two pixels' width."""
    sharpest = brightest_plane(psf)
    return bool(2 * half_widths(sharpest).max() < _NARROW and not is_shake(sharpest))


def find_spikes(values: Planes, psf: Psf, counted: bool) -> Mask:
    """Return the hot and cold pixels and cosmic-ray hits of one channel.

    If `counted`, the values are photons and so their own variance. Otherwise their noise is 1, and
    only lone pixels far above it are taken, because a photograph may have sharp parts.
    """
    sharpest = brightest_plane(psf)
    ratios = _psf_ratios(np.pad(sharpest / psf.max(), 2 * _REACH).astype(np.float32))
    ratios = np.maximum(_MARGIN * ratios, np.take(_LEAST_RATIOS, _WIDTH))[: None if counted else 1]
    halo = 2 * int(6 * half_widths(sharpest).max()) + 5
    signs = (-1.0,) if hides_hot_pixels(psf) else (1.0, -1.0)
    planes = values.reshape(-1, *values.shape[-2:])
    bad = np.zeros(planes.shape, bool)
    if min(planes.shape[1:]) <= _REACH:
        return bad.reshape(values.shape)
    for plane, marks in zip(fill_missing(planes), bad, strict=True):
        level = ndimage.uniform_filter(plane, 5)
        bar = 3.5**2 * np.maximum(level, 0.3) if counted else 15**2
        suspects = (plane - level) ** 2 > bar
        if not counted:  # A steep slope at the edge would pass for one.
            suspects[[0, -1]] = suspects[:, [0, -1]] = False
        if not suspects.any():
            continue
        # A lone pixel or a line does not survive the minimum, but a star does.
        solid = np.minimum(plane[:-1], plane[1:])
        solid = np.pad(np.minimum(solid[:, :-1], solid[:, 1:]), (0, 1), "edge")
        allowances = np.float32(_HALO) * np.maximum(ndimage.maximum_filter(solid, halo) - level, 0)
        padded = _continued(plane)
        for _ in range(3):
            at = np.argwhere(suspects)
            _mark(padded, at, level[*at.T], allowances[*at.T], ratios, float(counted), signs, marks)
            if not marks.any():
                break
            suspects |= ndimage.maximum_filter(marks, 3) & counted
        if counted and marks.any():
            marks |= _flanks(plane, padded, marks)
    if counted and bad.any():
        # A bad row or column hides wherever the scene is busy, so its gaps are closed.
        bad |= _lines(bad, -1) | _lines(bad, -2)
    bad &= np.isfinite(planes)
    return (bad & (bad.mean() <= _MOST_BAD)).reshape(values.shape)
