"""Know a PSF whose centre is not at index size // 2, and put it there."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from deblur.imaging.psf.kernels import Psf

_WITH_BACKGROUND = 9  # The least side on which a low median is no part of the PSF.
_LIT, _DARK = 0.2, 0.05  # Shares of the brightest, and of what is lit.
_FAINT_END = 0.02  # Of a profile's peak: a trail may cross the origin at speed.
_ABOVE_NOISE = 6  # Median deviations.
_TIGHTER = 0.6  # The second moment about the corner, over that about the middle.
_FAR_TIGHTER = 0.1
_ONE_PIECE = 0.9  # Of the light.
_MOST_GAP, _MOST_OFFSET = 3, 4  # Pixels from the middle: to the bright part, and to the centroid.


def _light(psf: NDArray[Any]) -> Psf | None:
    """Return the PSF less its background, or None if `prepare_psf` will refuse it."""
    if psf.ndim not in (2, 3) or psf.dtype.kind not in "biuf" or not psf.any():
        return None
    if not np.isfinite(psf).all():
        return None
    light = psf / np.abs(psf, dtype=np.float64).max()
    level = np.median(light)
    if min(psf.shape[-2:]) >= _WITH_BACKGROUND and 3 * (level - light.min()) < 1 - level:
        light -= level
        light[light < _ABOVE_NOISE * np.median(np.abs(light))] = 0
    return light if light.max() > 0 else None


def _straddles(profile: Psf) -> bool:
    """Whether light runs on from the last sample into the first two, with none in the middle."""
    size, ends = len(profile), min(profile[0], profile[-1])
    if size < 5 or ends < _FAINT_END * profile.max():
        return False
    if profile[1] > 2 * profile[0] and profile[-2] > 2 * profile[-1]:  # Two spots' tails.
        return False
    return bool(profile[(size - 1) // 2 : (size + 3) // 2].min() < _DARK * ends < profile[1])


def _largest_piece(plane: Psf) -> float:
    """Return the share of the light in the brightest connected piece."""
    labels, _ = ndimage.label(plane > _FAINT_END * plane.max() / 2, np.ones((3, 3)))
    pieces = np.bincount(labels.ravel(), plane.ravel())[1:]
    return float(pieces.max() / pieces.sum())


def _is_wrapped(plane: Psf) -> bool:
    def uneven(other: Psf) -> bool:
        return bool(np.abs(plane - other).sum() > _DARK * np.abs(plane).sum())

    turned = plane[::-1, ::-1]
    if plane[0, 0] >= 0.9 * plane.max() and uneven(turned) and min(plane.shape) != 2:
        about_the_corner = not uneven(np.roll(turned, 1, (0, 1)))
        if about_the_corner and plane.size > 5 and plane.sum() > 1.01 * plane[0, 0]:
            return True
    profiles = plane.sum(axis=1), plane.sum(axis=0)
    on_the_edge = [profile[0] > profile.sum() / 2 for profile in profiles]
    straddling = list(map(_straddles, profiles))
    if not (any(straddling) and all(np.logical_or(straddling, on_the_edge))):
        return False
    # Unlike scattered beads, it must become tighter, or one piece.
    about_middle, about_corner = (
        sum(order(p) @ (np.arange(len(p)) - len(p) // 2) ** 2 for p in profiles)
        for order in (np.asarray, np.fft.fftshift)
    )
    if min(plane.shape) < _WITH_BACKGROUND:  # So few taps have a gap by chance.
        return plane.size > _WITH_BACKGROUND and bool(about_corner < _FAR_TIGHTER * about_middle)
    joined = _largest_piece(plane) < _ONE_PIECE <= _largest_piece(np.fft.fftshift(plane))
    return joined or bool(about_corner < _TIGHTER * about_middle)


def unwrapped(psf: NDArray[Any]) -> tuple[NDArray[Any], str | None]:
    """Undo FFT order, which has the centre at index 0. Say so, if it was."""
    if (light := _light(psf)) is None:
        return psf, None
    axes, planes = [], light.reshape(-1, *light.shape[-2:])
    peaks = planes.max(axis=(1, 2))
    if _is_wrapped(planes[peaks.argmax()]):
        axes += [-2, -1]
    if len(peaks) > 2 and peaks.argmax() in (0, len(peaks) - 1):
        middle = peaks[len(peaks) // 2]
        rises_again = len(peaks) > 3 and peaks[-1] > peaks[-2] and peaks[0] > peaks[1]
        one_valley = np.abs(np.diff(peaks)).sum() < 2.4 * np.ptp(peaks)  # A smooth one gives 2.
        rises_again &= bool(one_valley)
        if (axes and peaks[0] > middle) or (rises_again and min(peaks[[0, -1]]) > 2 * middle):
            axes.append(0)
    if not axes:
        return psf, None
    where = "first plane" if axes == [0] else "corner"
    note = f"the PSF is centred on its {where}, as FFT code stores it; moved that to the middle"
    return np.fft.fftshift(psf, axes), note


def _offset(light: Psf, axis: int) -> int:
    """Return how far the bright part is from the middle, or 0 if that may be meant."""
    others = tuple(other for other in range(light.ndim) if other != axis)
    peaks, places = light.max(axis=others), np.arange(light.shape[axis]) - light.shape[axis] // 2
    deep = axis < light.ndim - 2
    bright = peaks >= (0.5 if deep else _LIT) * peaks.max()
    gap = max(places[bright].min(), -places[bright].max())
    offset = round(np.average(places[bright], weights=peaks[bright]))
    if deep:  # Haze fills every plane, so only the focus tells.
        return offset * (gap > 0 and abs(offset) > 1)
    centroid = np.average(places, weights=light.clip(0).sum(axis=others))
    return offset * (gap > _MOST_GAP and abs(centroid) > _MOST_OFFSET)


def off_centre(psf: NDArray[Any], centre: bool) -> tuple[NDArray[Any], str | None]:
    """Warn of a PSF that lies well clear of its middle. With `centre`, move it there."""
    if (light := _light(psf)) is None:
        return psf, None
    offsets = [int(_offset(light, axis)) for axis in range(psf.ndim)]
    if not any(offsets):
        return psf, None
    names = ("planes", "rows", "columns")[-psf.ndim :]
    far = " and ".join(f"{n:+d} {name}" for n, name in zip(offsets, names, strict=True) if n)
    if not centre:
        return psf, f"the PSF is off centre by {far}, which shifts the result"
    warning = f"the PSF is off centre by {far}, which would shift the result; centred it"
    return np.pad(psf, [(max(-2 * n, 0), max(2 * n, 0)) for n in offsets]), warning
