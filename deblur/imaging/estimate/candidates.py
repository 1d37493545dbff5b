"""Gather the PSFs that could explain a picture, the most likely first.

A formula is judged by the spectrum, which resolves its few parameters finely. A free kernel has
enough taps to fit a scene as well as a blur, so it must also convince the `Judge`.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.estimate import families, support
from deblur.imaging.estimate.evidence import Judge
from deblur.imaging.estimate.families import Fitted
from deblur.imaging.estimate.pyramid import Pyramid
from deblur.imaging.estimate.search import polished, search
from deblur.imaging.estimate.spectrum import Spectrum
from deblur.imaging.psf import Psf

WINDOW = 512
"""The side of the window whose spectrum is measured."""
LONGEST_FORMULA = 63
"""Pixels. A wider formula is fitted on a shrunken copy."""

_LEAST_BLUR = {"sigma": 0.85, "radius": 1.6, "length": 2.8}  # Sharp pictures measure up to here.
_LARGEST_TAP = 0.36
_CROWDED = 0.75
_MOST_MISFIT = 0.5  # Photographs stay under 0.3; the lines of a pattern mimic any nulls.
# A formula wins if its misfit is below this share of a simpler one's.
_OVER_NO_BLUR, _OVER_GAUSSIAN = 0.93, 0.85
# In the judge's nats for each pixel:
_SPECTRUM_WORTH = 0.03  # For explaining the whole spectrum.
_CONVINCING, _OVER_FORMULA = 0.02, 0.01
_SURE = 0.07  # Each further amount of this size takes away 63% of the doubt.


class Candidate(NamedTuple):
    kind: str
    parameters: dict[str, float]
    psf: Psf
    """For the copy of the picture at `scale`, as are the parameters."""
    scale: float
    confidence: float


class Gathered(NamedTuple):
    candidates: list[Candidate]
    spread: bool
    """Whether the search ended on more than a dot, convincing or not."""
    explained: float
    """The share of the spectrum's misfit that it took away."""


class PatternError(Exception):
    """The picture is a regular pattern, whose spectrum says nothing of its blur."""


def _is_blur(fitted: Fitted) -> bool:
    sizes = (value >= _LEAST_BLUR.get(name, -np.inf) for name, value in fitted.parameters.items())
    return all(sizes) and fitted.psf.max() < _LARGEST_TAP


def _simplest(gaussian: Fitted, disk: Fitted, motion: Fitted, compressed: bool) -> list[Fitted]:
    """Choose among the formulas, with the Gaussian behind: it is any blur that leaves no nulls."""
    # A disk of the Gaussian's own width is no bolder a claim than the Gaussian, unless JPEG has
    # added power that looks like its side lobe.
    alike = not compressed and disk.parameters["radius"] < 2.2 * gaussian.parameters["sigma"]
    bars = (disk, 0.99 if alike else _OVER_GAUSSIAN), (motion, _OVER_GAUSSIAN)
    better = [fitted for fitted, bar in bars if fitted.misfit < bar * gaussian.misfit]
    return [min(better, key=lambda fitted: fitted.misfit), gaussian] if better else [gaussian]


class _Formulas:
    """The formulas that fit the picture's copy at one scale."""

    def __init__(
        self, pyramid: Pyramid, scale: float, kind: str, max_size: int, threads: ThreadPool
    ) -> None:
        window, size = pyramid.window(scale, WINDOW), round(max_size * scale)
        size = min(max(size, 3), LONGEST_FORMULA)
        self.scale, self._spectrum = scale, Spectrum(window[np.newaxis], size)
        self._unblurred = self._spectrum.misfit(np.ones((1, 1)))
        fits = [fit for name, fit in families.FITS.items() if kind in ("auto", name)]
        found = threads.each(partial(fit, self._spectrum, size) for fit in fits)
        if kind == "auto":
            found = _simplest(found[0], found[1], found[2], self._spectrum.compressed)
        self.crowded = bool(found) and support.length(found[0].psf) > _CROWDED * LONGEST_FORMULA
        self.best_misfit = found[0].misfit if found else self._unblurred
        self.found = [
            fitted
            for fitted in (found if found and _is_blur(found[0]) else [])
            if fitted.misfit <= _OVER_NO_BLUR * self._unblurred and _is_blur(fitted)
        ]

    def explained(self, psf: Psf) -> float:
        """Return the share of the spectrum's misfit that a PSF takes away."""
        return 1 - self._spectrum.misfit(psf) / self._unblurred

    def candidates(self) -> list[Candidate]:
        return [
            Candidate(kind, parameters, psf, self.scale, min(self.explained(psf) / 0.7, 1.0))
            for kind, parameters, psf, _ in self.found
        ]


def gather(
    pyramid: Pyramid, finest: float, kind: str, max_size: int, threads: ThreadPool
) -> Gathered:
    """Return the candidates of this kind, or of any for "auto", that the picture supports."""
    if kind in families.FITS and max_size * finest <= LONGEST_FORMULA:
        formulas = _Formulas(pyramid, finest, kind, max_size, threads)
        if formulas.found and formulas.best_misfit > _MOST_MISFIT:
            raise PatternError
        return Gathered(formulas.candidates(), False, 0.0)

    finalists = search(pyramid, max_size, finest, threads)
    rough = finalists[0]
    judge = Judge(pyramid, rough.scale, max(max(kernel.psf.shape) for kernel in finalists))
    kernels = [rough.psf]
    if kind not in families.FITS:
        kernels = polished(pyramid, finalists, max_size, judge, threads)
    # The free kernel shows how long the blur is, whatever its kind.
    convinced, scale = judge.fitted_log_evidence(kernels[0]) > _CONVINCING, finest
    while convinced and support.length(kernels[0]) * scale / rough.scale > LONGEST_FORMULA:
        scale /= 2
    formulas = _Formulas(pyramid, scale, kind, max_size, threads)
    # A formula that fills most of its room may have been cut short.
    while formulas.crowded and max_size * scale > LONGEST_FORMULA:
        scale /= 2
        formulas = _Formulas(pyramid, scale, kind, max_size, threads)
    explained = [formulas.explained(support.zoomed(psf, scale / rough.scale)) for psf in kernels]
    least_misfit = formulas.best_misfit * min(1 - explained[0], 1)
    if (formulas.found or convinced) and least_misfit > _MOST_MISFIT:
        raise PatternError

    found, bar, to_explain = formulas.candidates(), _CONVINCING, -np.inf
    if found:
        rival, by_rival = found[0], formulas.explained(found[0].psf)
        for_rival = max(judge.log_evidence(support.zoomed(rival.psf, rough.scale / scale)), 0)
        bar = max(bar, for_rival + _SPECTRUM_WORTH * by_rival + _OVER_FORMULA)
        # A disk or line that has found the spectrum's nulls is right, unless a kernel fits better.
        to_explain = to_explain if rival.kind == "gaussian" else by_rival
    shakes = [
        Candidate("free", {}, psf, rough.scale, 1 - math.exp(-evidence / _SURE))
        for psf, share in zip(kernels, explained, strict=True)
        if kind not in families.FITS and share > to_explain and psf.max() < _LARGEST_TAP
        if (evidence := judge.fitted_log_evidence(psf) + _SPECTRUM_WORTH * share) > bar
    ]
    return Gathered(shakes + found, bool(kernels[0].max() < _LARGEST_TAP), max(explained))
