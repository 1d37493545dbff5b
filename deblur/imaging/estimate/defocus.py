"""The radius of defocus at each place of a picture.

For each radius r, direction and scene variance s, the picture is whitened by the spectrum

    s (|H_r|² + leak · E_r) / L^slope + σ²,

where H is the disk's transfer function, L the Laplacian's symbol, and E a smooth envelope of |H|²
that stands for what a real lens lets through the disk's nulls. What is left gives each cell a
likelihood. That is capped, so that no single edge outvotes its surroundings, and the radii are made
to agree with their neighbours' by semi-global matching.
"""

from functools import partial
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from deblur.imaging.arrays.holes import smoothly_filled
from deblur.imaging.arrays.resampling import binned
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Planes, Region, Source
from deblur.imaging.measure.calibration import Windows
from deblur.imaging.measure.levels import normalised, value_range
from deblur.imaging.measure.noise import noise_sigma
from deblur.imaging.operators.convolution import from_spectrum
from deblur.imaging.psf import transfer_function
from deblur.imaging.psf.defocus import CELL, DefocusMap
from deblur.imaging.psf.formulas import disk_psf

_RADII = np.array([0.5, 1, 1.4, 1.8, 2.2, 2.6, 3.1, 3.7, 4.4, 5.2, 6.1, 7.1, 8.3, 9.7, 11.3], "f4")
_OWN = 1.5  # The radius that a sharp photograph measures. It is taken off, in quadrature.
_SHARP = 1.7  # A radius that is smaller then is left alone.
_VARIANCES = np.geomspace(2e-5, 0.3, 7)  # Of the scene's slopes, in a range of 1.
_LEAK, _SLOPE = 0.27, 1.15
_DIRECTIONS = 4  # Each has its own variance, or parallel edges would pass for a wide blur.
_LEAST_NOISE = 0.002
_SHARP_CAP = 0.5
_CAUTION = 0.003  # Nats for each pixel, on the log of the radius: in doubt, less is done.
_BLOCK, _MARGIN = 512, 32  # Pixels.
_POOL = 1.0  # Cells, over which the scene's variance is the same.
_CAP, _STEP, _JUMP = 0.1, 0.2, 0.6  # Nats for each pixel: a cell's say, and a change of radius.


def _sectors(shape: tuple[int, ...]) -> Planes:
    """Return a filter for each direction. Their squares sum to 1."""
    angles = np.arctan2(fft.fftfreq(shape[0])[:, np.newaxis], fft.rfftfreq(shape[1]))
    turns = angles / np.pi * _DIRECTIONS - np.arange(_DIRECTIONS)[:, np.newaxis, np.newaxis]
    away = np.abs((turns + _DIRECTIONS / 2) % _DIRECTIONS - _DIRECTIONS / 2)
    return np.asarray(np.cos(np.pi / 2 * np.minimum(away, 1)), np.float32)


def _passed(shape: tuple[int, ...], radius: float) -> Planes:
    """Return the spectrum of a scene of variance 1, seen through this radius."""
    down, across = fft.fftfreq(shape[0])[:, np.newaxis], fft.rfftfreq(shape[1])
    symbol = (4 * np.sin(np.pi * down) ** 2 + 4 * np.sin(np.pi * across) ** 2).astype(np.float32)
    passed = np.abs(transfer_function(disk_psf(radius).astype(np.float32), shape)) ** 2
    passed += _LEAK * (1 + radius**2 * symbol / 1.9) ** -1.5
    return np.asarray(passed / (symbol + 1e-5) ** _SLOPE)


def _block_costs(plane: Planes, noise: float, threads: ThreadPool) -> Planes:
    """Return minus the log-likelihood for each pixel, as (rows, columns, radii) of cells."""
    shape = tuple(fft.next_fast_len(size + 2 * _MARGIN, real=True) for size in plane.shape)
    pads = [(_MARGIN, n - size - _MARGIN) for n, size in zip(shape, plane.shape, strict=True)]
    spectrum = fft.rfft2(np.pad(smoothly_filled(plane), pads, "symmetric"))
    spectrum[0, 0] = 0
    frame, sectors = tuple(slice(_MARGIN, _MARGIN + size) for size in plane.shape), _sectors(shape)
    parts, shares = spectrum * sectors, np.square(sectors).reshape(_DIRECTIONS, -1) / spectrum.size

    def cost(radius: float) -> Planes:
        passed, costs = _passed(shape, radius), []
        for variance in _VARIANCES.tolist():
            expected = variance * passed + noise**2
            gain = 1 / np.sqrt(expected)
            whitened = (from_spectrum(part * gain, shape[1])[frame] for part in parts)
            left = np.array([binned(np.square(each), CELL) for each in whitened])
            spent = (shares @ np.log(expected).ravel())[:, np.newaxis, np.newaxis]
            costs.append(ndimage.gaussian_filter(left, (0, _POOL, _POOL)) + spent)
        return np.asarray(np.min(costs, axis=0).sum(axis=0) / 2)

    costs = np.stack(threads.each(partial(cost, radius) for radius in _RADII.tolist()), axis=-1)
    costs[binned(np.isnan(plane).astype(np.float32), CELL) > 0] = 0
    return costs - costs.min(axis=-1, keepdims=True)


def _costs(source: Source, threads: ThreadPool) -> Planes:
    stack = np.asarray(Windows.of(source).stack)
    offset, scale = value_range(stack)

    def brightness(values: NDArray[np.generic]) -> Planes:
        return np.asarray(normalised(values, offset, scale or 1.0).mean(axis=0))

    noise = max(noise_sigma(brightness(stack), disk_psf(2)), _LEAST_NOISE)
    size = [-(-side // CELL) for side in source.shape[1:]]
    costs = np.empty((*size, len(_RADII)), np.float32)
    counts = (max(round(side / _BLOCK), 1) for side in source.shape[1:])
    spans = [np.array_split(np.arange(n), count) for n, count in zip(size, counts, strict=True)]
    for rows, columns in product(*spans):
        core = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
        read: Region = tuple(
            slice(max(part.start * CELL - _MARGIN, 0), part.stop * CELL + _MARGIN) for part in core
        )
        found = _block_costs(brightness(np.asarray(source[slice(None), *read])), noise, threads)
        top, left = (c.start - r.start // CELL for c, r in zip(core, read, strict=True))
        costs[core] = found[top : top + len(rows), left : left + len(columns)]
    return costs


def _matched(costs: Planes) -> Planes:
    """Sum the least costs of paths that reach each cell along its row and its column."""
    total = np.zeros_like(costs)
    for axis, way in product((0, 1), (1, -1)):
        lines, sums = (np.moveaxis(each, axis, 0)[::way] for each in (costs, total))
        path = np.zeros_like(lines[0])
        for line, out in zip(lines, sums, strict=True):
            best = np.minimum(path, _JUMP)
            np.minimum(best[:, 1:], path[:, :-1] + _STEP, out=best[:, 1:])
            np.minimum(best[:, :-1], path[:, 1:] + _STEP, out=best[:, :-1])
            path = line + best
            path -= path.min(axis=1, keepdims=True)
            out += path
    return total


def _radii(costs: Planes) -> Planes:
    # No blur leaves the finest detail, so a cell that shows it has more say.
    caps = np.where(_RADII[costs.argmin(axis=-1)] < _OWN, _SHARP_CAP, _CAP).astype(np.float32)
    labels = ndimage.median_filter(
        _matched(np.minimum(costs, caps[..., np.newaxis]) + _CAUTION * np.log(_RADII)).argmin(
            axis=-1
        ),
        5,
    )
    radii = np.sqrt(np.maximum(_RADII**2 - _OWN**2, 0))
    return np.asarray(np.where(radii < _SHARP, 0, radii)[labels])


def estimate_defocus(source: Source, threads: ThreadPool) -> DefocusMap:
    """Measure (channels, rows, columns)."""
    return DefocusMap.of(_radii(_costs(source, threads)))
