"""`estimate_psf`: gather candidate PSFs, and keep the first that passes a trial restoration."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from deblur import _checks
from deblur.imaging.arrays import axes
from deblur.imaging.arrays.cores import available_cores
from deblur.imaging.arrays.threads import ThreadPool, serial_blas
from deblur.imaging.arrays.types import Source
from deblur.imaging.estimate import families, support
from deblur.imaging.estimate.candidates import (
    LONGEST_FORMULA,
    WINDOW,
    Candidate,
    Gathered,
    PatternError,
    gather,
)
from deblur.imaging.estimate.inspection import crispness, has_edges
from deblur.imaging.estimate.pyramid import Pyramid
from deblur.imaging.estimate.result import Finding, PsfEstimate, as_spec
from deblur.imaging.estimate.spectrum import Spectrum
from deblur.imaging.estimate.star_psf import StarPsf, psf_from_stars
from deblur.imaging.estimate.trial import trial_ringing
from deblur.imaging.measure.noise_model import ChannelNoise
from deblur.imaging.methods.diagnostics import RUINED
from deblur.imaging.psf import prepare_psf
from deblur.imaging.psf.formulas import gaussian_psf
from deblur.imaging.psf.resampling import resample_psf
from deblur.imaging.psf.spec import FAMILIES

Kind = Literal["auto", "gaussian", "disk", "motion", "free", "stars"]

DOUBTFUL = 0.4
"""Below this confidence, the user is told to check the result by eye."""

_ADVICE = (
    "Try estimating the blur on one part (--estimate-from), "
    "or try a --psf such as gaussian:1.5 or disk:4"
)
_SPLINE_RIPPLE = 0.003  # What enlarging a kernel leaves around it, over its largest tap.
_OWN_SIZE = 0.5  # The share of their width that beads may have by themselves.
_SMOOTHED, _WHITE = 0.2, 0.7  # `Noise.finest`. Between them, both sizes are tried.
_MOST_HIDDEN = 4.5  # Pixels. A Gaussian that is wider, and was not found at once, is the scene.
_SMALLEST_PICTURE = 48
# In the trial. Confidence falls to a half on the way there. A Gaussian has the least evidence for
# it, and brings back the least texture.
_MOST_RINGING, _MOST_GAUSSIAN_RINGING = RUINED, 0.04
# The crispness of a sharp picture. Streaks and noise raise it, so a hint of blur asks for more.
_CRISP, _PLAINLY_CRISP = 1.55, 1.9
_BLURRED = 0.4  # No kernel explains this share of a sharp picture's spectrum.


def _no_blur(status: Finding, message: str) -> PsfEstimate:
    return PsfEstimate(np.ones((1, 1)), "none", {}, 0.0, message, status)


def _no_evidence(reason: str) -> PsfEstimate:
    return _no_blur("no evidence", f"too little evidence to estimate a blur: {reason}")


def _unknown_blur(kind: Kind, rang: bool) -> PsfEstimate:
    wanted = "PSF" if kind == "auto" else f"{kind} PSF"
    cause = f"every {wanted} that fits makes it ring" if rang else f"no {wanted} explains it"
    return _no_blur("unknown blur", f"the picture looks blurred or soft, but {cause}. {_ADVICE}")


def _found(candidate: Candidate, max_size: int, confidence: float, safer: bool) -> PsfEstimate:
    """Bring a candidate to the picture's own pixels."""
    kind, scale = candidate.kind, candidate.scale
    parameters = {
        name: value if name == "angle" else round(value / scale, 2)
        for name, value in candidate.parameters.items()
    }
    if parameters:
        psf, name = FAMILIES[kind].build(*parameters.values()), as_spec(kind, parameters)
    else:
        psf = candidate.psf
        if scale < 1:
            psf = support.cleaned(resample_psf(psf, (scale, scale)), _SPLINE_RIPPLE)
        psf = prepare_psf(support.balanced(psf))
        if max(psf.shape) > max_size:  # The limit comes before keeping the picture in its place.
            psf = support.reframed(psf, 0, max_size)
        name = f"a free-form blur of {psf.shape[1]}x{psf.shape[0]} pixels"
    aside = "; a PSF that fitted better made the picture ring" * safer
    return PsfEstimate(
        psf, kind, parameters, confidence, f"found {name} (confidence {confidence:.2f}){aside}"
    )


def _from_stars(found: StarPsf) -> PsfEstimate:
    psf, fwhm, stars, confidence, alike = found
    message = (
        f"found a PSF in {stars} star{'s' * (stars > 1)}, with a FWHM of {fwhm:.2f} pixels "
        f"(confidence {confidence:.2f})"
    )
    resolution = round(_OWN_SIZE * fwhm, 2) if alike else None
    if alike:
        message += (
            f"; they may be beads with a size of their own, so the resolution is {resolution}"
        )
    parameters = {"fwhm": round(fwhm, 3), "stars": stars}
    return PsfEstimate(psf, "stars", parameters, confidence, message, resolution=resolution)


def _gather_for_a_frame(
    pyramid: Pyramid, finest: float, unsmoothed: float, max_size: int, threads: ThreadPool
) -> Gathered:
    """Seek only a Gaussian in a telescope's or microscope's frame.

    Any other kernel would be the shape of its few objects. Resampling blurs the noise too, which
    hides the blur or passes for it, but on a copy of half the size the noise is white again.
    """
    size = min(max_size, LONGEST_FORMULA)
    if finest < 1 or unsmoothed >= _SMOOTHED:
        found = gather(pyramid, finest, "gaussian", size, threads)
        if finest < 1 or found.candidates or unsmoothed >= _WHITE:
            return found
    wider = gather(pyramid, 0.5, "gaussian", size, threads).candidates
    return Gathered([c for c in wider if c.parameters["sigma"] < _MOST_HIDDEN / 2], False, 0.0)


def _shows_a_scene(pyramid: Pyramid, scale: float) -> bool:
    window = pyramid.window(scale, WINDOW)
    return has_edges(window) and Spectrum(window[np.newaxis], LONGEST_FORMULA).has_detail()


def estimate_from(
    source: Source, kind: Kind, max_size: int | None, threads: ThreadPool
) -> PsfEstimate:
    """Estimate the blur of (channels, rows, columns)."""
    if kind in ("auto", "stars") and (stars := psf_from_stars(source, max_size, kind == "stars")):
        return _from_stars(stars)
    if kind == "stars":
        return _no_evidence("it has no star or bead that is bright, unsaturated and alone")
    if min(source.shape[1:]) < _SMALLEST_PICTURE:
        return _no_evidence("the picture is too small")
    pyramid = Pyramid(source)
    side, finest = min(pyramid.shape), pyramid.finest_scale()
    max_size = side // 4 if max_size is None else min(max_size, side // 2)
    if not any(_shows_a_scene(pyramid, scale) for scale in {finest, min(WINDOW / side, finest)}):
        return _no_evidence("the picture is flat, or only noise")
    noise = None
    if kind == "auto" and source.shape[0] == 1:
        noise = ChannelNoise(pyramid.window(1, WINDOW)[np.newaxis], gaussian_psf(2))
    try:
        if noise and noise.is_a_frame():
            found = _gather_for_a_frame(pyramid, finest, noise.finest, max_size, threads)
        else:
            found = gather(pyramid, finest, kind, max_size, threads)
    except PatternError:
        return _no_evidence("the picture is a regular pattern")
    candidates, spread, explained = found
    crisp = crispness(pyramid.window(1, WINDOW)) if finest == 1 and explained < _BLURRED else 0.0
    if crisp >= _PLAINLY_CRISP:  # Then a weak case for a bold PSF is not worth the risk.
        candidates = [c for c in candidates if c.kind == "gaussian" or c.confidence >= DOUBTFUL]
    for rank, candidate in enumerate(candidates):
        most = _MOST_RINGING / 2 if crisp >= _PLAINLY_CRISP else _MOST_RINGING
        most = _MOST_GAUSSIAN_RINGING if candidate.kind == "gaussian" else most
        ringing = trial_ringing(pyramid, candidate.psf, candidate.scale, threads) / most
        if ringing < 1:
            confidence = candidate.confidence * (1 - ringing / 2) / (2 if rank else 1)
            return _found(candidate, max_size, confidence, rank > 0)
    if crisp >= (_PLAINLY_CRISP if spread else _CRISP):
        doubt = f", or has a blur that could not be told from its pattern. {_ADVICE}"
        return _no_blur("sharp", "no blur found: the picture is sharp" + doubt * bool(candidates))
    return _unknown_blur(kind, bool(candidates))


def estimate_psf(
    image: ArrayLike,
    *,
    kind: Kind = "auto",
    max_size: int | None = None,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> PsfEstimate:
    """Estimate a picture's blur, which must be the same all over it.

    Parameters
    ----------
    image, channel_axis, workers
        As for `restore`.
    kind
        ``"gaussian"``, ``"disk"``, ``"motion"``, ``"free"`` for camera shake, or ``"stars"`` for
        the picture's own stars or beads. ``"auto"`` takes stars where there are enough, and
        otherwise prefers a parametric kind where that explains the picture as well.
    max_size
        The widest blur to look for, in pixels. By default a quarter of the picture's shorter
        side.
    """
    if kind not in ("auto", "free", "stars", *families.FITS):
        raise ValueError(f"kind must be auto, gaussian, disk, motion, free or stars, not {kind!r}")
    if max_size is not None:
        _checks.whole("max_size", max_size, least=3)
    if workers is not None:
        _checks.whole("workers", workers)
    array = axes.as_array(image)
    planes = axes.channels_first(array, axes.find_channel_axis(array.shape, channel_axis))
    with serial_blas(), ThreadPool(available_cores(workers)) as threads:
        return estimate_from(planes, kind, max_size, threads)
