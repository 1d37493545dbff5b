"""What a file's OME or ImageJ metadata says of the microscope."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

from deblur.files.axes import micrometres, positive
from deblur.files.formats.tiff.source import TiffOrigin
from deblur.files.picture import Picture

_IMMERSIONS = {"oil": 1.515, "water": 1.333, "waterdipping": 1.333, "glycerol": 1.47, "air": 1.0}
_NANOMETRES_FROM = 100
# A physical pinhole sits behind more magnification than the objective's, by a factor that no file
# states. So its size in Airy units is at most what the objective gives, and large ones say nothing.
_LARGEST_PINHOLE = 1.3
_PROJECTED_UNDER = 3.0  # Micrometres. A smaller pinhole is stated at the sample.
_KEYS = {
    "na": r"(lens|d?objective)?(na|numericalaperture)",
    "immersion_index": r"(immersion)?(refracti(ve|on)index|ri)|immersionindex|drefractindex1",
    "immersion": r"(objective)?immersion(medium)?",
    "wavelength": r"(emission|em)?wavelength|emission",
    "excitation": r"(excitation|ex)wavelength|excitation",
    "pinhole": r"pinhole(size)?airy",
    "mode": r"acquisitionmode|modality",
}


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


def as_micrometres(wavelength: float | None) -> float | None:
    """Take a wavelength with no unit for nanometres if it is too long for light otherwise."""
    return wavelength / 1000 if wavelength and wavelength >= _NANOMETRES_FROM else wavelength


def _kind(mode: str | None) -> str | None:
    word = re.sub(r"[^a-z]", "", (mode or "").lower())
    if "confocal" in word or word == "laserscanningmicroscopy":
        return "confocal"
    if "widefield" in word:
        return "widefield"
    return None if word in ("", "other", "unknown") else word[:40]


def _immersion(name: str | None) -> float | None:
    return _IMMERSIONS.get((name or "").strip().lower())


def _length(element: ElementTree.Element, name: str, unit: str) -> float | None:
    return micrometres(element.get(name), element.get(f"{name}Unit", unit))


def _from_ome(xml: str, series: int) -> Iterator[Optics]:
    try:
        root = ElementTree.fromstring(xml)
        image = root.findall("{*}Image")[series]
    except (ElementTree.ParseError, IndexError):
        return
    settings = next((each.attrib for each in image.iterfind("{*}ObjectiveSettings")), {})
    objectives = [each.attrib for each in root.iterfind(".//{*}Objective")]
    named = [each for each in objectives if each.get("ID") == settings.get("ID")] or objectives
    objective = named[0] if len(named) == 1 else {}
    na, magnification = (positive(objective.get(key)) for key in ("LensNA", "NominalMagnification"))
    index = positive(settings.get("RefractiveIndex")) or _immersion(objective.get("Immersion"))
    index = index or _immersion(settings.get("Medium"))
    for channel in image.iterfind("{*}Pixels/{*}Channel"):
        wavelength = _length(channel, "EmissionWavelength", "nm")
        size, pinhole = _length(channel, "PinholeSize", "µm"), None
        if size and na and wavelength:
            airy = 1.22 * wavelength / na
            if size < _PROJECTED_UNDER:
                pinhole = size / airy
            elif magnification and size / magnification <= _LARGEST_PINHOLE * airy:
                pinhole = size / magnification / airy
        kind = _kind(channel.get("AcquisitionMode")) or ("confocal" if size else None)
        kind = "transmitted light" if channel.get("IlluminationType") == "Transmitted" else kind
        excitation = _length(channel, "ExcitationWavelength", "nm")
        yield Optics(kind, na, index, wavelength, excitation, pinhole)


def _number(text: str) -> float | None:
    match = re.match(r"\s*(\d+[.,]?\d*(e[-+]?\d+)?)", text, re.ASCII | re.IGNORECASE)
    return positive(match[1].replace(",", ".")) if match else None


def _from_lines(lines: list[str], channel: int, channels: int) -> Optics:
    """Read "key = value" lines. Bio-Formats writes a key as "Path|To|Name #2"."""
    found: dict[str, dict[str, str]] = {name: {} for name in _KEYS}
    for line in lines:
        key, _, value = line.partition("=" if "=" in line else ":")
        path, _, last = key.rpartition("|")
        word = re.sub(r"#\s*\d+|\(.*\)|[^a-z1]", "", last.lower())
        for name, pattern in _KEYS.items():
            # Under a path, a bare wavelength may be a laser's or a filter's.
            if re.fullmatch(pattern, word) and not (path and word == "wavelength"):
                found[name][key.strip()] = value.strip()

    def shared(name: str) -> str:
        values = {_number(value) or value: value for value in found[name].values()}
        return next(iter(values.values())) if len(values) == 1 else ""

    def own(name: str) -> str:
        values = list(found[name].values())
        values = re.split(r"[,;]\s*", values[0].strip("[]()")) if len(values) == 1 else values
        if len(values) == channels:
            return values[channel]
        return shared(name) if channels == 1 < len(found[name]) else ""

    pinhole = _number(own("pinhole") or shared("pinhole"))
    return Optics(
        _kind(own("mode") or shared("mode")) or ("confocal" if pinhole else None),
        _number(shared("na")),
        _number(shared("immersion_index")) or _immersion(shared("immersion")),
        as_micrometres(_number(own("wavelength"))),
        as_micrometres(_number(own("excitation"))),
        pinhole,
    )


def stated_optics(picture: Picture, series: int, channel: int, channels: int) -> Optics:
    """Return what the file says of one of the `channels` of one of its series."""
    source: Any = picture.native
    if not isinstance(source, TiffOrigin):
        return Optics()
    xml, lines = source.ome, []
    if source.imagej:
        info = str(source.imagej.extras.get("Info", ""))
        lines = [*map("=".join, source.imagej.fields.items()), *info.splitlines()]
        if not xml and (embedded := re.search(r"<OME\b.*</OME>", info, re.DOTALL)):
            xml = embedded[0]
    described = list(_from_ome(xml, series)) if xml else []
    first = described[channel] if len(described) == channels else Optics()
    second = _from_lines(lines, channel, channels)
    return Optics._make(one or other for one, other in zip(first, second, strict=True))
