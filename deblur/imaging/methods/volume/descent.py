"""Accelerated projected gradient steps on one channel of a volume.

As for a plane, the scene is x = floor + v², the data term is Poisson's, and each voxel's step is
one over its own curvature. All the work on a plane is done while its FFT has it in the cache.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as single
from scipy import ndimage

from deblur._jit import simd_kernel
from deblur.imaging.arrays.slabs import Smoother, each_slab
from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.arrays.types import Planes
from deblur.imaging.methods.volume.tuning import VolumeTuning
from deblur.imaging.operators.volume import VolumeBlur
from deblur.imaging.priors.detail import DetailPrior
from deblur.imaging.psf import Psf
from deblur.imaging.psf.geometry import Geometry

_LEAST_ROOT = 0.1  # For each PSF core. At zero the data could not move v.
_LEAST_MEAN = 0.05
_LEAST_LIT = 0.02
_LEAST_CURVATURE = 1e-4
_OVERLAP = 0.25  # The data and the prior are stiff at different frequencies, so only this adds up.
_OVERSHOOT = 0.7  # As in the optimised gradient method. It saves a third of the steps.
_CLEARLY, _LEAST_HOLLOW = 4.5, 0.7  # Deviations of the smoothed data, and of one voxel.
_HOLLOW_DEPTH = 10  # A hollow may be this many times deeper than the blur leaves it.
_ADAPT_EVERY = 6


class Counts(NamedTuple):
    """One channel in photons, with the read noise's variance added."""

    data: Planes
    """With NaN for unobserved voxels."""
    floor: float
    """The scene stays above this, except in hollows where the data do not."""
    ceiling: float = np.inf
    """A count at this level says only that the light was at least that bright."""


@simd_kernel
def _compare(
    blurred: Planes, counts: Planes, top: int, left: int, floor: single, ceiling: single
) -> None:
    """Replace blurred planes of the canvas by the data term's slope there."""
    planes, rows, columns = counts.shape
    for z in range(planes):
        blurred[z, :top], blurred[z, top + rows :] = 0, 0
        for y in range(rows):
            line, seen = blurred[z, top + y, left:], counts[z, y]
            for x in range(columns):
                slope = single(1) - seen[x] / max(line[x] + floor, single(_LEAST_MEAN))
                slope = min(slope, single(0)) if seen[x] >= ceiling else slope
                line[x] = slope if seen[x] == seen[x] else single(0)
            blurred[z, top + y, :left], line[columns:] = 0, 0


@simd_kernel
def _advance(fields: tuple[Planes, ...], momentum: single, least: single) -> None:
    """Step from `ahead` to the next v, and extrapolate to the next `ahead`. The arrays are flat."""
    v, ahead, slopes, penalties, pull, curvature = fields
    for i in range(v.size):
        slope = single(2) * (slopes[i] + penalties[i])
        moved = max(ahead[i] - (ahead[i] * slope + pull[i]) / (curvature[i] + abs(slope)), least)
        further = momentum * (moved - v[i]) + single(_OVERSHOOT) * (moved - ahead[i])
        v[i], ahead[i] = moved, max(moved + further, least)


@simd_kernel
def _combine(data: Planes, prior: Planes, out: Planes) -> None:
    for i in range(out.size):
        larger, smaller = max(data[i], prior[i]), min(data[i], prior[i])
        out[i] = larger + single(_OVERLAP) * smaller + single(_LEAST_CURVATURE)


def _smoother(geometry: Geometry) -> Smoother:
    return Smoother(np.maximum(0.8 * geometry.widths, 0.5))


def _start(data: Planes, geometry: Geometry, threads: ThreadPool) -> Planes:
    """Return the data on the canvas, smoothed, with mirrored margins and no holes."""
    pads, seen = geometry.padding(data.shape).pads, np.isfinite(data)
    smooth = _smoother(geometry)
    light = smooth(np.pad(np.where(seen, data, single(0)), pads, "symmetric"), threads)
    if not seen.all():
        share = smooth(np.pad(seen, pads, "symmetric").astype(single), threads)
        light += single(1e-3 * np.mean(data, where=seen, dtype=float) if seen.any() else 0)
        light /= share + single(1e-3)
    return np.maximum(light, _LEAST_MEAN, out=light)


def _hollows(light: Planes, floor: float, geometry: Geometry, threads: ThreadPool) -> Planes | None:
    """Return how far to lower the floor where the data are clearly under it, if they ever are."""
    kept = np.prod([2 * np.sum(taps**2) - taps[0] ** 2 for taps in _smoother(geometry).taps])
    level = floor - max(_CLEARLY * (kept * floor) ** 0.5, _LEAST_HOLLOW * floor**0.5)
    if np.count_nonzero(light < level) <= geometry.core * 8:
        return None
    lack = Smoother(2 * geometry.widths + 0.5)(np.maximum(single(level) - light, 0), threads)
    return np.minimum(_HOLLOW_DEPTH * lack, single(floor - _LEAST_MEAN))


def _widened(psf: Psf, smoother: Smoother) -> Psf:
    for axis, taps in enumerate(smoother.taps):
        psf = np.pad(psf, [((len(taps) - 1) * (axis == other),) * 2 for other in range(3)])
        psf = ndimage.convolve1d(psf, np.r_[taps[:0:-1], taps], axis, mode="constant")
    return psf


class VolumeDescent:
    def __init__(
        self,
        counts: Counts,
        psf: Psf,
        geometry: Geometry,
        tuning: VolumeTuning,
        threads: ThreadPool,
    ) -> None:
        self._counts, self._threads, self._steps = counts, threads, 0
        self._floor, self._least = single(counts.floor), single(_LEAST_ROOT / geometry.core**0.5)
        shape, pads, self._frame = geometry.padding(counts.data.shape)
        self._sieve = Smoother(tuning.sieve * geometry.widths)
        psf = _widened(psf, self._sieve)
        observed = np.pad(np.isfinite(counts.data), [(0, 0), *pads[1:]]).astype(single)
        light = _start(counts.data, geometry, threads)
        seen = VolumeBlur(psf**2 / np.sum(psf**2), shape, self._frame[0], threads).adjoint(observed)
        np.sqrt(seen.clip(0, 1, out=seen), out=seen)
        self._prior = DetailPrior(seen, light, geometry, tuning, threads)
        del seen
        self._blur = VolumeBlur(psf, shape, self._frame[0], threads)
        self._stiffness = self._blur.adjoint(observed)
        self._hollows = _hollows(light, counts.floor, geometry, threads)
        for z, plane in enumerate(light):
            floor = self._floor - (0 if self._hollows is None else self._hollows[z])
            self._stiffness[z] *= 4 * np.clip(1 - floor / plane, _LEAST_LIT, 1)
            plane -= floor
        np.maximum(light, 0.02 * self._floor**0.5 + self._least**2, out=light)
        self._v = np.sqrt(light, out=light)
        self._ahead, self._curvature = self._v.copy(), np.empty_like(self._v)

    def _set_curvature(self, z: slice) -> None:
        fields = self._stiffness[z], self._prior.curvature(z), self._curvature[z]
        _combine(*(field.reshape(-1) for field in fields))

    def _over_floor(self, squares: Planes, z: slice) -> Planes:
        return squares if self._hollows is None else squares - self._hollows[z]

    def _light(self, z: slice) -> Planes:
        self._prior.look(self._ahead, z)
        return self._over_floor(np.square(self._ahead[z]), z)

    def _slope(self, z: slice, blurred: Planes) -> Planes:
        _, top, left = (part.start for part in self._frame)
        data, _, ceiling = self._counts
        _compare(blurred, data[z], top, left, self._floor, single(ceiling))
        return blurred

    def _move(self, z: slice, slope: Planes) -> None:
        prior, momentum = self._prior, single(self._steps / (self._steps + 3))
        state, pulls = (self._v[z], self._ahead[z]), (slope, prior.penalty[z], prior.gradient(z))
        fields = *state, *pulls, self._curvature[z]
        _advance(tuple(field.reshape(-1) for field in fields), momentum, self._least)

    def step(self) -> None:
        if self._steps % _ADAPT_EVERY == 0:
            self._prior.adapt(self._ahead)
            each_slab(self._threads, self._set_curvature, self._v.shape)
        self._blur.there_and_back(self._light, self._slope, self._move)
        self._steps += 1

    def mean(self) -> Planes:
        """Return the scene, blurred again, in the frame."""
        blurred = self._blur.forward(lambda z: self._over_floor(np.square(self._v[z]), z))[
            :, *self._frame[1:]
        ]
        blurred += self._floor
        return np.maximum(blurred, _LEAST_MEAN, out=blurred)

    def scene(self) -> Planes:
        """Return x in the frame."""
        scene = self._sieve(self._over_floor(np.square(self._v), slice(None)), self._threads)[
            self._frame
        ]
        scene += self._floor
        return scene
