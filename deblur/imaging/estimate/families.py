"""Find the Gaussian, the disk and the straight motion that best explain a spectrum."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, optimize

from deblur.imaging.estimate.spectrum import Spectrum
from deblur.imaging.psf import Psf
from deblur.imaging.psf.formulas import disk_psf, gaussian_psf, motion_psf

_RIMS = -0.7, 4
_OVER_FLAT = 0.93  # A rim must leave less than this share of a flat disk's misfit.


class Fitted(NamedTuple):
    kind: str
    parameters: dict[str, float]
    psf: Psf
    misfit: float


def _best_size(
    spectrum: Spectrum, build: Callable[[float], Psf], grid: NDArray[np.float64]
) -> float:
    """The misfit has many dips, so scan first and then refine."""

    def misfit(size: float) -> float:
        return spectrum.misfit(build(size))

    best = int(np.argmin([misfit(size) for size in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)]
    return round(
        float(optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 0.02}).x), 2
    )


def fit_gaussian(spectrum: Spectrum, max_size: int) -> Fitted:
    sigma = _best_size(spectrum, gaussian_psf, np.geomspace(0.3, max(max_size / 5, 0.6), 10))
    psf = gaussian_psf(sigma)
    return Fitted("gaussian", {"sigma": sigma}, psf, spectrum.misfit(psf))


def fit_disk(spectrum: Spectrum, max_size: int) -> Fitted:
    largest = max(max_size / 2, 1.5)
    grid = np.geomspace(1.2, largest, int(np.log(largest / 1.2) / np.log(1.11)) + 2)
    radius = _best_size(spectrum, disk_psf, grid)

    def rimmed(numbers: NDArray[np.float64]) -> Fitted:
        """A bright rim moves the nulls inwards, so the radius is searched along with it."""
        rim = round(float(np.clip(numbers[1], *_RIMS)), 1)
        size = round(float(np.clip(radius * np.exp(0.05 * numbers[0]), 1, largest)), 2)
        psf, parameters = disk_psf(size, rim), {"radius": size} | ({"rim": rim} if rim else {})
        return Fitted("disk", parameters, psf, spectrum.misfit(psf))

    options = {"initial_simplex": [(0, 0), (-1, 1), (0.5, 0.3)], "maxfev": 16}
    best = optimize.minimize(
        lambda x: rimmed(x).misfit, (0, 0), method="Nelder-Mead", options=options
    )
    flat, bright = rimmed(np.zeros(2)), rimmed(best.x)
    return bright if bright.misfit < _OVER_FLAT * flat.misfit else flat


def _motion_guesses(spectrum: Spectrum, max_size: int) -> list[NDArray[np.float64]]:
    """Return displacements (right, up): the cepstrum's deepest dips, and some short ones."""
    cepstrum = spectrum.cepstrum(gaussian_psf(1))
    lags = np.arange(len(cepstrum)) - len(cepstrum) // 2
    down, right = np.meshgrid(lags, lags, indexing="ij")
    length = np.hypot(down, right)
    cepstrum *= np.sqrt(length)  # A longer motion's dip is shallower.
    dips = (cepstrum == ndimage.minimum_filter(cepstrum, 3)) & (length >= 3) & (length <= max_size)
    dips &= (down < 0) | (down == 0) & (right > 0)
    deepest = np.column_stack((right[dips], -down[dips]))[np.argsort(cepstrum[dips])[:8]]
    short = [np.multiply(n, way) for n in (3, 7) for way in ((1, 0), (1, 1), (0, 1), (-1, 1))]
    return [np.asarray(guess, float) for guess in (*deepest, *short)]


def fit_motion(spectrum: Spectrum, max_size: int) -> Fitted:
    def parameters(shift: NDArray[np.float64]) -> dict[str, float]:
        length, angle = np.clip(np.hypot(*shift), 1, max_size), np.arctan2(shift[1], shift[0])
        return {
            "length": round(float(length), 1),
            "angle": round(float(np.degrees(angle)) % 180, 1) % 180,
        }

    def misfit(shift: NDArray[np.float64]) -> float:
        return spectrum.misfit(motion_psf(**parameters(shift)))

    def refined(shift: NDArray[np.float64]) -> optimize.OptimizeResult:
        options = {"initial_simplex": shift + np.eye(3, 2), "xatol": 0.1, "fatol": 1, "maxfev": 40}
        return optimize.minimize(misfit, shift, method="Nelder-Mead", options=options)

    starts = sorted(_motion_guesses(spectrum, max_size), key=misfit)[:2]
    best = min(map(refined, starts), key=lambda result: result.fun)
    found = parameters(best.x)
    return Fitted("motion", found, motion_psf(**found), float(best.fun))


FITS = {"gaussian": fit_gaussian, "disk": fit_disk, "motion": fit_motion}
