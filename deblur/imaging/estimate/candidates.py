"""Gather the PSFs that could explain a picture: formulas, free kernels, and a mild sharpening."""

from functools import partial
from typing import NamedTuple

import numpy as np

from deblur.imaging.arrays.threads import ThreadPool
from deblur.imaging.estimate import families, support
from deblur.imaging.estimate.evidence import Judge
from deblur.imaging.estimate.families import Fitted
from deblur.imaging.estimate.pyramid import Pyramid
from deblur.imaging.estimate.search import from_streaks, polished, search
from deblur.imaging.estimate.spectrum import Spectrum
from deblur.imaging.psf import Psf
from deblur.imaging.psf.formulas import gaussian_psf

WINDOW = 512
"""The side of the window whose spectrum is measured."""
LONGEST_FORMULA = 63
"""Pixels. A wider formula is fitted on a shrunken copy."""

_LEAST_BLUR = {"sigma": 0.85, "radius": 1.6, "length": 2.8}  # Sharp pictures measure up to here.
_LARGEST_TAP = 0.36
_CROWDED = 0.75
_MOST_MISFIT = 0.5  # Photographs stay under 0.3; the lines of a pattern mimic any nulls.
_CONVINCING = 0.02  # Nats for each pixel. Such a kernel says how long the blur is.
_MILD, _MILDEST = 0.65, 0.7  # Of the Gaussian that fits; and in pixels.


class Candidate(NamedTuple):
    kind: str
    parameters: dict[str, float]
    psf: Psf
    """For the copy of the picture at `scale`, as are the parameters."""
    scale: float
    evidence: float
    """Over no blur, in nats for each pixel."""
    explained: float
    """The share of the spectrum's misfit that it takes away."""
    mild: bool = False
    """Whether it is narrower than the blur, on purpose."""


class PatternError(Exception):
    """The picture is a regular pattern, whose spectrum says nothing of its blur."""


def _is_blur(fitted: Fitted) -> bool:
    sizes = (value >= _LEAST_BLUR.get(name, -np.inf) for name, value in fitted.parameters.items())
    return all(sizes) and fitted.psf.max() < _LARGEST_TAP


class _Formulas:
    """The formulas that fit the picture's copy at one scale, the best first."""

    def __init__(
        self, pyramid: Pyramid, scale: float, kind: str, max_size: int, threads: ThreadPool
    ) -> None:
        window, size = pyramid.window(scale, WINDOW), round(max_size * scale)
        size = min(max(size, 3), LONGEST_FORMULA)
        self._spectrum = Spectrum(window[np.newaxis], size)
        self.unblurred = self._spectrum.misfit(np.ones((1, 1)))
        fits = [fit for name, fit in families.FITS.items() if kind in ("auto", name)]
        found = threads.each(partial(fit, self._spectrum, size) for fit in fits)
        self.found = sorted(filter(_is_blur, found), key=lambda fitted: fitted.misfit)
        self.crowded = any(
            support.length(f.psf) > _CROWDED * LONGEST_FORMULA for f in self.found[:1]
        )

    def explained(self, psf: Psf) -> float:
        return 1 - self._spectrum.misfit(psf) / self.unblurred


def _milder(found: list[Fitted]) -> Fitted:
    """Return a Gaussian that is narrower than the one that fits, which can hardly ring."""
    sigmas = (fitted.parameters["sigma"] for fitted in found if fitted.kind == "gaussian")
    sigma = round(max(_MILD * next(sigmas, 0), _MILDEST), 2)
    return Fitted("gaussian", {"sigma": sigma}, gaussian_psf(sigma), np.inf)


def gather(
    pyramid: Pyramid, finest: float, kind: str, max_size: int, threads: ThreadPool
) -> list[Candidate]:
    """Return the candidates of this kind, or of any for "auto"."""
    scale = own = finest
    kernels: list[Psf] = []
    if kind in families.FITS and max_size * finest <= LONGEST_FORMULA:
        judge = Judge(pyramid, finest, round(max_size * finest))
    else:
        finalists = search(pyramid, max_size, finest, threads)
        own, kernels = finalists[0].scale, [finalists[0].psf]
        judge = Judge(pyramid, own, max(max(kernel.psf.shape) for kernel in finalists))
        if kind not in families.FITS:
            kernels = polished(pyramid, finalists, max_size, judge, threads)
            if judge.fitted_log_evidence(kernels[0]) < _CONVINCING:
                kernels += from_streaks(pyramid, own, max_size, judge, threads)
                kernels.sort(key=lambda psf: -judge.fitted_log_evidence(psf))
    # The free kernel shows how long the blur is, whatever its kind.
    convinced = bool(kernels) and judge.fitted_log_evidence(kernels[0]) > _CONVINCING
    while convinced and support.length(kernels[0]) * scale / own > LONGEST_FORMULA:
        scale /= 2
    formulas = _Formulas(pyramid, scale, kind, max_size, threads)
    # A formula that fills most of its room may have been cut short.
    while formulas.crowded and max_size * scale > LONGEST_FORMULA:
        scale /= 2
        formulas = _Formulas(pyramid, scale, kind, max_size, threads)

    def weighed(fitted: Fitted, mild: bool) -> Candidate:
        kind, parameters, psf, _ = fitted
        evidence = judge.log_evidence(support.zoomed(psf, own / scale))
        return Candidate(kind, parameters, psf, scale, evidence, formulas.explained(psf), mild)

    found = [weighed(fitted, False) for fitted in formulas.found]
    for psf in kernels * (kind not in families.FITS):
        if psf.max() < _LARGEST_TAP:
            share = formulas.explained(support.zoomed(psf, scale / own))
            found.append(Candidate("free", {}, psf, own, judge.fitted_log_evidence(psf), share))
    most = max((each.explained for each in found), default=0)
    if most > 0 and formulas.unblurred * (1 - most) > _MOST_MISFIT:
        raise PatternError
    return [*found, weighed(_milder(formulas.found), True)] if kind == "auto" and found else found
