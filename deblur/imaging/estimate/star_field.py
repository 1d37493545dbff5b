"""A field of PSFs from a picture's stars or beads, if they show that the PSF varies.

1. Each star gets an elliptical Moffat of its own. Its width and ellipticity are then fitted by
   quadratics in the position, which leaves out galaxies and doubles, and tests for variation.
2. What the Moffat misses, such as coma, is a grid of Gaussian blobs that stretch with it. Their
   heights are polynomials in the position, under a ridge that the evidence chooses.

All parts are formulas, so no star is resampled.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from deblur.imaging.arrays.types import Mask, Source
from deblur.imaging.estimate.star_psf import StarFit, moffat, whitened
from deblur.imaging.estimate.stars import Stamps, StarField
from deblur.imaging.psf.field import PsfField
from deblur.imaging.psf.formulas import moffat_reach

_Values = NDArray[np.float64]

_FEWEST, _CUBIC_FROM = 15, 60  # Stars.
_CLEAR = 15  # A star's height, over the roughness around it.
_SCATTER = 0.015  # The least by which stars differ from the field, in log width and ellipticity.
_OUTLYING = 3.5  # Deviations.
_SIGNIFICANT = 6  # What the quadratics explain, over what chance would.
_WORTHWHILE = 0.035  # The RMS change of shape over the stars, as a share of the width.
_SHAPE_PRIOR = 0.3  # How large a quadratic's factors are, where no star tells.
# In half widths. Further out, blobs would take up the background, and dig a moat around each star.
_BLOB_STEP, _BLOB_REACH, _BLOB_SIGMA = 0.7, 2.6, 0.5
_RIDGES = np.geomspace(1e2, 1e7, 11)
_MODEL_ERROR = 0.01  # The share of a star's light by which the whole model may miss it.
_NODES = 9


class StarsField(NamedTuple):
    field: PsfField
    stars: int


def _terms(places: _Values, frame: tuple[int, ...], degree: int) -> _Values:
    """Return Legendre's polynomials up to this degree at each place, the constant first."""
    down, across = (2 * places / np.subtract(frame, 1) - 1).T
    every = np.polynomial.legendre.legvander2d(down, across, (degree, degree))
    return every[:, np.add.outer(*[np.arange(degree + 1)] * 2).ravel() <= degree]


class _Trend(NamedTuple):
    factors: _Values
    """(terms, 3): the quadratics of the log width and the two numbers of ellipticity."""
    members: Mask
    significance: float
    change: float


def _trend(terms: _Values, shapes: _Values, stderrs: _Values) -> _Trend:
    """Fit the stars' shapes robustly. Whatever is no star is wider, so that side counts less."""
    ridge = np.diag(np.r_[0, np.full(terms.shape[1] - 1, _SHAPE_PRIOR**-2)])
    scatter, trust = 0.1, np.ones(len(shapes))
    for _ in range(20):
        weights = trust / (stderrs**2 + scatter**2)
        normal = (terms.T * weights) @ terms + ridge
        factors = np.linalg.solve(normal, (terms.T * weights) @ shapes)
        # What each star would be missed by, had it no part in the fit.
        pull = weights * np.einsum("st,ts->s", terms, np.linalg.solve(normal, terms.T))
        misses = (shapes - terms @ factors) / np.sqrt(1 - pull)[:, np.newaxis]
        squares = np.mean(misses**2, axis=1)
        scatter = max(np.sqrt(max(np.median(squares - stderrs**2), 0)), 0.7 * scatter, _SCATTER)
        distances = np.abs(misses).max(axis=1) / np.hypot(stderrs, scatter)
        trust = 1 / (1 + (distances / _OUTLYING) ** 4)
    members = distances < _OUTLYING
    fitted = terms @ factors
    changes = np.sum((fitted - np.average(fitted, 0, weights)) ** 2, axis=1)
    significance = weights @ changes / factors[1:].size
    return _Trend(factors, members, significance, np.sqrt(np.average(changes, weights=trust)))


def _blobs(shape: _Values, down: _Values, across: _Values) -> _Values:
    """Return the blobs at these offsets, along a new last axis."""
    y, x = (each[..., np.newaxis].astype(np.float32) for each in whitened(shape, down, across))
    steps = _BLOB_STEP * np.arange(-int(_BLOB_REACH / _BLOB_STEP), _BLOB_REACH / _BLOB_STEP)
    rows, columns = np.nonzero(np.hypot(steps, steps[:, np.newaxis]) <= _BLOB_REACH)
    along = [np.exp(-0.5 * ((each - steps.astype("f4")) / _BLOB_SIGMA) ** 2) for each in (y, x)]
    return np.asarray(along[0][..., rows] * along[1][..., columns])


class _FieldFit(StarFit):
    """A `StarFit` in which each star has its own `shape`, and its own heights of the blobs."""

    def __init__(self, stamps: Stamps) -> None:
        super().__init__(stamps)
        self.places = stamps.places.astype(float)
        self.shape = np.tile(self.shape[:, np.newaxis, np.newaxis], (1, len(self.places), 1))

    def _offsets(self) -> tuple[_Values, _Values]:
        return self._rows - self._centres[:, :1], self._columns - self._centres[:, 1:]

    def _reweigh(self, model: _Values, residuals: _Values, share: float) -> None:
        """Doubt a pixel by its roughness, by the model's error, and if it is far off the star."""
        wings = np.where(self._usable & (model < 0.1), np.abs(residuals), np.nan)
        self._errors = np.fmax(np.nanmedian(np.c_[wings, self._errors], 1) / 0.6745, self._noise)
        light = self.heights[:, np.newaxis] * np.sqrt(np.abs(model))
        weights = self._usable / np.hypot(self._errors[:, np.newaxis], share * light)
        self._weights = weights / np.sqrt(1 + ((model < 0.1) * residuals * weights / 4) ** 2)

    def _step(self, model: _Values, changed: list[_Values], step: float) -> tuple[_Values, ...]:
        """Move the stars. Return the steps towards `changed`, their errors, and the residuals."""
        plain = self._model(self.shape)
        moved = self._model(self.shape, step), self._model(self.shape, 0, step)
        slopes = ((other - plain) / step for other in (*moved, *changed))
        factors, residuals, covariances = self._solve(model, *slopes)
        self.heights = np.maximum(factors[:, 0], 1e-3 * self._noise)
        moves = factors[:, 1:-3] / self.heights[:, np.newaxis]
        self._centres = np.clip(self._centres + np.clip(moves[:, :2], -0.7, 0.7), -3, 3)
        variances = np.abs(np.einsum("skk->sk", covariances))[:, 3:-3]
        return moves[:, 2:], np.sqrt(variances) / self.heights[:, np.newaxis], residuals

    def fit_shapes(self, rounds: int) -> None:
        """Fit each star's own width and ellipticity."""
        step = 1e-3
        for _ in range(rounds):
            model = self._model(self.shape)
            changed = [self._model(self.shape + step * one[:, None, None]) for one in np.eye(4)[:3]]
            moves, stderrs, residuals = self._step(model, changed, step)
            self.shape[:3, :, 0] += np.clip(moves, -0.2, 0.2).T
            self.stderrs = np.sqrt(np.mean(stderrs**2, axis=1))
            self._reweigh(model, residuals, 3 * _MODEL_ERROR)

    def fit_wings(self) -> None:
        """Choose the one β that all stars share."""

        def cost(inverse: float) -> float:
            self.shape[3] = inverse
            squares = (self._solve(self._model(self.shape))[1] * self._weights) ** 2
            return float(np.log(squares.sum(axis=1) + 1e-9).sum())

        self.shape[3] = min(np.linspace(0.02, 0.5, 7), key=cost)

    def select(self, stars: Mask) -> None:
        self.keep(stars)
        self.places, self.shape = self.places[stars], self.shape[:, stars]

    def clear(self) -> Mask:
        """Return the stars that stand well above their surroundings, and have kept their place."""
        return (self.heights > _CLEAR * self._errors) & (np.abs(self._centres).max(axis=1) < 3)

    def fit_blobs(self, terms: _Values) -> _Values:
        """Return the blobs' heights, as (terms, blobs). Alternate with each star's own numbers."""
        heights, trust = np.zeros((terms.shape[1], 1)), np.ones(len(terms))
        for _ in range(4):
            plain, blobs = self._model(self.shape), _blobs(self.shape, *self._offsets())
            extra = np.sum(blobs * (terms @ heights).astype("f4")[:, np.newaxis], axis=-1)
            for _ in range(2):
                _, _, residuals = self._step(plain + extra, [], 1e-3)
                self._reweigh(plain, residuals, _MODEL_ERROR)
                plain = self._model(self.shape)
            blobs = _blobs(self.shape, *self._offsets())
            if heights.any():  # A faint companion shows only now.
                core = (plain > 0.02) * self._usable
                misfits = np.sum(core * (residuals * self._weights) ** 2, 1) / core.sum(1)
                trust = np.minimum(2 * np.median(misfits) / misfits, 1) ** 2
            heights = self._regress(terms, blobs, plain, extra, trust)
        return heights

    def _regress(
        self, terms: _Values, blobs: _Values, plain: _Values, extra: _Values, trust: _Values
    ) -> _Values:
        """Solve for the blobs, with each star's height, place and background left free."""
        step, weights = 1e-3, self._weights * np.sqrt(trust)[:, np.newaxis]
        moved = (self._model(self.shape, *way) - plain for way in ((step, 0), (0, step)))
        own = plain + extra, *moved, np.ones(1), self._rows, self._columns
        free = np.linalg.qr(np.stack(np.broadcast_arrays(*own), -1) * weights[..., np.newaxis])[0]
        heights = self.heights[:, np.newaxis]
        both = np.dstack([blobs * heights[..., np.newaxis], self._light - heights * plain])
        both *= weights[..., np.newaxis]
        both -= free @ (free.swapaxes(1, 2) @ both)
        sums = both.swapaxes(1, 2) @ both
        pairs = terms[:, :, np.newaxis] * terms[:, np.newaxis]
        normal = np.tensordot(pairs, sums[:, :-1, :-1], (0, 0)).swapaxes(1, 2)
        right = (terms.T @ sums[:, :-1, -1]).ravel()
        values, vectors = linalg.eigh(normal.reshape(len(right), -1))
        values, right = np.maximum(values, 0), vectors.T @ right
        ridges = _RIDGES[:, np.newaxis]
        evidence = np.sum(right**2 / (values + ridges) - np.log1p(values / ridges), axis=1)
        solved = vectors @ (right / (values + _RIDGES[evidence.argmax()]))
        return np.asarray(solved.reshape(terms.shape[1], -1))


def _drawn(shape: _Values, heights: _Values, reach: int) -> _Values:
    """Return a PSF about its centroid, so that no star is moved."""
    offsets, centre = np.indices((2 * reach + 1,) * 2) - float(reach), np.zeros((2, 1, 1))
    for _ in range(3):
        at = offsets + centre
        psf = np.maximum(moffat(shape, *at) + _blobs(shape, *at) @ heights, 0)
        centre += np.sum(offsets * psf, axis=(1, 2), keepdims=True) / psf.sum()
    return np.asarray(psf)


def field_from_stars(source: Source, largest: int) -> StarsField | None:
    """Measure (channels, rows, columns), or return None unless its PSF plainly varies.

    The PSFs are at most `largest` pixels wide.
    """
    frame = source.shape[1:]
    stamps = StarField(source, everywhere=True).stamps(largest)
    if stamps is None or len(stamps.light) < _FEWEST:
        return None
    fit = _FieldFit(stamps)
    fit.fit_shapes(5)
    if (clear := fit.clear()).sum() < _FEWEST:
        return None
    fit.select(clear)
    fit.fit_wings()
    fit.fit_shapes(3)
    trend = _trend(_terms(fit.places, frame, 2), fit.shape[:3, :, 0].T, fit.stderrs)
    stars = int(trend.members.sum())
    if stars < _FEWEST or trend.significance < _SIGNIFICANT or trend.change < _WORTHWHILE:
        return None
    fit.select(trend.members)
    degree, measured = 2 + (stars >= _CUBIC_FROM), fit.shape[:3, :, 0].T.copy()

    def shapes_at(places: _Values) -> _Values:
        """Far from any star a polynomial runs wild, so it stays near what was seen."""
        low, high = measured.min(axis=0), measured.max(axis=0)
        found = _terms(places, frame, 2) @ trend.factors
        found = np.clip(found, low - (high - low) * (0.05, 0.5, 0.5), high + (high - low) / 2)
        return np.c_[found, np.full(len(found), fit.shape[3, 0, 0])]

    fit.shape = shapes_at(fit.places).T[..., np.newaxis]
    heights = fit.fit_blobs(_terms(fit.places, frame, degree))
    rows, columns = (np.linspace(0, size - 1, _NODES) for size in frame)
    nodes = np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1).reshape(-1, 2)
    shapes = shapes_at(nodes)
    wings = moffat_reach(float(np.exp(np.median(shapes[:, 0]))), 1 / shapes[0, 3])
    reach = min(max(int(np.ceil(wings)), fit.side // 2), largest // 2)
    own = _terms(nodes, frame, degree) @ heights
    psfs = np.array([_drawn(*pair, reach) for pair in zip(shapes, own, strict=True)])
    return StarsField(
        PsfField(psfs.reshape(_NODES, _NODES, *psfs.shape[1:]), rows, columns, frame), stars
    )
