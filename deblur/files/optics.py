"""What a file's metadata says of the microscope."""

import re
from collections import defaultdict

from deblur.files.acquisition import Acquisition, Lens, Optics, immersion_index, microscope_kind
from deblur.files.axes import positive
from deblur.files.formats.tiff import ome_optics
from deblur.files.formats.tiff.source import TiffOrigin
from deblur.files.picture import Picture

_KEYS = {
    "na": r"(lens|d?objective)?(na|numericalaperture)",
    "immersion_index": r"(immersion)?(refracti(ve|on)index|ri)|immersionindex|drefractindex1",
    "medium": r"medium",
    "immersion": r"(objective)?immersion(medium)?",
    "wavelength": r"(emission|em)?wavelength|emission",
    "excitation": r"(excitation|ex)wavelength|excitation",
    "pinhole": r"pinhole(size)?airy",
    "mode": r"acquisitionmode|modality",
    "illumination": r"illuminationtype",
}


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
        # Under a path, a bare wavelength may be a laser's or a filter's, and a mode the scan's.
        if (path and word == "wavelength") or (word == "acquisitionmode" and "Setup" in path):
            continue
        for name, pattern in _KEYS.items():
            if re.fullmatch(pattern, word):
                found[name][key.strip()] = value.strip()

    def shared(name: str) -> str:
        values = {_number(value) or value: value for value in found[name].values()}
        return next(iter(values.values())) if len(values) == 1 else ""

    def own(name: str) -> str:
        """The channel's, from the image's own list, or else from any of the right length."""
        lists = defaultdict(list)
        for key in sorted(found[name], key=lambda key: _number(key.rpartition("#")[2]) or 0):
            lists[key.partition("#")[0].strip()].append(found[name][key])
        values = list(found[name].values())
        values = re.split(r"[,;]\s*", values[0].strip("[]()")) if len(values) == 1 else values
        of_image = [each for key, each in lists.items() if "Image|Channel|" in key]
        others = [each for each in lists.values() if len(each) > 1]
        for each in (*of_image, *others, values):
            if len(each) == channels:
                return each[channel]
        return shared(name) if channels == 1 < len(found[name]) else ""

    media = (immersion_index(shared(name)) for name in ("medium", "immersion"))
    index = _number(shared("immersion_index")) or next(filter(None, media), None)
    track = Lens(_number(shared("na")), index).track(
        kind=microscope_kind(*(own(name) or shared(name) for name in ("mode", "illumination"))),
        emission=_number(own("wavelength")),
        excitation=_number(own("excitation")),
        airy_units=_number(own("pinhole") or shared("pinhole")),
    )
    return track.optics


def stated_optics(picture: Picture, series: int, channel: int, channels: int) -> Optics:
    """Return what the file says of one of the `channels` of one of its series."""
    source, described, lines = picture.native, picture.acquisitions, []
    if isinstance(source, TiffOrigin) and source.imagej:
        info = str(source.imagej.extras.get("Info", ""))
        lines = [*map("=".join, source.imagej.fields.items()), *info.splitlines()]
        if not described and (embedded := re.search(r"<OME\b.*</OME>", info, re.DOTALL)):
            described = ome_optics.read(embedded[0])
    stated = described[series] if series < len(described) else Acquisition()
    first = Optics(None, *stated.lens[:2])
    if len(stated.tracks) == channels:
        first = stated.tracks[channel].optics
    second = _from_lines(lines, channel, channels)
    return Optics._make(one or other for one, other in zip(first, second, strict=True))
