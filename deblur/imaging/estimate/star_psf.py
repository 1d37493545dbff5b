"""The PSF of a picture, from its own stars or beads.

An elliptical Moffat or Airy function is fitted to all the stars' pixels at once, each star with its
own height, place and sloping background. That needs no resampling, so it holds for stars under two
pixels wide. What the stars then agree on beyond it, such as rings or spikes, is added.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, optimize, special

from deblur.imaging.arrays.types import Mask, Source
from deblur.imaging.estimate.stars import WIDEST, Stamps, StarField
from deblur.imaging.psf import Psf
from deblur.imaging.psf.formulas import airy_reach, moffat_reach

_Values = NDArray[np.float64]

_SMALLEST_PICTURE = 16
_MODEL_ERROR = 0.03  # The share of a star's peak by which a formula may miss it; less in the wings.
_LEAST_BETA, _MOST_BETA = 1.5, 100.0
_ALIKE = 0.08  # Stars differ in size by less than this share, beyond their noise.
_MOST_MISFIT = 0.15  # Of a star's core, as a share of its light.
_BY_CHANCE, _FEWEST = 0.3, (2, 4)  # Stars that settle the matter when none were asked for.
_AIRY_HALF_WIDTH, _AIRY_RADIUS = 1.6163, 1.1853  # As a phase; and the first dark ring, in FWHM.
_FINE = 8  # Samples a pixel, for measuring the FWHM.


class StarPsf(NamedTuple):
    psf: Psf
    fwhm: float
    """In pixels: the diameter of a circle with the area of what is above half the peak."""
    stars: int
    confidence: float
    """From 0 to 1, by how many stars there are and how well they agree."""
    alike: bool
    """See `Stamps`."""


def whitened(shape: _Values, down: _Values, across: _Values) -> tuple[_Values, _Values]:
    """Return offsets in half widths, in which the star is round.

    `shape` is the log of the FWHM, two numbers of ellipticity, and 1 / β.
    """
    log_width, stretch, shear, _ = shape
    unit = 2 * np.exp(-log_width)
    return unit * (down * np.exp(stretch) + shear * across), unit * np.exp(-stretch) * across


def _squared_radii(shape: _Values, down: _Values, across: _Values) -> _Values:
    rows, columns = whitened(shape, down, across)
    return rows**2 + columns**2


def moffat(shape: _Values, down: _Values, across: _Values) -> _Values:
    return (1 + (2 ** shape[3] - 1) * _squared_radii(shape, down, across)) ** (-1 / shape[3])


def _airy(shape: _Values, down: _Values, across: _Values) -> _Values:
    phase = _AIRY_HALF_WIDTH * np.sqrt(_squared_radii(shape, down, across)) + 1e-9
    return (2 * special.j1(phase) / phase) ** 2


class StarFit:
    """The common shape, and each star's centre, height and size relative to that shape."""

    def __init__(self, stamps: Stamps) -> None:
        count, self.side = stamps.light.shape[:2]
        self._rows, self._columns = np.indices((self.side,) * 2).reshape(2, -1) - self.side // 2.0
        self._light, self._noise = stamps.light.reshape(count, -1), stamps.noise
        self._usable = stamps.usable.reshape(count, -1)
        self.profile = moffat
        self.shape = np.array([np.log(stamps.fwhm), 0, 0, 0.25])
        self._centres, self._errors = np.zeros((count, 2)), np.full(count, stamps.noise)
        above = self._light - np.median(self._light, axis=1, keepdims=True)
        self._weights = self._weigh(above[:, [self.side**2 // 2]] * self._model(self.shape))
        self.heights, self.sizes, self.stderrs = np.ones(count), np.zeros(count), np.ones(count)
        self._residuals = np.zeros_like(self._light)

    def _weigh(self, star: _Values) -> _Values:
        model_error = _MODEL_ERROR * np.sqrt(np.abs(star * star.max(axis=1, keepdims=True)))
        return self._usable / np.hypot(self._errors[:, np.newaxis], model_error)

    def _model(self, shape: _Values, down: float = 0, across: float = 0) -> _Values:
        rows, columns = self._rows - self._centres[:, :1], self._columns - self._centres[:, 1:]
        return self.profile(shape, rows - down, columns - across)

    def _solve(self, *columns: _Values) -> tuple[_Values, _Values, _Values]:
        """Fit these and a plane to each star. Return the factors, residuals and covariances."""
        plane = np.ones(1), self._rows / self.side, self._columns / self.side
        design = np.stack(np.broadcast_arrays(*columns, *plane), axis=1)
        weighted = design * self._weights[:, np.newaxis] ** 2
        covariances = np.linalg.pinv(weighted @ design.swapaxes(1, 2), hermitian=True)
        factors = (covariances @ (weighted @ self._light[..., np.newaxis]))[..., 0]
        return factors, self._light - (factors[:, np.newaxis] @ design)[:, 0], covariances

    def fit_stars(self) -> None:
        for _ in range(3):
            model, step = self._model(self.shape), 1e-3
            wider = self.shape + np.array([step, 0, 0, 0])
            moved = self._model(self.shape, step), self._model(self.shape, 0, step)
            slopes = ((other - model) / step for other in (*moved, self._model(wider)))
            factors, residuals, covariances = self._solve(model, *slopes)
            self.heights = np.maximum(factors[:, 0], 1e-3 * self._noise)
            self._centres += np.clip(factors[:, 1:3] / self.heights[:, np.newaxis], -0.7, 0.7)
            self.sizes = factors[:, 3] / self.heights
            self.stderrs = np.sqrt(np.abs(covariances[:, 3, 3])) / self.heights
            # A star on a galaxy has a rougher background, and a hot pixel there must not count.
            rough = np.nanmedian(np.where(self._usable, np.abs(residuals), np.nan), axis=1)
            self._errors = np.maximum(rough / 0.6745, self._noise)
            weights = self._weigh(self.heights[:, np.newaxis] * model)
            self._weights = weights / np.sqrt(1 + ((model < 0.1) * residuals * weights / 4) ** 2)
        factors, self._residuals, _ = self._solve(self._model(self.shape))
        self.heights = np.maximum(factors[:, 0], 1e-3 * self._noise)

    def fit_shape(self) -> float:
        """Return the weighted sum of squares that is left."""

        def misses(shape: _Values) -> _Values:
            return (self._solve(self._model(shape))[1] * self._weights).ravel()

        bounds = (-0.5, -1, -2, 1 / _MOST_BETA), (np.log(2 * WIDEST), 1, 2, 1 / _LEAST_BETA)
        found = optimize.least_squares(misses, self.shape, bounds=bounds, max_nfev=6)
        self.shape = found.x
        return float(found.cost)

    def choose_profile(self) -> None:
        """Take the Airy function if it fits better. It has no β to lean on."""
        cost, shape = self.fit_shape(), self.shape
        self.profile = _airy
        if self.fit_shape() >= cost:
            self.profile, self.shape = moffat, shape

    def misfits(self) -> _Values:
        """Return what the shape and the noise leave unexplained of each core, as a share of it."""
        model = self._model(self.shape)
        core = (model > 0.05) & self._usable
        excess = np.sum(core * (self._residuals**2 - 2 * self._errors[:, np.newaxis] ** 2), axis=1)
        return np.sqrt(np.maximum(excess, 0) / np.sum(model**2, axis=1)) / self.heights

    def keep(self, stars: Mask) -> None:
        self._light, self._usable = self._light[stars], self._usable[stars]
        self._centres, self._errors = self._centres[stars], self._errors[stars]
        self._weights, self._residuals = self._weights[stars], self._residuals[stars]
        self.heights, self.sizes, self.stderrs = (
            a[stars] for a in (self.heights, self.sizes, self.stderrs)
        )

    def beyond_the_shape(self) -> _Values:
        """Return the stars' mean residual on the pixel grid, where it is more than chance."""
        square = (-1, self.side, self.side)
        shares = (self._residuals * self._usable / self.heights[:, np.newaxis]).reshape(square)
        weights = ((self._weights * self.heights[:, np.newaxis]) ** 2).reshape(square)
        for share, weight, centre in zip(shares, weights, self._centres, strict=True):
            share[:] = ndimage.shift(share, -centre, order=3, mode="nearest")
            weight[:] = ndimage.shift(weight, -centre, order=1) + 1e-30
        total = weights.sum(axis=0)
        mean = np.sum(weights * shares, axis=0) / total
        # Where one star outweighs the rest, their scatter says nothing, and its own noise must.
        parts = weights / total
        scatter = np.sum(parts**2 * (shares - mean) ** 2 / np.maximum(1 - parts, 0.05), axis=0)
        noise = np.tensordot((self._errors / self.heights) ** 2, parts**2, 1)
        power, chance = (
            ndimage.uniform_filter(a, 3) for a in (mean**2, np.maximum(scatter, noise))
        )
        edge = np.hypot(self._rows, self._columns).reshape(mean.shape) / (self.side / 2)
        trust = np.clip(1 - 3 * chance / np.maximum(power, 1e-30), 0, 1)
        return mean * trust * np.clip(4 * (1 - edge), 0, 1)


def _stellar_locus(sizes: _Values, stderrs: _Values) -> Mask:
    """Return the narrowest well-filled cluster of sizes. Galaxies and saturated stars are wider."""
    alike = np.abs(sizes - sizes[:, np.newaxis]) < _ALIKE / 2 + np.minimum(stderrs, _ALIKE / 2)
    support = alike @ (1 / (1 + (stderrs / _ALIKE) ** 2))
    seed = np.argmin(np.where(support >= support.max() / 2, sizes, np.inf))
    centre = sizes[seed]
    for _ in range(4):
        members = np.abs(sizes - centre) <= _ALIKE + np.minimum(stderrs, _ALIKE)
        centre = np.median(sizes[members])
    return members


def _assemble(fit: StarFit, largest: int) -> tuple[Psf, float]:
    """Return the PSF and its FWHM."""
    extra = fit.beyond_the_shape()
    longest = np.exp(fit.shape[0] + abs(fit.shape[1])) * (1 + abs(fit.shape[2]) / 2)
    rings = fit.profile is _airy
    wings = airy_reach(_AIRY_RADIUS * longest) if rings else moffat_reach(longest, 1 / fit.shape[3])
    reach = max(int(np.ceil(wings)), fit.side // 2)
    psf = fit.profile(fit.shape, *np.indices((2 * reach + 1,) * 2) - float(reach))
    psf = np.maximum(psf + np.pad(extra, reach - fit.side // 2), 0)
    trim = max(reach - largest // 2, 0)
    psf = psf[trim : len(psf) - trim, trim : len(psf) - trim]
    span = np.arange(-longest, longest, 1 / _FINE)
    fine = np.array(np.meshgrid(span, span, indexing="ij"))
    profile = fit.profile(fit.shape, *fine) + ndimage.map_coordinates(extra, fine + fit.side // 2)
    area = np.count_nonzero(profile > profile.max() / 2) / _FINE**2
    return psf / psf.sum(), float(2 * np.sqrt(area / np.pi))


def largest_side(source: Source, max_size: int | None) -> int:
    return min(max_size or np.iinfo(int).max, *source.shape[1:]) - 1 | 1


def psf_from_stars(source: Source, max_size: int | None, asked: bool) -> StarPsf | None:
    """Measure the PSF of (channels, rows, columns), or return None if it has no usable star.

    Unless stars were `asked` for, there must be enough of them to rule out a photograph's lamps
    and glints. The PSF is at most `max_size` pixels wide.
    """
    if min(source.shape[1:]) < _SMALLEST_PICTURE:
        return None
    field = StarField(source)
    if not (asked or field.is_sky):
        return None
    largest = largest_side(source, max_size)
    stamps = field.stamps(largest)
    if stamps is None:
        return None
    # Among many blobs, a few are round and alike by chance.
    fewest = 1 if asked else np.clip(_BY_CHANCE * stamps.peaks, *_FEWEST)
    if len(stamps.light) < fewest:
        return None
    fit = StarFit(stamps)
    for round_ in range(3):
        fit.fit_stars()
        if round_ == 2:
            misfits = fit.misfits()
            fit.keep(misfits < min(2 * np.median(misfits) + 0.03, _MOST_MISFIT * (1 + asked)))
            if len(fit.sizes) < fewest:
                return None
        fit.keep(_stellar_locus(fit.sizes, fit.stderrs))
        fit.fit_shape()
    fit.choose_profile()
    fit.fit_stars()
    stars = len(fit.sizes)
    if stars < fewest:
        return None
    agreement = 1 - min(float(np.median(np.abs(fit.sizes))) / (2 * _ALIKE), 1)
    return StarPsf(*_assemble(fit, largest), stars, agreement * stars / (stars + 2), stamps.alike)
