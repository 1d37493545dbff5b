"""Where a free-form kernel has light: cleaning, reframing and zooming it."""

import numpy as np
from scipy import ndimage, signal

from deblur.imaging.psf import Psf, extent

_SPECK = 0.03  # An island with less than this share of the light is noise.
_NEIGHBOURHOOD = 0.6  # Pixels. A tap is judged with its neighbours, which keeps a thin path whole.


def cleaned(psf: Psf, faint: float) -> Psf:
    """Drop small islands, and taps below this share of the largest."""
    smooth = ndimage.gaussian_filter(psf, _NEIGHBOURHOOD)
    lit = smooth > faint * smooth.max()
    labels, _ = ndimage.label(lit, np.ones((3, 3)))
    light = np.bincount(labels.ravel(), (psf * lit).ravel())
    psf = psf * (light >= min(_SPECK * light.sum(), light.max()))[labels]
    return psf / psf.sum()


def reframed(psf: Psf, room: int, most: int) -> Psf:
    """Centre the light's bounding box, with `room` around it, in odd sides of at most `most`."""
    psf = psf[ndimage.find_objects((psf > 0).view(np.int8))[0]]
    for _ in range(2):
        size = min((len(psf) + 2 * room) | 1, (most - 1) | 1)
        if (spare := size - len(psf)) >= 0:
            psf = np.pad(psf, ((spare // 2, spare - spare // 2), (0, 0))).T
        else:
            first = int(np.convolve(psf.sum(axis=1), np.ones(size), "valid").argmax())
            psf = psf[first : first + size].T
    return psf / psf.sum()


def zoomed(psf: Psf, zoom: float) -> Psf:
    """Return the kernel of the picture zoomed by this much."""
    if zoom == 1:
        return psf
    for _ in range(2):
        reach = int(np.ceil(len(psf) // 2 * zoom + max(zoom, 1)))
        distance = (
            np.arange(-reach, reach + 1)[:, None] - (np.arange(len(psf)) - len(psf) // 2) * zoom
        )
        psf = (np.maximum(1 - np.abs(distance) / max(zoom, 1), 0) @ psf).T
    return psf / psf.sum()


def balanced(psf: Psf, exactly: bool = False) -> Psf:
    """Put the centre of mass in the middle, so that a restoration does not move the picture."""
    psf = np.pad(psf, 1)
    centre = np.array(ndimage.center_of_mass(psf))
    whole = np.rint(centre).astype(int)
    if exactly:
        lit = ndimage.maximum_filter(psf, 3) > 0
        psf = np.maximum(ndimage.shift(psf, whole - centre), 0) * lit
    spare = np.subtract(psf.shape, 1) - 2 * whole
    return np.pad(psf / psf.sum(), [(max(extra, 0), max(-extra, 0)) for extra in spare])


def length(psf: Psf) -> int:
    return max(extent(psf))


def likeness(one: Psf, two: Psf) -> float:
    """Return the correlation of two kernels at their best shift; 1 if they are the same."""
    one, two = (ndimage.gaussian_filter(np.pad(psf, 2), 0.7) for psf in (one, two))
    peak = signal.fftconvolve(one, two[::-1, ::-1]).max()
    return float(peak / np.sqrt(np.sum(one**2) * np.sum(two**2)))
