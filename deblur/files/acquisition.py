"""What a file states of how a series was recorded: its optics, and its channels' names."""

import re
from typing import Any, NamedTuple

from deblur.files.axes import positive
from deblur.options.typed import MEDIA

TRANSMITTED, MULTIPHOTON, DISK = "transmitted light", "multiphoton", "spinning disk"
Rgb = tuple[int, int, int]

# How makers write each of `MEDIA`. "Silicone oil" is silicone, so the order counts.
_MEDIA_AS_WRITTEN = {
    "silicone": r"sil(icone?)?",
    "oil": r"oil",
    "water": r"water(dipping)?|w|wi",
    "glycerol": r"gly(c|cerol|cerine?)?",
    "air": r"air|dry",
}
_KINDS = {
    MULTIPHOTON: "multiphoton|twophoton|nonlinear",
    TRANSMITTED: "transmitted|brightfield",
    DISK: "spinningdisk",
    "confocal": "confocal|^laserscanningmicroscopy$",
    "widefield": "widefield",
}
_NANOMETRES_FROM = 100
# A physical pinhole sits behind more magnification than the objective's, by a factor that no file
# states. So its size in Airy units is at most what the objective gives, and large ones say nothing.
_LARGEST_PINHOLE = 1.3
_PROJECTED_UNDER = 3.0  # Micrometres. A smaller pinhole is stated at the sample.


class Optics(NamedTuple):
    """Of one channel, in micrometres, with None for what is not stated."""

    kind: str | None = None
    """One of `MICROSCOPES`, or the file's own word for another kind of microscope."""
    na: float | None = None
    immersion_index: float | None = None
    wavelength: float | None = None
    excitation: float | None = None
    pinhole: float | None = None
    """In Airy units."""


class Track(NamedTuple):
    """One channel."""

    name: str = ""
    colour: Rgb | None = None
    optics: Optics = Optics()
    pinhole_size: float | None = None
    """In micrometres, as the file states it."""
    disk: bool = False
    """Whether its confocal microscope has a spinning disk."""


class Lens(NamedTuple):
    na: float | None = None
    immersion_index: float | None = None
    magnification: float | None = None

    @classmethod
    def of(cls, name: Any, na: Any = None, index: Any = None, magnification: Any = None) -> "Lens":
        """Fill in what is not stated from a name such as "Plan-Apochromat 40x/1.3 Oil"."""
        name = str(name or "").replace(",", ".")
        found = re.search(r"(\d+\.?\d*) ?x(?:[ /]*(\d\.\d+))?", name, re.IGNORECASE)
        power, aperture = found.groups() if found else (None, None)
        na, index = positive(na) or positive(aperture), positive(index) or immersion_index(name)
        return cls(na, index, positive(magnification) or positive(power))

    def track(
        self,
        name: Any = "",
        colour: Rgb | None = None,
        kind: str | None = None,
        emission: Any = None,
        excitation: Any = None,
        pinhole_size: Any = None,
        airy_units: Any = None,
    ) -> Track:
        """Describe a channel seen through this lens. Wavelengths are in nanometres or µm."""
        emission, excitation = (as_micrometres(positive(each)) for each in (emission, excitation))
        size, pinhole = positive(pinhole_size), positive(airy_units)
        if size and self.na and emission and not pinhole:
            airy = 1.22 * emission / self.na
            if size < _PROJECTED_UNDER:
                pinhole = size / airy
            elif self.magnification and size / self.magnification <= _LARGEST_PINHOLE * airy:
                pinhole = size / self.magnification / airy
        kind = kind or ("confocal" if size or pinhole else None)
        if kind in (None, "confocal") and emission and (excitation or 0) > 1.2 * emission:
            kind = MULTIPHOTON
        model = "confocal" if kind == DISK else kind
        optics = Optics(model, self.na, self.immersion_index, emission, excitation, pinhole)
        return Track(str(name or ""), colour, optics, size, kind == DISK)


class Acquisition(NamedTuple):
    """One series."""

    name: str = ""
    lens: Lens = Lens()
    tracks: tuple[Track, ...] = ()
    """One for each place on the C axis."""
    interval: float | None = None
    """Between time points, in seconds."""
    place: tuple[float, float] | None = None
    """Its y and x among the file's other series, in micrometres."""
    description: str = ""


def as_micrometres(wavelength: float | None) -> float | None:
    """Take a wavelength with no unit for nanometres if it is too long for light otherwise."""
    return wavelength / 1000 if wavelength and wavelength >= _NANOMETRES_FROM else wavelength


def immersion_index(text: str | None) -> float | None:
    """Return the index of the medium that a text names."""
    for medium, word in _MEDIA_AS_WRITTEN.items():
        if re.search(rf"(?<![a-z])({word})(?![a-z])", text or "", re.IGNORECASE):
            return MEDIA.words[medium]
    return None


def microscope_kind(mode: str | None, illumination: str | None = None) -> str | None:
    """Return a kind for `Lens.track`. Transmitted or non-linear illumination outweighs the mode."""
    word, light = (re.sub(r"[^a-z]", "", (text or "").lower()) for text in (mode, illumination))
    for kind, pattern in _KINDS.items():
        if re.search(pattern, word) or re.search(pattern, light):
            return kind
    return None if word in ("", "other", "unknown") else word[:40]


def hex_colour(text: Any) -> Rgb | None:
    """Read RRGGBB, after any # or alpha."""
    found = re.fullmatch(r"#?(?:[0-9a-f]{2})?([0-9a-f]{6})", str(text).strip(), re.IGNORECASE)
    if not found:
        return None
    red, green, blue = bytes.fromhex(found[1])
    return red, green, blue


def band_middle(start: Any, stop: Any) -> float | None:
    """Return the wavelength that stands for a detector's band."""
    low, high = positive(start), positive(stop)
    return (low + high) / 2 if low and high else None


def exciting_line(lines: list[float], emission: float | None) -> float | None:
    """Of the lasers that were on, return the longest below the emission, or else the shortest."""
    below = [line for line in lines if emission and line < emission]
    return max(below, default=min(lines, default=None))
