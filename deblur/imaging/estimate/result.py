"""What `estimate_psf` returns."""

import dataclasses
from typing import Any, Literal

from deblur.imaging.psf import Psf
from deblur.imaging.psf.field import PsfField
from deblur.options.solver import SolverOptions

Finding = Literal["found", "sharp", "unknown blur", "no evidence"]


@dataclasses.dataclass(frozen=True, eq=False)
class PsfEstimate:
    """A blur found in a picture.

    Attributes
    ----------
    psf
        The kernel, for `restore`. It is ``[[1.0]]`` if no blur was found.
    kind
        ``"gaussian"``, ``"disk"``, ``"motion"``, ``"free"``, ``"stars"``, or ``"none"``.
    parameters
        sigma; radius; length and angle; or fwhm and the number of stars. Otherwise empty.
    confidence
        The probability that `restore`, given this estimate, comes closer to the sharp picture than
        the input is. It is 0 for ``"none"``. Below 0.75, check the result by eye.
    message
        The finding in words, with what to try if there is none.
    status
        ``"found"``, or why the kind is ``"none"``: the picture is ``"sharp"``; it has an
        ``"unknown blur"`` that no PSF was found for; or it shows ``"no evidence"`` either way.
    resolution
        What `restore` takes for its `resolution` when given this estimate, or None. Beads and
        vesicles have a size of their own, which the PSF then includes, so they are not shrunk to
        points.
    strength
        What `restore` multiplies its `strength` by when given this estimate. It is above 1 if the
        PSF is only good enough for a smoother result.
    field
        A `PsfField` if the stars or beads show that the PSF varies over the frame, or None. `psf`
        is then the centre's, and `restore` uses the field.
    """

    psf: Psf = dataclasses.field(repr=False)
    kind: str
    parameters: dict[str, float]
    confidence: float
    message: str
    status: Finding = "found"
    resolution: float | None = None
    strength: float = 1.0
    _scale: float = dataclasses.field(default=1.0, repr=False)
    field: PsfField | None = dataclasses.field(default=None, repr=False)

    @property
    def spec(self) -> str | None:
        """A parametric blur as the text that ``--psf`` takes."""
        return (
            as_spec(self.kind, self.parameters)
            if self.kind in ("gaussian", "disk", "motion")
            else None
        )


def advised(options: SolverOptions, estimate: object) -> dict[str, Any]:
    """Return the settings that change with a PSF, if that is an estimate."""
    if not isinstance(estimate, PsfEstimate):
        return {}
    guessed = estimate.kind not in ("stars", "none") and estimate.confidence < 1
    return {
        "resolution": options.resolution or estimate.resolution,
        "strength": options.strength * estimate.strength,
        "confidence": estimate.confidence if guessed else None,
        "coarseness": round(1 / estimate._scale),
    }


def varying_of(source: object, size: tuple[int, ...]) -> tuple[PsfField | None, str | None]:
    """Return the blur that varies, if a PSF's source has one for this size, and any warning.

    An estimate may have been made on a part of the picture, and its one PSF still holds there.
    """
    if not isinstance(source, PsfEstimate):
        return source if isinstance(source, PsfField) else None, None
    if source.field and source.field.frame not in (None, tuple(size)):
        return None, "the PSF field was estimated on another frame size, so only its centre is used"
    return source.field, None


def as_spec(kind: str, parameters: dict[str, float]) -> str:
    numbers = [f"{value:g}" for value in parameters.values()]
    if "rim" in parameters and numbers[0].isdigit():  # disk:7,2 could have a decimal comma.
        numbers[0] += ".0"
    return f"{kind}:{','.join(numbers)}"
