"""What the page offers. The choices come from the product's tables; only labels are added."""

from typing import Any, NamedTuple, get_args

from deblur.files import formats
from deblur.options.files import SampleType
from deblur.options.solver import NoiseModel, Quality
from deblur.view import uploads


class Slider(NamedTuple):
    """The range is the slider's alone: a typed number may lie beyond it."""

    name: str
    label: str
    unit: str
    value: float
    least: float
    most: float
    step: float
    logarithmic: bool = True


class Field(NamedTuple):
    """An option that is left to the file, or to its default, while it is blank."""

    name: str
    label: str
    unit: str = ""
    per_channel: bool = False


class Kind(NamedTuple):
    """A way to a PSF. The sliders are a SPEC's numbers, in order."""

    label: str
    hint: str
    sliders: tuple[Slider, ...] = ()
    estimated: bool = False
    fields: tuple[Field, ...] = ()
    stacks_only: bool = False


_OPTICS = (
    Field("na", "NA"),
    Field("immersion_index", "Immersion index"),
    Field("wavelength", "Emission", "µm", per_channel=True),
    Field("pixel", "Pixel", "µm"),
    Field("z_step", "Z step", "µm"),
    Field("sample_index", "Sample index"),
    Field("depth", "Depth", "µm"),
)
_CONFOCAL = (
    Field("pinhole", "Pinhole", "AU", per_channel=True),
    Field("excitation", "Excitation", "µm", per_channel=True),
)
_OPTICS_HINT = "A blank field is left to the file."
KINDS = {
    "auto": Kind("Find it automatically", "", estimated=True),
    "estimate": Kind("Estimate it, ignoring the optics", "", estimated=True, stacks_only=True),
    "gaussian": Kind(
        "Soft (Gaussian)",
        "A point of light looks like a soft blob.",
        (Slider("sigma", "Sigma", "px", 1.5, 0.3, 12, 0.01),),
    ),
    "disk": Kind(
        "Out of focus (disk)",
        "A point of light looks like a disk, which may have a bright rim.",
        (
            Slider("radius", "Radius", "px", 3, 0.6, 40, 0.01),
            Slider("rim", "Rim", "", 0, -0.7, 4, 0.1, logarithmic=False),
        ),
    ),
    "defocus": Kind(
        "Focus varies with depth", "The soft parts are sharpened, and the rest is kept."
    ),
    "motion": Kind(
        "Straight motion",
        "A point of light looks like a line.",
        (
            Slider("length", "Length", "px", 10, 2, 150, 0.1),
            Slider("angle", "Angle", "°", 0, 0, 180, 0.5, logarithmic=False),
        ),
    ),
    "moffat": Kind(
        "Seeing (Moffat)",
        "A star through the air. Low beta, wide wings.",
        (
            Slider("fwhm", "FWHM", "px", 3, 1, 20, 0.01),
            Slider("beta", "Beta", "", 3, 1.5, 10, 0.01),
        ),
    ),
    "airy": Kind(
        "Diffraction (Airy)",
        "The radius is that of the first dark ring.",
        (Slider("radius", "Radius", "px", 3, 1, 20, 0.01),),
    ),
    "widefield": Kind("Widefield microscope", _OPTICS_HINT, fields=_OPTICS),
    "confocal": Kind("Confocal microscope", _OPTICS_HINT, fields=_OPTICS + _CONFOCAL),
    "file": Kind("From a PSF file", "A bead, a star, a saved kernel, or a field."),
}
STRENGTH = Slider("strength", "Strength", "", 1, 0.25, 4, 0.01)
EXTENSIONS = {kind.extensions[0]: kind.name for kind in formats.FORMATS if kind.write}


def _described(kind: Kind) -> dict[str, Any]:
    return kind._asdict() | {
        "sliders": [slider._asdict() for slider in kind.sliders],
        "fields": [field._asdict() for field in kind.fields],
    }


def describe() -> dict[str, Any]:
    return {
        "kinds": {name: _described(kind) for name, kind in KINDS.items()},
        "strength": STRENGTH._asdict(),
        "quality": get_args(Quality),
        "noise_model": [name for name in get_args(NoiseModel) if name != "poisson"],
        "dtype": get_args(SampleType),
        "extensions": EXTENSIONS,
        "formats": list(formats.BY_NAME),
        "max_upload": uploads.MAX_UPLOAD,
    }
