"""Turn a z stack of beads, or a picture of one bead, star or streak, into a PSF."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur.imaging.arrays.types import Mask
from deblur.imaging.measure.peaks import find_peaks
from deblur.imaging.psf.kernels import Psf, half_widths

_Places = NDArray[np.intp]

_SMALLEST = 9  # A narrower stack has no room for a background.
_CONTRAST = 6  # Deviations of the background by which a bead must rise.
_FAINT_RIM = 3e-4  # Of the peak. No camera is this dark and quiet.
_FAINTEST = 0.1  # Of the brightest bead.
_APART, _FROM_THE_SIDE = 2.0, 1.5  # In a bead's full widths.
_CLUMP_BRIGHTNESS, _CLUMP_SIZE = 1.8, 1.35  # Over the median bead's.
_MOST_BEADS = 40
_MOST_REACH = 96  # Pixels from a bead.
_SIGNIFICANCE = 3.5
_KEPT_NOISE = 0.226  # What the filter of the first scale leaves of white noise.
_WING_SCALES = 1, 2, 4, 8  # Pixels. Fainter light is averaged over more of them.


def _find(light: Psf, noise: float) -> tuple[_Places, NDArray[np.float64]]:
    """Return each bead's brightest voxel, the brightest bead first, and a bead's full widths."""
    # A hot pixel does not survive the median.
    smooth = ndimage.gaussian_filter(ndimage.median_filter(light, (1, 1, 3)), (0.5, 0.7, 0.7))
    above = smooth.max(axis=0)
    if above.max() <= _CONTRAST * noise / 2:
        return np.empty((0, 3), np.intp), np.ones(3)
    widths = 2 * half_widths(smooth)
    window = 2 * np.ceil(_APART * widths[1:]).astype(int) + 1
    rows, columns = find_peaks(above, max(_FAINTEST * above.max(), _CONTRAST * noise / 2), window).T
    return np.c_[smooth[:, rows, columns].argmax(axis=0), rows, columns], widths


def _nearest(shape: tuple[int, ...], places: _Places) -> tuple[NDArray[np.float64], _Places]:
    """Return, for each row and column, how far the nearest bead is, and which it is."""
    numbers = np.full(shape[1:], -1)
    numbers[places[:, 1], places[:, 2]] = range(len(places))
    distances, nearest = ndimage.distance_transform_edt(numbers < 0, return_indices=True)
    return distances, numbers[*nearest]


def _is_symmetric(stack: Psf, noise: float) -> bool:
    odd = stack[:, 1 - stack.shape[1] % 2 :, 1 - stack.shape[2] % 2 :]
    return any(np.allclose(p, p[:, ::-1, ::-1], 0, noise / 100) for p in (stack, odd))


def _is_computed(stack: Psf, far: Mask, places: _Places, widths: NDArray[np.float64]) -> bool:
    """Whether this is a kernel already: a spot in the middle, with no background in the `far`."""
    off_centre = np.abs(places[0] - np.floor_divide(stack.shape, 2)) > np.maximum(2 * widths, 3)
    if off_centre[1:].any():
        return False
    outer, focus = stack[:, far], stack[places[0, 0], far]
    if np.ptp(outer) == 0:
        return bool(outer.flat[0] == 0) and len(places) == 1
    spread = float(np.sqrt(outer.var(axis=1).mean()))
    faint = abs(focus.mean()) + focus.std() < _FAINT_RIM * stack.max()
    # Noise is rough along every axis, and an offset is level.
    bends = (
        np.diff(stack, 2, 1)[:, far[1:-1]],
        np.diff(stack, 2, 2)[:, far[:, 1:-1]],
        np.diff(outer - outer.mean(axis=1, keepdims=True), 2, 0),
    )
    roughness = min(np.sqrt(np.mean(bend**2) / 6) for bend in bends if bend.size)
    smooth = roughness < 0.6 * spread and focus.mean() < 4 * spread
    return bool(_is_symmetric(stack, spread) or smooth or (faint and len(places) == 1))


def _core(light: Psf, place: _Places, widths: NDArray[np.float64]) -> tuple[Any, float, float]:
    """Return a bead's centre between the voxels, its peak, and its light over that peak."""
    reach = np.ceil(widths).astype(int) + 1
    first = np.maximum(place - reach, 0)
    box = ndimage.gaussian_filter(light[*map(slice, first, place + reach + 1)], 0.5)
    top = np.maximum(box - box.max() / 2, 0)
    return first + ndimage.center_of_mass(top), float(box.max()), float(box.sum() / box.max())


def _choose(
    stack: Psf, light: Psf, places: _Places, widths: NDArray[np.float64]
) -> tuple[dict[int, Any], bool]:
    """Return the centres of the whole, single beads, and whether even those are saturated."""
    centres, peaks, sizes = map(
        np.array, zip(*(_core(light, at, widths) for at in places), strict=True)
    )
    room = np.minimum(centres, np.subtract(stack.shape, 1) - centres)
    whole = (room >= widths * (0.5, _FROM_THE_SIDE, _FROM_THE_SIDE)).all(axis=1)
    at_top = stack == stack.max()
    saturated = at_top[*places.T] & (np.count_nonzero(at_top) > 8 * len(places) ** 0.5)
    single = peaks < _CLUMP_BRIGHTNESS * np.median(peaks)
    single &= sizes < _CLUMP_SIZE * np.median(sizes)
    kept = np.ones(len(places), bool)
    for wanted in whole, ~saturated, single:
        kept = kept & wanted if (kept & wanted).any() else kept
    chosen = np.flatnonzero(kept)[:_MOST_BEADS].tolist()
    return {i: centres[i] for i in chosen}, bool(saturated[chosen].any())


def _average(light: Psf, centres: dict[int, Any], owners: _Places) -> tuple[Psf, Psf]:
    """Return the mean bead, and the share of the background's noise that each voxel keeps.

    Each bead gives the voxels that are nearer to it than to any other.
    """
    every = np.array(list(centres.values()))
    room = np.maximum(every, np.subtract(light.shape, 1) - every).max(axis=0)
    reach = np.minimum(room, _MOST_REACH).astype(int)
    total, weights = np.zeros((2, *(2 * reach + 1)))
    for i, centre in centres.items():
        nearest = np.rint(centre).astype(int)
        first, stop = np.maximum(nearest - reach, 0), np.minimum(nearest + reach + 1, light.shape)
        source = tuple(map(slice, first, stop))
        target = tuple(map(slice, first - nearest + reach, stop - nearest + reach))
        own = owners[source[1:]] == i
        bead = ndimage.shift(light[source], nearest - centre, mode="nearest")
        peak = bead[*(nearest - first)]  # A brighter bead is less noisy, and counts for more.
        total[target] += peak * bead * own
        weights[target] += peak**2 * own
    seen = weights > 0
    weights[~seen] = np.inf
    return total / weights, weights**-0.5


def _without_noise(bead: Psf, noise: float, share: Psf) -> Psf:
    """Keep the light that stands out of the noise, smoothed as little as that takes.

    Clipping the noise at zero would leave a haze that outweighs the bead.
    """
    clean, found = np.zeros_like(bead), np.zeros(bead.shape, bool)
    peak = np.argmax(ndimage.gaussian_filter(bead, (0.5, 1, 1)))
    for scale in _WING_SCALES:
        rest = np.where(found, 0, bead)
        smooth = ndimage.gaussian_filter(rest, (0.5, scale, scale))
        # What falls below zero shows the noise at this scale, and how uneven the background is.
        scores = np.divide(smooth, share, out=np.zeros_like(smooth), where=share > 0)
        spread = np.sqrt(np.mean(scores[scores < 0] ** 2)) if (scores < 0).any() else 0
        clear = ~found & (scores > _SIGNIFICANCE * max(spread, noise * _KEPT_NOISE / scale))
        if scale > 1:  # Found voxels were left out, so the others stand for them.
            smooth /= np.maximum(ndimage.gaussian_filter(1.0 - found, (0.5, scale, scale)), 0.1)
        labels, _ = ndimage.label(found | clear)
        clear &= labels == labels.flat[peak]
        clean[clear] = (bead if scale == 1 else smooth)[clear]
        found |= clear
    return np.maximum(clean, 0)


def _refuse_dark(rise: float, dip: float, least: float) -> None:
    if dip > max(4 * rise, least):
        raise ValueError("the PSF is dark on a light background; invert it")


def _one_spot(picture: Psf) -> tuple[Psf, str] | None:
    """A plane holds one spot, which may be a streak, so its centre is that of its light.

    A computed kernel has no background: its rim is zero, or varies smoothly or symmetrically.
    """
    rim = np.concatenate((picture[0], picture[1:, -1], picture[-1, -2::-1], picture[-2:0:-1, 0]))
    low, level, high = np.percentile(rim, (16, 50, 84))
    noise, rise = max(high - level, level - low), picture.max() - level
    if np.mean(np.abs(picture - level) <= 3 * noise) < 0.4:
        return None
    _refuse_dark(rise, level - picture.min(), max(3 * _CONTRAST * noise, level / 4))
    # A kernel whose faint rim holds almost none of its light needs no cleaning either.
    faint = (abs(level) + noise) * picture.size < 0.02 * np.abs(picture).sum()
    uneven = np.sqrt(np.mean(np.diff(rim, 2) ** 2) / 6) < 0.4 * noise and level < 4 * noise
    computed = _is_symmetric(picture[np.newaxis], noise) or faint or uneven if noise else not level
    if rise <= _CONTRAST * noise or computed:
        return None
    everywhere = np.ones((1, *picture.shape))
    for _ in range(2):  # The second pass takes the level from everything outside the spot.
        spot = _without_noise(picture[np.newaxis] - level, noise, everywhere)
        if noise and not spot.all():
            level = float(picture[spot[0] == 0].mean())
    if not spot.any():
        return None
    centre = np.array(ndimage.center_of_mass(spot))
    _, down, across = centre - np.floor_divide(spot.shape, 2)
    note = (
        f"measured PSF: removed a background of {level:.4g} and centred it "
        f"(it was off by {across:+.1f} columns and {down:+.1f} rows)"
    )
    reach = np.ceil(np.abs(np.argwhere(spot) - centre).max(axis=0)) + np.array([0, 2, 2])
    shape = tuple(2 * reach[1:].astype(int) + 1)
    centred = ndimage.affine_transform(spot[0], np.eye(2), (centre - reach)[1:], shape)
    return np.where(centred > 1e-3 * centred.max(), centred, 0), note


def clean_beads(stack: NDArray[Any]) -> tuple[Psf, str | None]:
    """Remove the background of a measured PSF, and centre and average its beads.

    Return the PSF, and a note that says what was done. A computed PSF comes back as it is: its
    position is part of its meaning.
    """
    usable = stack.ndim in (2, 3) and stack.dtype.kind in "iuf" and np.isfinite(stack).all()
    if not usable or not stack.size or min(stack.shape[-2:]) < _SMALLEST:
        return stack, None
    values = stack.astype(np.float64)
    if stack.ndim == 2:
        return _one_spot(values) or (stack, None)
    light = values - np.median(values, axis=(1, 2), keepdims=True)
    noise = float(np.median(np.abs(np.diff(light))) / 0.954)
    places, widths = _find(light, noise)
    _refuse_dark(light.max(), -light.min(), 3 * _CONTRAST * noise)
    if len(places) == 0:
        if light.max() < _CONTRAST * noise < np.median(values):
            raise ValueError("the PSF's stack shows no bead above its noise")
        return stack, None
    distances, owners = _nearest(stack.shape, places)
    outside = distances >= np.percentile(distances, 85)
    if _is_computed(values, outside, places, widths):
        return stack, None
    # Each plane has its own level: lamps flicker, and the medium or the coverslip may glow.
    far = values[:, outside]
    far = np.minimum(far, np.percentile(far, 99.5, axis=1, keepdims=True))
    levels, noise = far.mean(axis=1), float(far.std(axis=1).mean())
    light = values - levels[:, np.newaxis, np.newaxis]
    centres, saturated = _choose(values, light, places, widths)
    bead, share = _average(light, centres, owners)
    what = f"averaged {len(centres)} of its {len(places)} beads"
    note = f"measured PSF: removed a background of {levels.mean():.4g} and "
    note += what if len(places) > 1 else "centred the bead"
    warning = "; it is saturated, so the PSF is too wide" * saturated
    return _without_noise(bead, noise, share), note + warning
