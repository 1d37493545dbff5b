"""Find straight steps that no blur has softened, as where the exposures of a stack end.

A restoration all but explains one by ringing, so its residuals do not give it away.
"""

import math

import numpy as np
from scipy import ndimage

from deblur.imaging.arrays.types import Mask, Planes
from deblur.imaging.psf import Psf

_LINE = 24  # Pixels along a step.
_SLOPES = np.linspace(-0.24, 0.24, 7)  # Against the columns.
_SUSPECT, _SIGNIFICANCE = 4, 5  # Deviations of the noise.
_CLIP = 3  # The most deviations that a pixel counts for.
_SKIRT = 0.25  # Of its peak: where a PSF ends.
_SHARP = 0.7  # A PSF that has this share of an edge within two pixels hardly rings at a step.


def _long(found: Mask, holes: Mask, line: int) -> Mask:
    """Keep the steps that are several lines long, and carry them on under what hides them."""
    carried = ndimage.maximum_filter(found, (2 * line + 1, 1))
    labels, _ = ndimage.label(ndimage.maximum_filter(carried, (1, 3)) | holes)
    long = [False]
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        own = labels[box] == label
        rows, hidden = ((mask[box] & own).any(axis=1).sum() for mask in (found, holes))
        long.append(rows >= min((len(found) - hidden) / 2, 3 * line))
    return carried & np.array(long)[labels]


def _continued(score: Planes, slope: float) -> Mask:
    """Keep the high scores that the next line or the last has too, where the slope leads."""
    signs, lead = np.sign(score) * (np.abs(score) > _SUSPECT), round(slope * _LINE)
    kept = np.zeros(score.shape, bool)
    for shift in range(lead - 2, lead + 3):
        pairs = signs[:-1] * np.roll(signs[1:], -shift, 1) > 0
        kept[:-1] |= pairs
        kept[1:] |= np.roll(pairs, shift, 1)
    return kept


def find_steps(data: Planes, variance: Planes, holes: Mask, profile: Psf, cell: int) -> Mask:
    """Return the cells of `variance` with a long step between columns that are flat on both sides.

    `profile` is the PSF summed along its columns.
    """
    found, (height, width) = np.zeros(variance.shape, bool), data.shape
    # A thin line that was blurred may have sharp sides, but is not flat for as long as the PSF is.
    reach = int(np.ptp(np.flatnonzero(profile > _SKIRT * profile.max()))) + 2
    share = np.convolve(profile, [1, 1]).max() / profile.sum()
    if share > _SHARP or height < 2 * _LINE:
        return found
    tops = np.linspace(0, height - _LINE, math.ceil(height / _LINE)).astype(int)
    margin, along = reach + _LINE // 4, np.arange(_LINE)
    lines = np.pad(data[tops[:, np.newaxis] + along], ((0, 0), (0, 0), (margin, margin)), "edge")
    sigma = np.sqrt(2 * variance[(tops + _LINE // 2) // cell]).repeat(cell, 1)[:, :width]
    flanks = np.r_[-reach:0, 1 : reach + 1]
    a, b, c, d = (lines[..., margin + at :][..., :width] for at in (-3, -1, 1, 3))
    sharp = np.zeros_like(lines)  # A third difference, in deviations. It is blind to slopes.
    rise, whole, unit = c - b, d - a, sigma[:, np.newaxis]
    alone = np.abs(whole - rise) < np.abs(rise) + _CLIP * unit
    sharp[..., margin:-margin] = alone * (3 * rise - whole) / (10**0.5 * unit)
    sharp.clip(-_CLIP, _CLIP, out=sharp)
    for slope in _SLOPES:
        shifts = np.rint(slope * (along - _LINE / 2)).astype(int)
        total = sum(sharp[:, row, margin + shift :][:, :width] for row, shift in enumerate(shifts))
        blocks, columns = np.nonzero(_continued(np.asarray(total) / _LINE**0.5, slope))
        if not blocks.size:
            continue
        # Stars sway a mean, so medians decide.
        places = (columns[:, np.newaxis] + shifts + margin)[..., np.newaxis] + flanks
        levels = lines[blocks[:, np.newaxis, np.newaxis], along[:, np.newaxis], places]
        rise = levels[..., reach] - levels[..., reach - 1]
        step = np.median(rise, axis=1)
        scatter = 1.5 * np.median(np.abs(rise - step[:, np.newaxis]), axis=1)
        stderr = 1.25 * scatter / _LINE**0.5
        middles = np.median(levels - levels.mean(axis=2, keepdims=True), axis=1)
        beside = np.ptp(middles[:, :reach], axis=1) + np.ptp(middles[:, reach:], axis=1)
        bar = np.maximum(_SIGNIFICANCE * stderr, 2 * beside / min(1 / share - 1, 1))
        steps = np.abs(step) > bar
        rows, columns = tops[blocks[steps], np.newaxis] + along, columns[steps, np.newaxis] + shifts
        found[rows // cell, columns.clip(0, width - 1) // cell] = True
    return _long(found, holes, _LINE // cell) if found.any() else found
