"""What the page says of a picture's optics, and of the PSFs that were chosen for it."""

from deblur.figures.blur import Drawing
from deblur.files.optics import stated_optics
from deblur.files.picture import Picture
from deblur.imaging.estimate.estimation import PsfEstimate
from deblur.imaging.estimate.judgement import DOUBTFUL
from deblur.imaging.psf.defocus import DefocusMap
from deblur.pipeline.choosing import ChosenPsf
from deblur.pipeline.parts import Part, channels_of
from deblur.view import display
from deblur.view.jobs import Json
from deblur.view.previews import most_pixels


def describe_optics(picture: Picture) -> dict[str, str]:
    """Return what the file states of its first series, by option and as one would type it."""
    channels = [channel for channel in channels_of(picture, False, True) if channel.series == 0]
    optics = [stated_optics(picture, 0, each.number, each.total)._asdict() for each in channels]
    stated = {name: [each[name] for each in optics] for name in optics[0] if name != "kind"}
    if picture.spacing.is_microscopic:
        stated |= {"pixel": [picture.spacing.x], "z_step": [picture.spacing.z]}
    return {
        name: ",".join(f"{value:.4g}" for value in (values if len(set(values)) > 1 else values[:1]))
        for name, values in stated.items()
        if all(values)
    }


def _estimate(estimate: PsfEstimate) -> Json:
    return {
        "kind": estimate.kind,
        "status": estimate.status,
        "numbers": estimate.parameters,
        "message": estimate.message,
        "strength": estimate.strength,
        "confidence": estimate.confidence,
        "doubtful": estimate.confidence < DOUBTFUL,
    }


def _varying(part: Part) -> Json | None:
    if part.psf is None or part.varying is None:
        return None
    words = "A PSF for each part of the frame."
    if isinstance(part.varying, DefocusMap):
        words = "The blur's radius at each place. Brighter is softer; the darkest is left as it is."
    return {"title": Drawing.of(part.psf, part.varying).title, "words": words}


def _channel(part: Part, estimate: PsfEstimate | None) -> Json:
    return {
        "picture": None if part.psf is None else display.psf_address(part.psf, part.varying),
        "varying": _varying(part),
        "size": None if part.psf is None else part.psf.shape[::-1],
        "estimate": estimate and _estimate(estimate),
        "sample": part.samples.start,
        "most_pixels": most_pixels(part),
        "runs": [],
    }


def describe_psfs(chosen: ChosenPsf) -> list[Json]:
    """List each channel's PSF, with the `runs` of pages that it restores together."""
    found: dict[object, Json] = {}
    for part in chosen.parts:
        key = id(part.psf), part.channel, part.samples.start, len(part.pages)
        if key not in found:
            found[key] = _channel(part, chosen.estimates.get(part.channel))
        found[key]["runs"].append(part.pages)
    return list(found.values())


def besides_estimates(chosen: ChosenPsf, lines: list[str]) -> list[str]:
    """An estimate is shown by itself, without its advice on flags. Unknown blur stays a warning."""
    shown = [each.message for each in chosen.estimates.values() if each.status != "unknown blur"]
    return [line for line in lines if not any(message in line for message in shown)]
