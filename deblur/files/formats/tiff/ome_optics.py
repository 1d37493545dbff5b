"""Optics, and channels' names and colours, to and from OME-XML."""

import re
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from deblur.files import acquisition
from deblur.files.acquisition import Acquisition, Lens, Track, immersion_index, microscope_kind
from deblur.files.axes import micrometres, positive

_SECONDS = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600}
_MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    acquisition.DISK: "SpinningDiskConfocal",
    acquisition.MULTIPHOTON: "MultiPhotonMicroscopy",
    acquisition.TRANSMITTED: "BrightField",
    "latticelightsheet": "SPIM",
    "structuredillumination": "StructuredIllumination",
    **{mode.lower(): mode for mode in ("SPIM", "STED", "TIRF")},
}
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _track(channel: Element, lens: Lens) -> Track:
    def length(name: str, unit: str) -> float | None:
        return micrometres(channel.get(name), channel.get(f"{name}Unit", unit))

    colour = channel.get("Color", "")
    rgba = f"{int(colour) % 2**32:08x}" if re.fullmatch(r"-?[0-9]{1,10}", colour) else ""
    return lens.track(
        channel.get("Name"),
        acquisition.hex_colour(rgba[:6]),
        microscope_kind(channel.get("AcquisitionMode"), channel.get("IlluminationType")),
        length("EmissionWavelength", "nm"),
        length("ExcitationWavelength", "nm"),
        length("PinholeSize", "µm"),
    )


def _acquisition(image: Element, objectives: list[dict[str, str]]) -> Acquisition:
    settings, pixels = (
        next((each.attrib for each in image.iterfind("{*}" + name)), {})
        for name in ("ObjectiveSettings", "Pixels")
    )
    named = [each for each in objectives if each.get("ID") == settings.get("ID")] or objectives
    objective = named[0] if len(named) == 1 else {}
    index = positive(settings.get("RefractiveIndex")) or immersion_index(settings.get("Medium"))
    index = index or immersion_index(objective.get("Immersion"))
    lens = Lens.of("", objective.get("LensNA"), index, objective.get("NominalMagnification"))
    tracks = tuple(_track(each, lens) for each in image.iterfind("{*}Pixels/{*}Channel"))
    unit = _SECONDS.get(pixels.get("TimeIncrementUnit", "s"), 0)
    interval = (positive(pixels.get("TimeIncrement")) or 0) * unit
    return Acquisition(image.get("Name", ""), lens, tracks, interval or None)


def read(xml: str | bytes) -> tuple[Acquisition, ...]:
    """Return one for each image, or none if the XML is broken."""
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError:
        return ()
    objectives = [each.attrib for each in root.iterfind(".//{*}Objective")]
    return tuple(_acquisition(image, objectives) for image in root.iterfind("{*}Image"))


def _stated(**values: Any) -> dict[str, str]:
    return {
        name: f"{value:.10g}" if isinstance(value, float) else _NOT_XML.sub("", str(value))
        for name, value in values.items()
        if value not in (None, "")
    }


def _channel(track: Track) -> dict[str, str]:
    optics, rgba = track.optics, track.colour and bytes((*track.colour, 255))
    kind = acquisition.DISK if track.disk else optics.kind
    return _stated(
        Name=track.name,
        Color=rgba and int.from_bytes(rgba, signed=True),
        AcquisitionMode=kind and _MODES.get(kind, "Other"),
        EmissionWavelength=optics.wavelength and 1000 * optics.wavelength,
        ExcitationWavelength=optics.excitation and 1000 * optics.excitation,
        PinholeSize=track.pinhole_size,
    )


def _describe(image: Element, stated: Acquisition, lens: int) -> None:
    (pixels,) = image.findall("Pixels")
    image.remove(pixels)
    image.attrib |= _stated(Name=stated.name)
    if stated.description:
        SubElement(image, "Description").text = _NOT_XML.sub("", stated.description)
    if any(stated.lens):
        SubElement(image, "InstrumentRef", ID="Instrument:0")
        settings = _stated(ID=f"Objective:{lens}", RefractiveIndex=stated.lens.immersion_index)
        SubElement(image, "ObjectiveSettings", settings)
    image.append(pixels)
    pixels.attrib |= _stated(TimeIncrement=stated.interval)
    if len(channels := pixels.findall("Channel")) == len(stated.tracks):
        for channel, track in zip(channels, stated.tracks, strict=True):
            channel.attrib |= _channel(track)
    if stated.place:
        place = _stated(PositionY=stated.place[0], PositionX=stated.place[1])
        units = {f"{name}Unit": "µm" for name in place}
        SubElement(pixels, "Plane", place | units, TheZ="0", TheT="0", TheC="0")


def added(xml: str, acquisitions: Sequence[Acquisition]) -> str:
    """Add them to XML that states only the axes and the voxel of each image."""
    root = ElementTree.fromstring(xml)
    root.set("xmlns", root.tag[1:].partition("}")[0])  # ElementTree would give it a prefix.
    for element in root.iter():
        element.tag = element.tag.partition("}")[2]
    lenses = list(dict.fromkeys(each.lens for each in acquisitions))
    for image, stated in zip(root.findall("Image"), acquisitions, strict=False):
        _describe(image, stated, lenses.index(stated.lens))
    if any(map(any, lenses)):
        root.insert(0, instrument := Element("Instrument", ID="Instrument:0"))
        for number, lens in enumerate(lenses):
            objective = _stated(LensNA=lens.na, NominalMagnification=lens.magnification)
            SubElement(instrument, "Objective", objective, ID=f"Objective:{number}")
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True).decode()
