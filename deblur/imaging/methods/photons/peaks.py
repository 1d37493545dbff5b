"""Find stars and spots in a draft: compact peaks that stand far above all that is around them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from deblur.imaging.arrays.smoothing import steps_along, tent
from deblur.imaging.arrays.types import Mask, Planes
from deblur.imaging.measure.peaks import find_peaks
from deblur.imaging.methods.photons.tuning import PhotonTuning
from deblur.imaging.psf import Psf
from deblur.imaging.psf.kernels import half_widths

_Places = NDArray[np.intp]
_Values = NDArray[np.float64]

_NARROWEST, _WIDEST = 1.5, 12.0  # FWHM in pixels, as far as the size of a peak's patch goes.
_MOST_ON_A_RIM = 64
_BATCH = 2_000_000  # Pixels gathered at once.
_SAME_WINGS = 1.5  # A saturated star's surroundings are within this factor of the PSF's.


class Peaks(NamedTuple):
    """Places are indices into the flat canvas."""

    centres: _Places
    """Of the peaks that are no wider than the PSF: the points."""
    shifts: _Values
    """For each point, how far it lies from its centre along each axis."""
    fluxes: _Values


def _ball(radii: _Values) -> _Places:
    reach = radii.astype(int)
    offsets = np.indices(2 * reach + 1).reshape(len(radii), -1).T - reach
    return offsets[np.sum((offsets / radii) ** 2, axis=1) <= 1]


def _shell(radii: _Values) -> _Places:
    ball = _ball(radii)
    ball = ball[ball.any(axis=1)]
    rays = ball / np.linalg.norm(ball / radii, axis=1, keepdims=True)
    shell = np.unique(np.rint(rays).astype(np.intp), axis=0)
    return shell[:: -(-len(shell) // _MOST_ON_A_RIM)]


def around(centres: _Places, offsets: _Places, shape: tuple[int, ...]) -> _Places:
    """Return the places at these offsets from each centre."""
    return (centres[:, np.newaxis] + offsets @ steps_along(shape)) % int(np.prod(shape))


def peak_widths(psf: Psf) -> _Values:
    return np.clip(2 * half_widths(psf), _NARROWEST, _WIDEST)


class PeakFinder:
    """`light` is a draft above its floor, and `mean` the blurred draft: the noise's variance."""

    def __init__(self, light: Planes, mean: Planes, psf: Psf, tuning: PhotonTuning) -> None:
        self._light, self._mean, self._psf, self._tuning = light, mean, psf, tuning
        self._energy, widths = float(np.sum(psf**2)), peak_widths(psf)
        self._core = _ball(tuning.point_core * widths + 0.5)
        self._middle = np.abs(self._core).max(axis=1) <= 1
        radii = tuning.point_reach * widths + 1
        self._disc, self._rim = _ball(radii), _shell(radii)

    def _gather(self, field: Planes, centres: _Places, offsets: _Places) -> Planes:
        return field.reshape(-1)[around(centres, offsets, field.shape)]

    def _maxima(self) -> tuple[_Places, Planes]:
        """Return the local maxima that may be significant, and the flux that makes each so."""
        # A matched filter measures a point's flux to within √(variance / Σh²).
        least = self._tuning.point_significance * np.sqrt(self._mean / self._energy)
        places = find_peaks(tent(self._light), least / len(self._core))
        return places @ steps_along(least.shape), least[*places.T]

    def _widths(self, centres: _Places, own: Planes, lacking: Planes) -> tuple[_Values, ...]:
        """Return each peak's variance beyond the PSF's, its error, the flux, and its SNR.

        They come from the matched filter of the data without all that is not `own`.
        """
        axes, psf = self._light.ndim, self._psf
        steps = np.eye(axes, dtype=int)
        probes = np.concatenate([0 * steps[:1], steps, -steps])
        size = np.add(psf.shape, np.abs(self._disc).max(axis=0) + 2)
        auto = fft.irfftn(np.abs(fft.rfftn(psf, size)) ** 2, size)
        spread = auto[*np.moveaxis(probes - self._disc[:, np.newaxis], -1, 0)]
        matched = own @ spread + self._gather(lacking, centres, probes)

        def variances(values: _Values) -> _Values:
            logs = np.log(np.maximum(values, 1e-12))
            bends = 2 * logs[..., :1] - logs[..., 1 : axes + 1] - logs[..., axes + 1 :]
            return 1 / np.maximum(bends, 1e-3)

        expected = variances(auto[*probes.T])
        excess = np.mean(variances(matched) / expected - 1, axis=1) * expected.min()
        fluxes = np.maximum(matched[:, 0], 1e-9) / self._energy
        noise = np.sqrt(self._mean.reshape(-1)[centres] / self._energy)
        return excess, expected.min() * noise / fluxes, fluxes, fluxes / noise

    def find(self, lacking: Planes, taken: Mask) -> Peaks:
        """`lacking` is Hᵀ of what the draft leaves unexplained. No peak is centred on `taken`."""
        tuning, light = self._tuning, self._light
        maxima, least = self._maxima()
        in_core = np.isin(
            self._disc @ steps_along(light.shape), self._core @ steps_along(light.shape)
        )
        points = []
        count = 1 + len(maxima) * len(self._disc) // _BATCH
        for batch in np.array_split(np.flatnonzero(~taken.reshape(-1)[maxima]), count):
            rim, core = (self._gather(light, maxima[batch], at) for at in (self._rim, self._core))
            opposite = self._gather(light, maxima[batch], -self._rim)
            low, level, high = np.percentile(rim, (25, 50, 75), axis=1)
            # A slope is not structure, and the mean of opposite sides has none.
            scatter = np.ptp(np.percentile(rim + opposite, (25, 75), axis=1), axis=0) / 2**0.5
            scatter = np.minimum(scatter, high - low)
            # A filament is bright all the way to the rim; a neighbour is not.
            inner = (np.rint(self._rim * part).astype(np.intp) for part in (0.5, 0.75))
            rays = [rim, *(self._gather(light, maxima[batch], at) for at in inner)]
            brighter = np.max(rays, axis=0) > 2 * core[:, [len(self._core) // 2]]
            top = np.where(brighter, 0, np.min(rays, axis=0)).max(axis=1)
            height = core[:, self._middle].max(axis=1) - level
            keep = np.maximum(core - level[:, np.newaxis], 0).sum(axis=1) > least[batch]
            keep &= height > tuning.point_contrast * scatter
            keep &= top - high < tuning.point_compactness * height
            centres = maxima[batch[keep]]
            above = self._gather(light, centres, self._disc) - level[keep, None].astype(np.float32)
            # Beyond the core, what is darker is the peak's ring, and what is brighter a neighbour.
            own = np.where(in_core, above, np.minimum(above, 0))
            excess, error, fluxes, significance = self._widths(centres, own, lacking)
            point = excess < tuning.point_width + tuning.width_stderrs * error
            point &= significance > tuning.layer_significance
            weights = np.maximum(above[point][:, in_core], 0)
            shifts = weights @ self._disc[in_core] / weights.sum(axis=1, keepdims=True)
            points.append((centres[point], shifts, fluxes[point]))
        return Peaks(*map(np.concatenate, zip(*points, strict=True)))


def saturated_stars(counts: Planes, clipped: Mask, psf: Psf) -> tuple[Peaks, Mask]:
    """Return the clipped patches whose surroundings fall off as the PSF does, and their pixels.

    A star is clipped over the area where it exceeds the ceiling, which tells its flux.
    """
    taken, found = np.zeros_like(clipped), []
    labels, _ = ndimage.label(clipped)
    falling, reach = np.sort(psf, axis=None)[::-1], np.ceil(2 * peak_widths(psf)).astype(int) + 2
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        sides = [part.stop - part.start for part in box]
        if any(side > size for side, size in zip(sides, psf.shape, strict=True)):
            continue
        near = tuple(
            slice(max(p.start - r, 0), p.stop + r) for p, r in zip(box, reach, strict=True)
        )
        patch, values = labels[near] == label, counts[near]
        skirt = ndimage.binary_dilation(patch, iterations=2)
        area, outer, seen = int(patch.sum()), int(skirt.sum()), values[skirt & ~patch]
        if outer >= falling.size or falling[area] <= 0 or np.isnan(seen).mean() > 0.6:
            continue
        ground = np.nanpercentile(values, 15)
        flux = (values[patch].min() - ground) / np.mean(falling[area - 1 : area + 1])
        expected = flux * falling[area:outer].mean()
        if expected / _SAME_WINGS < np.nanmean(seen) - ground < expected * _SAME_WINGS:
            middle = np.add(ndimage.center_of_mass(patch), [part.start for part in near])
            found.append((*middle, flux))
            taken[near] |= skirt
    table = np.reshape(found, (-1, counts.ndim + 1))
    whole = np.rint(table[:, :-1]).astype(np.intp)
    centres = whole @ steps_along(counts.shape)
    return Peaks(centres, table[:, :-1] - whole, table[:, -1]), taken
