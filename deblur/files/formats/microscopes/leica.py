"""Leica's LIF."""

from typing import Any, BinaryIO
from xml.etree.ElementTree import Element

from deblur.files.acquisition import Acquisition, hex_colour
from deblur.files.axes import Spacing, micrometres, positive
from deblur.files.formats.microscopes import leica_optics
from deblur.files.formats.scans import Scan, assembled, check_sizes, library
from deblur.files.picture import Picture
from deblur.limits import Limits

SIGNATURE = rb"p\0\0\0.{4}\*.{4}<\0L\0M\0S\0"

_DESCRIPTION = "Data/Image/ImageDescription"
_COLOURS = {
    **{"red": "ff0000", "green": "00ff00", "blue": "0000ff", "gray": "ffffff"},
    **{"cyan": "00ffff", "magenta": "ff00ff", "yellow": "ffff00"},
}


def _step(element: Element, axis: int) -> tuple[float | None, str | None]:
    """Return it with its unit. A length runs from the first sample to the last, in either sense."""
    for each in element.iterfind(f"{_DESCRIPTION}/Dimensions/*[@DimID='{axis}']"):
        if (count := int(each.attrib["NumberOfElements"])) > 1:
            return positive(abs(float(each.attrib["Length"])) / (count - 1)), each.get("Unit")
    return None, None


def _scan(image: Any) -> Scan:
    element = image.xml_element
    x, y, z = (micrometres(*_step(element, axis)) for axis in (1, 2, 3))
    interval, unit = _step(element, 4)
    channels = element.findall(f"{_DESCRIPTION}/Channels/ChannelDescription")
    channels.sort(key=lambda each: int(each.get("BytesInc", 0)))
    channels = channels[:: image.sizes.get("S", 1)]
    lens, tracks = leica_optics.read(element.findall("Data/Image/Attachment"), len(channels))
    if "S" not in image.sizes:
        colours = (hex_colour(_COLOURS.get(each.get("LUTName", "").lower())) for each in channels)
        tracks = [each._replace(colour=c) for each, c in zip(tracks, colours, strict=True)]
    stated = Acquisition(image.name, lens, tuple(tracks), interval if unit == "s" else None)
    tiles = element.iterfind("Data/Image/Attachment[@Name='TileScanInfo']/Tile[@PosX][@PosY]")
    places = [(1e6 * float(t.attrib["PosY"]), 1e6 * float(t.attrib["PosX"])) for t in tiles]
    return Scan(image.asarray(), image.dims, Spacing(z, y, x), stated, places)


def read(file: BinaryIO, limits: Limits) -> Picture:
    liffile = library("liffile", "LIF")
    with liffile.LifFile(file) as lif:
        images, dropped = [], []
        for element in lif.xml_element.iter("Element"):  # `lif.images` omits namesakes.
            name = element.get("Name", "")
            if element.find("Data/SingleMoleculeDetection") is not None:
                dropped.append(f"the photons' arrival times in {name!r}")
            elif (
                element.find(_DESCRIPTION) is not None and element.find("Memory[@Size='0']") is None
            ):
                images.append(liffile.LifImage(lif, element, name))
        check_sizes(limits, (image.sizes for image in images))
        try:
            return assembled("LIF", map(_scan, images), dropped)
        except KeyError as error:
            raise EOFError(f"{error} is missing") from error
