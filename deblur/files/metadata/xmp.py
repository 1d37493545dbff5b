"""An XMP packet, edited as text so that all else in it stays as it was."""

import re

_SIZES = ("tiff:ImageLength", "exif:PixelYDimension"), ("tiff:ImageWidth", "exif:PixelXDimension")
_PREVIEWS = r"\w+:Thumbnails|xmpGImg:image|GImage:\w+"
# These describe data that follows the picture in its file, and that no result has.
_POINTERS = r"xmpNote:HasExtendedXMP|G?Container:Directory|hdrgm:\w+"
_ATTACHMENTS = r"GDepth:\w+|G?Camera:(?:MotionPhoto|MicroVideo)\w*"
_PLACES = r"mwg-rs:Regions|MP:RegionInfo|Iptc4xmpExt:ImageRegion|GPano:\w+"


def _without(packet: bytes, names: str) -> bytes:
    """Remove properties, whether they are written as attributes or as elements."""
    attribute = rf"""\s(?:{names})\s*=\s*(?:"[^"]*"|'[^']*')"""
    element = rf"<({names})(?=[\s/>])[^<>]*?(?:/>|>.*?</\1\s*>)"
    return re.sub(f"{attribute}|{element}".encode(), b"", packet, flags=re.DOTALL)


def with_value(packet: bytes, name: str, value: int) -> bytes:
    """Change an integer property, if the packet has it."""
    pattern = rf"""({name}(?:\s*=\s*["']|>)\s*)\d+""".encode()
    return re.sub(pattern, rb"\g<1>%d" % value, packet)


def orientation(packet: bytes | None) -> int:
    found = re.search(rb"""tiff:Orientation(?:\s*=\s*["']|>)\s*([1-8])\b""", packet or b"")
    return int(found[1]) if found else 1


def made_true(packet: bytes, rows: int, columns: int, cropped: bool) -> tuple[bytes, list[str]]:
    """Return the packet for a result of this size, and what had to go besides previews."""
    for names, size in zip(_SIZES, (rows, columns), strict=True):
        for name in names:
            packet = with_value(packet, name, size)
    packet, dropped = _without(packet, f"{_PREVIEWS}|{_POINTERS}"), []
    losses = {_ATTACHMENTS: "the depth map or video that the XMP describes"}
    if cropped:
        losses[_PLACES] = "the XMP regions, which do not fit a crop"
    for pattern, words in losses.items():
        if (rest := _without(packet, pattern)) != packet:
            packet = rest
            dropped.append(words)
    return packet, dropped
