"""Clipped highlights.

A clipped pixel is a lower bound, and for a slightly overexposed area that is enough. A lamp many
times brighter than white is different: the smallest error in its shape rings through everything
near it. So its streak is hidden from the main solve, and comes back as a separate layer of light
that cannot be negative, and so cannot ring.
"""

import numpy as np
from scipy import ndimage

from deblur.imaging.arrays.padding import centred
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Mask, Planes
from deblur.imaging.operators.convolution import Convolution
from deblur.imaging.psf import Psf, extent
from deblur.imaging.psf.shake import echo_extent

_GLARE = 0.75  # How far above the ceiling a lamp must be, as a share of the value range.
_THIN_GLARE, _DARK_LINE = 0.3, 0.17  # The same for a thin one, and how deep its dark lines are.
_THIN, _SHORT_BLUR = 9, 12  # Pixels.
_RIM = 2  # Pixels around a streak that its light spills into.
_WINGS = 0.01  # The least share of a lamp's brightness that counts as its glare.
_WHOLE_STREAK = 0.98  # The share of a point's light that counts as all of it.
_LIGHT_STEPS = 25
_SHOULDER, _STANDING = (0.7, 0.85), (0.12, 0.27)  # Of white; and above the surroundings.


def on_the_shoulder(data: Planes, psf: Psf) -> Planes:
    """From 0 to 1: the highlights that a camera's curve has pressed towards white, unclipped.

    Paper is as white, but does not stand above its surroundings.
    """
    level = ndimage.gaussian_filter(data.min(axis=0), 1)
    around = ndimage.uniform_filter(level, 4 * np.array(echo_extent(psf)) + 9)
    white, standing = (
        np.clip((each - low) / (high - low), 0, 1)
        for each, (low, high) in ((level, _SHOULDER), (level - around, _STANDING))
    )
    return white * standing


def _thin_lamps(data: Planes, level: float, draft: Planes, psf: Psf) -> Mask:
    """Return the thin highlights that the draft has made too wide and too dim.

    A short, smooth blur allows that, at the price of dark lines beside them, which give it away.
    """
    lamps = draft > level + _THIN_GLARE
    if not lamps.any() or max(extent(psf)) > _SHORT_BLUR:
        return np.zeros_like(lamps)
    darkest = ndimage.minimum_filter(np.nan_to_num(data, nan=level), _THIN)
    lined = ndimage.maximum_filter(draft < darkest - _DARK_LINE, _THIN)
    wide = ndimage.maximum_filter(ndimage.minimum_filter(data >= level, _THIN), 2 * _THIN - 3)
    return lamps & lined & ~wide


def glare(data: Planes, ceilings: Planes, draft: Planes, psf: Psf) -> Mask:
    """Return the pixels lit by lamps that a draft restoration puts far above the ceiling."""
    mask = np.zeros(data.shape, bool)
    for c, level in enumerate(ceilings):
        lamps = (draft[c] > level + _GLARE) | _thin_lamps(data[c], level, draft[c], psf)
        if lamps.any():
            streaks = ndimage.maximum_filter(lamps, np.add(psf.shape, 2)) & (data[c] >= level)
            streaks = ndimage.maximum_filter(streaks, 2 * _RIM + 1)
            # The fainter parts of a streak are not clipped, but would ring all the same.
            cores = ndimage.maximum_filter(lamps & streaks, 3)
            shape = centred(cores.shape, np.add(cores.shape, psf.shape)).shape
            lit = Convolution(psf, shape).forward(cores.astype(np.float32))
            wings = lit[*map(slice, cores.shape)] > _WINGS
            mask[c] = (streaks | wings) & np.isfinite(data[c])
    return mask


def _relight(
    scene: Planes, data: Planes, level: float, mask: Mask, psf: Psf, threads: ThreadPool
) -> Planes:
    """Add the light that `scene` lacks under the mask, by Richardson-Lucy steps."""
    shape, pads, frame = centred(data.shape, np.add(data.shape, psf.shape))
    blur = Convolution(np.maximum(psf, 0), shape, threads)
    lacking = np.maximum(data - blur.forward(np.pad(scene, pads, "edge"))[frame], 0)
    lacking = np.pad(np.where(mask, lacking, 0), pads, "edge")
    clipped = np.pad(data >= level, pads, "edge")
    light = blur.adjoint(lacking) * np.pad(mask, pads, "edge")
    for _ in range(_LIGHT_STEPS):
        threads.report(0.0)
        ratio = lacking / np.maximum(blur.forward(light), 1e-4)
        light *= np.maximum(blur.adjoint(np.where(clipped, np.maximum(ratio, 1), ratio)), 0)
    lit = scene + light[frame]
    # A point whose whole streak is clipped was at least white.
    inside = blur.adjoint(clipped.astype(np.float32))[frame] > _WHOLE_STREAK
    return np.where(inside, np.maximum(lit, level), lit)


def relight(
    scene: Planes, data: Planes, ceilings: Planes, mask: Mask, psf: Psf, threads: ThreadPool
) -> None:
    """Put the lamps back into a scene that was restored without their glare, in place."""
    for c in range(len(scene)):
        if mask[c].any():
            (box,) = ndimage.find_objects(mask[c].view(np.int8))
            near = tuple(
                slice(max(part.start - reach, 0), part.stop + reach)
                for part, reach in zip(box, psf.shape, strict=True)
            )
            at = c, near[0], near[1]
            scene[at] = _relight(scene[at], data[at], ceilings[c], mask[at], psf, threads)
