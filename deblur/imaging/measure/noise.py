"""The one estimate of the noise, by brightness and by frequency, for planes and volumes.

Registering, enlarging, demosaicing and compression all empty the highest frequencies, but it is the
coarser noise that a restoration amplifies. So the whole table of `calm_spectra` is fitted by

    (variance + gain · (level − dark)) · ((1 − white) exp(−spread f²) + white) + rounding
        + scene(level) · |H(f)|² / f^(2 slope).

The first line is a camera's noise, smoothed by what was done to the picture since. The second is
stars and texture, which came through the PSF and need not grow in proportion to the level.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, optimize, special

from deblur.imaging.arrays.types import Planes
from deblur.imaging.measure.spectra import Spectra, calm_spectra
from deblur.imaging.psf import Psf

_Values = NDArray[np.float64]

# The fitted numbers. Sky is variance / gain², the photons in the darkest parts. Spread is a share
# of the PSF's own, and rounding of the variance. Variance, sky, white and rounding are logarithms.
_VARIANCE, _SKY, _SPREAD, _SLOPE, _WHITE, _ROUNDING, _SCENES = range(7)
_LOW, _HIGH = (-28, -5, 0, -0.3, -9, -9), (5, 18, 0.7, 3, 0, 5)
_USUAL_SKY = 400.0
_USUAL, _FIRMNESS = (0.0, 0.6), (0.35, 10.0, 1.0)  # From the spread on; from the sky on.
_TETHERS = 0.02, 0.005  # The firmness of white and rounding, and of the scenes.
_NOISE_ERROR, _SCENE_ERROR = 0.1, 0.5  # How far either model may be off, in the logarithm.
_CALMEST, _EMPTIED = 1.5, 2  # The firmness of taking the last band, and empty ones, for noise.
_BIAS = 1.035  # The scene takes this much of pure noise.
# Powers of the PSF: where the noise is given; above which no band is empty, or it is narrow by its
# mean; and below which a band matters less.
_HARMFUL, _UNDERSAMPLED, _NARROW, _EMPTY = 0.5, 0.02, 0.03, 3e-4
_TAIL, _TAIL_SLACK = (0.3, 5), 1.4  # Percentiles; and a factor on the deviation between them.
_MOST_DRIFT = 2  # Between the darkest three bins, in deviations of a mean. Noise gives about 1.
_WIDEST_NOISE = 0.03  # The energy of a PSF that stands in for a narrower one on a blank background.
_SCARCE = 2  # Photons. With fewer, the noise has no lower tail.


class Noise(NamedTuple):
    """White noise that would do as much harm has the variance + gain · (level − dark)."""

    variance: float
    gain: float
    dark: float
    bright: float
    """These two levels bound those at which it was measured."""
    finest: float = 1.0
    """The share of that variance which is left in a single pixel."""
    assumed: bool = True
    """Whether the gain is a guess."""
    quantised: bool = False
    """Whether it is no more than rounding in the darkest parts."""

    def sigma(self, level: float) -> float:
        return float(np.sqrt(self.variance + self.gain * max(level - self.dark, 0)))


def _shape(numbers: _Values, squares: _Values | float, energy: float) -> _Values:
    spread, white = numbers[_SPREAD] * np.pi / energy, np.exp(numbers[_WHITE])
    return (1 - white) * np.exp(-spread * squares) + white


def _fit(spectra: Spectra, scarce: float | None, white: bool, blank: bool) -> tuple[_Values, float]:
    """Return the numbers and the sky's standard error. It is about `scarce`, if that is given.

    The noise may be known to be `white`, or the darkest blocks to be `blank`.
    """
    levels, power, samples, bands, squares, response, energy, _ = spectra
    rise, passed = (levels - levels[0])[:, np.newaxis], response @ bands
    errors = np.sqrt(_NOISE_ERROR**2 + 1 / samples + (0.5 * _EMPTY / (passed + _EMPTY)) ** 2)
    # Smoothing by under a pixel is common, so beside a narrow PSF the spread is freer.
    firmness = np.multiply(
        _FIRMNESS, (1, 100 if white else 0 if blank else min(_NARROW / energy, 1), 1)
    )
    usual = np.log(scarce or _USUAL_SKY), *_USUAL
    # Where nothing tells the two apart, what the PSF has emptied is noise: each such band of the
    # darkest blocks, and the last band of all blocks. So is that band when the photons are few.
    empty = passed < _UNDERSAMPLED / 2
    darkest = 1 / errors[0] if blank else _EMPTIED * empty
    calm = _CALMEST * np.r_[1, np.full(len(levels) - 1, bool(scarce) or empty[-1])]
    # A number that the data leave free would drift, and rounding errors would decide the last step.
    anchors = np.r_[-4, -4, np.log(power[:, 0])]
    tethers = np.repeat(_TETHERS, (_SCENES - _WHITE, len(levels)))

    def misses(numbers: _Values) -> _Values:
        """For several sets of numbers, one in each column."""
        n = numbers[..., np.newaxis, np.newaxis]
        line = np.exp(n[_VARIANCE]) + np.exp((n[_VARIANCE] - n[_SKY]) / 2) * rise
        noise = line * (_shape(n, squares, energy) @ bands) + np.exp(n[_VARIANCE] + n[_ROUNDING])
        scene = response * np.exp(-n[_SLOPE] * np.log(squares)) @ bands
        scene = np.exp(numbers[_SCENES:].T[..., np.newaxis]) * scene / scene[..., :1]
        error = np.hypot(errors, _SCENE_ERROR * scene / (noise + scene))
        gaps = (np.log(power / (noise + scene)) / error).reshape(numbers.shape[1], -1)
        robust = np.sign(gaps) * 2 * np.sqrt(np.log1p(gaps**2 / 4))
        calmest = np.arcsinh(np.log(power[:, -1] / noise[..., -1])) * calm
        filled = np.log(power[0] / noise[:, 0]) * darkest
        unusual = (numbers[_SKY:_WHITE].T - usual) * firmness
        return np.c_[robust, calmest, filled, unusual, (numbers[_WHITE:].T - anchors) * tethers]

    def jacobian(numbers: _Values) -> _Values:
        values = misses(np.c_[numbers, numbers[:, np.newaxis] + 1e-6 * np.eye(len(numbers))])
        return (values[1:] - values[0]).T / 1e-6

    def fit_from(spread: float, band: int) -> optimize.OptimizeResult:
        line = power[:, band]
        gain = np.median((line - line[0]) / np.maximum(rise[:, 0], 1e-9))
        sky = np.clip(np.log(line[0] / max(gain, 1e-12) ** 2), -4, 10)
        start = np.r_[np.log(line[0]), sky, spread, 0.3, *anchors[:2], np.log(power[:, 0]) - 1]
        low, high = np.r_[_LOW, np.full(len(line), -40)], np.r_[_HIGH, np.full(len(line), 10)]
        problem = lambda n: misses(n[:, np.newaxis])[0], start.clip(low + 1e-3, high - 1e-3)
        return optimize.least_squares(*problem, jacobian, (low, high), ftol=1e-4, max_nfev=50)

    starts = [(0.0, -1)] if white else [(0.01, -1), (0.25, len(passed) // 2)]
    best = min((fit_from(*start) for start in starts), key=lambda fit: fit.cost)
    covariance = np.linalg.inv(best.jac.T @ best.jac + 1e-3 * np.eye(len(best.x)))
    return best.x, float(covariance[_SKY, _SKY] ** 0.5)


def _along_depth(windows: Planes) -> float:
    """Return by how much the noise's power has grown where the planes of a volume share it."""
    windows = windows[:: -(-windows.size // 2_000_000)]
    detail = np.diff(np.diff(windows, 2, axis=-1), 2, axis=-2)
    if windows.shape[1] < 4 or detail.size == 0:
        return 1.0
    level = ndimage.uniform_filter(np.nan_to_num(windows), 5, axes=(-3, -2, -1))[..., 1:-1, 1:-1]
    detail = np.nan_to_num(detail) * (level <= np.median(level))
    detail = detail.clip(*np.percentile(detail, (0.5, 99.5)))  # A hot pixel is in every plane.
    depth = detail.shape[1]
    power, *shared = (np.mean(detail[:, lag:] * detail[:, : depth - lag]) for lag in range(3))
    return float(np.clip(1 + 2 * sum(shared) / (power + 1e-30), 1, 4))


def measure_noise(windows: Planes, psf: Psf) -> Noise:
    """Measure one channel's windows, whose range is about 1."""
    values = windows[np.isfinite(windows)]
    values = values[:: values.size // 200_000 + 1].astype(np.float64)
    if (spectra := calm_spectra(windows, psf)) is None:
        variance = max(np.mean(np.diff(values, 2) ** 2) / 6 if values.size > 2 else 0, 1e-12)
        level = float(values.mean()) if values.size else 0.0
        return Noise(float(variance), float(variance / _USUAL_SKY) ** 0.5, level, level)
    (dark, bright), darkest, energy = spectra.levels[[0, -1]], spectra.power[0], spectra.energy
    steps = np.diff(np.unique(values))
    step, lowest = steps.min() if steps.size else 0.0, (dark - values.min()) ** 2 / darkest.mean()
    scarce = lowest < _SCARCE  # The lowest value is no photon at all.
    # The lower tail of the values bounds the noise. If white noise fills it, none was smoothed.
    low, high = np.percentile(values, _TAIL)
    tail = (high - low + step) / np.ptp(special.ndtri(np.divide(_TAIL, 100)))
    tailed = low > values.min()
    white = tailed and step < darkest[-1] ** 0.5 > tail / _TAIL_SLACK
    # The background is blank if its blocks vary as much as that tail allows, and their means no
    # more than noise would make them. No texture is so even, whatever its spectrum.
    pixel = np.sqrt(np.average(darkest, weights=spectra.samples[0]))
    drift = np.ptp(spectra.levels[:3]) / np.sqrt(darkest[0] * spectra.mean_share)
    blank = 0.4 < pixel / max(tail, 1e-30) < _TAIL_SLACK and drift < _MOST_DRIFT and not white
    blank &= not step**2 < darkest[-1] > darkest[-3] / 2  # That is white noise under a crowd.
    energy = min(energy, _WIDEST_NOISE) if blank else energy
    known = max(lowest, 0.01) if scarce else None, white, blank
    numbers, stderr = _fit(spectra._replace(energy=energy), *known)
    variance, sky, rounding = np.exp(numbers[[_VARIANCE, _SKY, _ROUNDING]])
    harmful = _shape(numbers, -np.log(_HARMFUL) * energy / np.pi, energy)
    finest = (np.mean(_shape(numbers, spectra.squares, energy)) + rounding) / (harmful + rounding)
    variance, gain = variance * (harmful + rounding), harmful * np.sqrt(variance / sky)
    # Under a narrow PSF a crowd of stars has the spectrum of noise, but not its lower tail.
    crowd = tailed and variance * finest > (_TAIL_SLACK * tail) ** 2
    if crowd and spectra.passed @ spectra.bands[:, -1] > _UNDERSAMPLED:
        variance, gain, dark, finest, stderr = tail**2, tail / _USUAL_SKY**0.5, high, 1, np.inf
    if gain < step / 2:  # Then a level is several photons, and a calm place has lost its noise.
        variance = max(variance, step**2 / 12)
    if dark - low > variance / gain + 3 * gain:  # No count lies far under that of no variance.
        gain = variance / (dark - low)
    deep = _along_depth(windows) if psf.ndim == 3 else 1.0
    return Noise(
        float(variance * deep * _BIAS),
        float(gain * deep * _BIAS),
        float(dark),
        float(bright),
        float(finest / deep),
        stderr > 1,
        bool(variance < step**2),
    )


def noise_sigma(windows: Planes, psf: Psf) -> float:
    """Return the deviation of the harmful noise as one level. Clipped shadows do not count."""
    seen = windows[np.isfinite(windows)]
    return measure_noise(windows, psf).sigma(float(np.percentile(seen, 75)) if seen.size else 0)


def finest_sigma(windows: Planes, psf: Psf) -> float:
    """Return the deviation in the band that the PSF leaves emptiest, as if the noise were white."""
    spectra = calm_spectra(windows, psf)
    return 0.0 if spectra is None else float(np.median(spectra.power[:, -1]) ** 0.5)
