"""`estimate_psf`: gather candidate PSFs, and keep the one whose trial is judged best."""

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
    PatternError,
    gather,
)
from deblur.imaging.estimate.inspection import Appearance, has_edges
from deblur.imaging.estimate.judgement import Judged, choose, judge
from deblur.imaging.estimate.pyramid import Pyramid
from deblur.imaging.estimate.result import Finding, PsfEstimate, as_spec
from deblur.imaging.estimate.spectrum import Spectrum
from deblur.imaging.estimate.star_field import StarsField, field_from_stars
from deblur.imaging.estimate.star_psf import StarPsf, largest_side, psf_from_stars
from deblur.imaging.measure.noise_model import ChannelNoise
from deblur.imaging.psf import prepare_psf
from deblur.imaging.psf.field import central_psf
from deblur.imaging.psf.formulas import gaussian_psf
from deblur.imaging.psf.kernels import area_fwhm
from deblur.imaging.psf.resampling import resample_psf
from deblur.imaging.psf.spec import FAMILIES

Kind = Literal["auto", "gaussian", "disk", "motion", "free", "stars"]

_ADVICE = (
    "Try estimating the blur on one part (--estimate-from), "
    "or try a --psf such as gaussian:1.5 or disk:4, or --psf defocus if the focus varies"
)
_SPLINE_RIPPLE = 0.003  # What enlarging a kernel leaves around it, over its largest tap.
_OWN_SIZE = 0.5  # The share of their width that beads may have by themselves.
_SMOOTHED, _WHITE = 0.2, 0.7  # `Noise.finest`. Between them, both sizes are tried.
_MOST_HIDDEN = 4.5  # Pixels. A Gaussian that is wider, and was not found at once, is the scene.
_SMALLEST_PICTURE = 48
_STARS_FAIL = 0.1  # At the most, when they are few and disagree.
_LEAST_EXPLAINED = 0.07  # Of a frame's spectrum, by a Gaussian that is taken at once.
# For the words alone: the crispness of a soft picture and of a sharp one; the evidence of a blur.
_SOFT, _CRISP, _HINT = 1.7, 2.25, 0.015


def _no_blur(status: Finding, message: str) -> PsfEstimate:
    return PsfEstimate(np.ones((1, 1)), "none", {}, 0.0, message, status)


def _no_evidence(reason: str) -> PsfEstimate:
    return _no_blur("no evidence", f"too little evidence to estimate a blur: {reason}")


def _nothing(kind: Kind, look: Appearance, candidates: list[Candidate]) -> PsfEstimate:
    """Say why no PSF is used."""
    hint = max((each.evidence for each in candidates), default=0) > _HINT
    wanted = "PSF" if kind == "auto" else f"{kind} PSF"
    if look.crispest < _SOFT:
        words = f"the picture looks blurred or soft, but no {wanted} is likely to improve it"
    elif hint:
        words = f"a blur shows in parts of the picture, but no {wanted} is likely to improve it"
    elif look.crispest < _CRISP or look.lamps:
        return _no_blur("no evidence", "no blur found: it may have none, or one that is hidden")
    elif look.crispness < _SOFT:
        words = "no blur found: its subject is sharp, and the soft parts are kept"
        return _no_blur("sharp", f"{words}; --psf defocus sharpens those too")
    else:
        return _no_blur("sharp", "no blur found: the picture is sharp")
    return _no_blur("unknown blur", f"{words}. {_ADVICE}")


def _found(chosen: Judged, max_size: int, second: bool) -> PsfEstimate:
    """Bring a candidate to the picture's own pixels."""
    candidate, strength, confidence = chosen
    kind, scale = candidate.kind, candidate.scale
    parameters = {
        name: value if name in ("angle", "rim") else round(value / scale, 2)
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
    if candidate.mild:
        aside = "; no PSF fits well, so this is only a mild sharpening"
    else:
        aside = "; a PSF that fitted better might have ruined the picture" * second
    aside += "; it holds only roughly, so the result is smoothed more" * (strength > 1)
    message = f"found {name} (confidence {confidence:.2f}){aside}"
    return PsfEstimate(psf, kind, parameters, confidence, message, strength=strength, _scale=scale)


def _from_stars(found: StarPsf, varying: StarsField | None) -> PsfEstimate:
    psf, fwhm, stars, agreement, alike = found
    field, words = None, f"with a FWHM of {fwhm:.2f} pixels"
    if varying:
        field, stars = varying
        psf, corners = (
            central_psf(field),
            [area_fwhm(field.psfs[i, j]) for i in (0, -1) for j in (0, -1)],
        )
        fwhm, agreement = area_fwhm(psf), stars / (stars + 2)
        words = (
            f"with a FWHM of {fwhm:.2f} pixels at the centre "
            f"and {min(corners):.2f} to {max(corners):.2f} in the corners, "
            "so it varies over the frame"
        )
    confidence = 1 - _STARS_FAIL * (1 - agreement)
    message = (
        f"found a PSF in {stars} star{'s' * (stars > 1)}, {words} (confidence {confidence:.2f})"
    )
    resolution = round(_OWN_SIZE * fwhm, 2) if alike else None
    if alike:
        message += (
            f"; they may be beads with a size of their own, so the resolution is {resolution}"
        )
    parameters = {"fwhm": round(fwhm, 3), "stars": stars}
    return PsfEstimate(
        psf, "stars", parameters, confidence, message, resolution=resolution, field=field
    )


def _gather_for_a_frame(
    pyramid: Pyramid, finest: float, unsmoothed: float, max_size: int, threads: ThreadPool
) -> list[Candidate]:
    """Seek only a Gaussian in a telescope's or microscope's frame.

    Any other kernel would be the shape of its few objects. Resampling blurs the noise too, which
    hides the blur or passes for it, but on a copy of half the size the noise is white again.
    """
    size = min(max_size, LONGEST_FORMULA)
    if finest < 1 or unsmoothed >= _SMOOTHED:
        found = gather(pyramid, finest, "gaussian", size, threads)
        if finest < 1 or unsmoothed >= _WHITE or any(c.explained > _LEAST_EXPLAINED for c in found):
            return found
    wider = gather(pyramid, 0.5, "gaussian", size, threads)
    return [c for c in wider if c.parameters["sigma"] < _MOST_HIDDEN / 2]


def _shows_a_scene(pyramid: Pyramid, scale: float) -> bool:
    window = pyramid.window(scale, WINDOW)
    return has_edges(window) and Spectrum(window[np.newaxis], LONGEST_FORMULA).has_detail()


def estimate_from(
    source: Source,
    kind: Kind,
    max_size: int | None,
    threads: ThreadPool,
    linear: bool = False,
    whole: bool = True,
) -> PsfEstimate:
    """Estimate the blur of (channels, rows, columns), which may be known to be `linear` light.

    Only a `whole` frame, and no part of one, can show a field.
    """
    if kind in ("auto", "stars") and (stars := psf_from_stars(source, max_size, kind == "stars")):
        varying = field_from_stars(source, largest_side(source, max_size)) if whole else None
        return _from_stars(stars, varying)
    if kind == "stars":
        return _no_evidence("it has no star or bead that is bright, unsaturated and alone")
    if min(source.shape[1:]) < _SMALLEST_PICTURE:
        return _no_evidence("the picture is too small")
    pyramid = Pyramid(source, linear)
    side, finest = min(pyramid.shape), pyramid.finest_scale()
    max_size = side // 4 if max_size is None else min(max_size, side // 2)
    if not any(_shows_a_scene(pyramid, scale) for scale in {finest, min(WINDOW / side, finest)}):
        return _no_evidence("the picture is flat, or only noise")
    noise = None
    if kind == "auto" and source.shape[0] == 1:
        noise = ChannelNoise(pyramid.window(1, WINDOW)[np.newaxis], gaussian_psf(2))
    look = Appearance.of(pyramid, finest, bool(noise and noise.is_a_frame()))
    try:
        if noise and look.frame:
            found = _gather_for_a_frame(pyramid, finest, noise.finest, max_size, threads)
        else:
            found = gather(pyramid, finest, kind, max_size, threads)
    except PatternError:
        return _no_evidence("the picture is a regular pattern")
    ranked = judge(pyramid, found, look, threads)
    if chosen := choose(ranked):
        return _found(chosen, max_size, chosen is not ranked[0])
    return _nothing(kind, look, found)


def estimate_psf(
    image: ArrayLike,
    *,
    kind: Kind = "auto",
    max_size: int | None = None,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> PsfEstimate:
    """Estimate a picture's blur. Only stars or beads can show one that varies over the frame.

    Parameters
    ----------
    image, channel_axis, workers
        As for `restore`.
    kind
        ``"gaussian"``, ``"disk"``, ``"motion"``, ``"free"`` for camera shake, or ``"stars"`` for
        the picture's own stars or beads. ``"auto"`` takes stars where there are enough, and
        otherwise the kind whose trial restoration is judged best.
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
