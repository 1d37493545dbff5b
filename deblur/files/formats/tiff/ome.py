"""OME-XML. A result describes its own planes and no others, so it never points at an input."""

import itertools
import math
import uuid
import zlib
from contextlib import suppress
from typing import Any, NamedTuple
from xml.dom import minidom
from xml.parsers.expat import ExpatError

import numpy as np
import tifffile

from deblur.files.axes import LENGTH, Series, Spacing, flat_spacing, micrometres
from deblur.files.formats.tiff import ome_optics
from deblur.files.picture import Picture

_TYPES = {"float32": "float", "float64": "double"}
_Place = tuple[int, ...]  # A plane's index along each axis, the slowest first.


class Ome(NamedTuple):
    xml: str
    """With the images and planes of this file alone, in the order of `pages`."""
    pages: list[int]
    """The file's pages in the order of the series; those that no image claims come last."""
    series: tuple[Series, ...]
    whole: bool
    """Whether the file held all that its XML described."""


def _all(parent: Any, name: str) -> list[Any]:
    return list(parent.getElementsByTagNameNS("*", name))


def _remove(*elements: Any) -> None:
    for element in elements:
        element.parentNode.removeChild(element)


def _number(element: Any, name: str, default: int = 0) -> int:
    return int(element.getAttribute(name) or default)


def _text(element: Any) -> str:
    return "".join(node.data for node in element.childNodes).strip()


def _sizes(pixels: Any) -> dict[str, int]:
    """Return how many planes lie along each axis, the slowest first."""
    sizes = {
        a: _number(pixels, f"Size{a}", 1) for a in pixels.getAttribute("DimensionOrder")[:1:-1]
    }
    samples = [_number(channel, "SamplesPerPixel", 1) for channel in _all(pixels, "Channel")]
    sizes["C"] = max(sizes["C"] // max(samples, default=1), 1)
    return sizes


def _own_planes(pixels: Any, others: set[str], first: int, pages: int) -> dict[_Place, int]:
    """Return the page of each plane that is in this file."""
    sizes, planes = _sizes(pixels), {}
    shape, total = tuple(sizes.values()), math.prod(sizes.values())
    blocks = _all(pixels, "TiffData")
    runs = [] if blocks else [(0, first, total)]
    for block in blocks:
        if not any(_text(link) in others for link in _all(block, "UUID")):
            start = int(np.ravel_multi_index([_number(block, f"First{a}") for a in sizes], shape))
            count = _number(block, "NumPlanes", 1 if block.hasAttribute("IFD") else total)
            runs.append((start, _number(block, "IFD"), _number(block, "PlaneCount", count)))
    for start, page, count in runs:
        for step in range(min(count, total - start, pages - page)):
            planes[tuple(map(int, np.unravel_index(start + step, shape)))] = page + step
    return planes


def _other_files(root: Any, file_name: str) -> set[str]:
    """Return the UUIDs of the set's other files."""
    names = {_text(link): link.getAttribute("FileName") for link in _all(root, "UUID")}
    if own := root.getAttribute("UUID"):
        return names.keys() - {own} if own in names or len(names) > 1 else set()
    return {key for key, name in names.items() if name != file_name and len(names) > 1}


def _narrow(pixels: Any, places: list[_Place]) -> list[_Place]:
    """Cut each axis down to the indices in use, and return the planes' new places."""
    sizes = _sizes(pixels)
    kept = {
        axis: {old: new for new, old in enumerate(sorted(set(indices)))}
        for axis, indices in zip(sizes, zip(*places, strict=True), strict=True)
    }
    for axis, indices in kept.items():
        samples = _number(pixels, f"Size{axis}", 1) // sizes[axis]
        pixels.setAttribute(f"Size{axis}", str(len(indices) * samples))
    _remove(*(channel for c, channel in enumerate(_all(pixels, "Channel")) if c not in kept["C"]))
    for plane in _all(pixels, "Plane"):
        if all(_number(plane, f"The{axis}") in kept[axis] for axis in kept):
            for axis, indices in kept.items():
                plane.setAttribute(f"The{axis}", str(indices[_number(plane, f"The{axis}")]))
        else:
            _remove(plane)
    for axis, step in ("Z", "PhysicalSizeZ"), ("T", "TimeIncrement"):
        strides = set(np.diff(list(kept[axis])).tolist())
        if strides - {1} and pixels.hasAttribute(step):
            if len(strides) == 1:
                pixels.setAttribute(step, str(float(pixels.getAttribute(step)) * strides.pop()))
            else:
                pixels.removeAttribute(step)
    return [tuple(kept[a][i] for a, i in zip(kept, place, strict=True)) for place in places]


def _locate(pixels: Any, places: list[_Place], first: int) -> None:
    """State that these planes are this file's pages from `first` on."""
    _remove(*_all(pixels, "TiffData"), *_all(pixels, "MetadataOnly"), *_all(pixels, "BinData"))
    sizes, following = _sizes(pixels), next(iter(_all(pixels, "Plane")), None)
    complete = len(places) == math.prod(sizes.values())
    for page, place in enumerate(places[:1] if complete else places, first):
        name = pixels.tagName.replace("Pixels", "TiffData")
        block = pixels.ownerDocument.createElementNS(pixels.namespaceURI, name)
        for axis, index in zip(sizes, place, strict=True):
            block.setAttribute(f"First{axis}", str(index))
        block.setAttribute("IFD", str(page))
        block.setAttribute("PlaneCount", str(len(places) if complete else 1))
        pixels.insertBefore(block, following)


def _spacing(pixels: Any) -> Spacing:
    z, y, x = (
        micrometres(pixels.getAttribute(name), pixels.getAttribute(f"{name}Unit") or LENGTH)
        for name in ("PhysicalSizeZ", "PhysicalSizeY", "PhysicalSizeX")
    )
    return flat_spacing(y or x, x)._replace(z=z)


def _phases(image: Any) -> int:
    """Return how many phases, angles or the like an image's Z counts at each depth."""
    linked = {link.getAttribute("ID") for link in _all(image, "AnnotationRef")}
    for note in _all(image.ownerDocument, "XMLAnnotation"):
        for modulo in _all(note, "ModuloAlongZ") * (note.getAttribute("ID") in linked):
            start, end, step = (modulo.getAttribute(name) for name in ("Start", "End", "Step"))
            with suppress(ValueError, ArithmeticError):
                labels = len(_all(modulo, "Label"))
                return labels or round((float(end) - float(start)) / float(step or 1)) + 1
    return 1


def _with_phases(run: Series, phases: int) -> Series:
    at = run.axes.find("Z")
    if at < 0 or phases < 2 or run.shape[at] % phases:
        return run
    deep = run.shape[at] > phases
    shape = *run.shape[:at], *(run.shape[at] // phases,) * deep, phases, *run.shape[at + 1 :]
    return run._replace(axes=run.axes.replace("Z", "Z" * deep + "P"), shape=shape)


def _swap(element: Any, one: str, other: str) -> None:
    values = element.getAttribute(other), element.getAttribute(one)
    for name, value in zip((one, other), values, strict=True):
        element.setAttribute(name, value)
        if not value:
            element.removeAttribute(name)


def _read(root: Any, pages: int, file_name: str, transposed: bool) -> Ome | None:
    others, whole = _other_files(root, file_name), True
    order: list[int] = []
    series = []
    for image in _all(root, "Image"):
        (pixels,) = _all(image, "Pixels")
        planes = _own_planes(pixels, others, len(order), pages)
        whole &= len(planes) == math.prod(_sizes(pixels).values())
        if not planes:
            links, name = _all(root, "ImageRef"), image.getAttribute("ID")
            _remove(image, *(link for link in links if link.getAttribute("ID") == name))
            continue
        if transposed:
            _swap(pixels, "PhysicalSizeX", "PhysicalSizeY")
            _swap(pixels, "PhysicalSizeXUnit", "PhysicalSizeYUnit")
        _locate(pixels, _narrow(pixels, sorted(planes)), len(order))
        order += [planes[place] for place in sorted(planes)]
        sizes = _sizes(pixels)
        sizes = sizes if math.prod(sizes.values()) == len(planes) else {"I": len(planes)}
        run = Series.of("".join(sizes), tuple(sizes.values()), _spacing(pixels))
        series.append(_with_phases(run, _phases(image)))
    if not order or len(set(order)) < len(order):
        return None
    unclaimed = sorted(set(range(pages)) - set(order))
    series += [Series()] * len(unclaimed)
    return Ome(root.ownerDocument.toxml(), order + unclaimed, tuple(series), whole)


def read(xml: bytes, pages: int, file_name: str, transposed: bool) -> Ome | None:
    """Return None if the XML is broken, or leaves the description to another file."""
    try:
        return _read(minidom.parseString(xml).documentElement, pages, file_name, transposed)
    except (ExpatError, ValueError, KeyError, ZeroDivisionError):
        return None


def _identifier(picture: Picture, text: str) -> str:
    """A result is another file, with a UUID of its own. Equal runs give equal ones."""
    sums = [zlib.crc32(page.joined().data) for page in picture.pages]
    return uuid.uuid5(uuid.NAMESPACE_OID, f"{sums}{text}").urn


def _restate(pixels: Any, size: tuple[int, ...], dtype: np.dtype[Any], depth: int | None) -> None:
    stated = {"SizeY": size[0], "SizeX": size[1], "Type": _TYPES.get(dtype.name, dtype.name)}
    # Sharpened peaks may outgrow the camera's bits.
    bits = {"SignificantBits": depth or 8 * dtype.itemsize, "BigEndian": "false"}
    stated |= {name: value for name, value in bits.items() if pixels.hasAttribute(name)}
    for name, value in stated.items():
        pixels.setAttribute(name, str(value))


def _finished(document: Any, cropped: bool) -> tuple[str, list[str]]:
    _remove(*_all(document, "HashSHA1"))
    dropped = []
    if cropped and (regions := _all(document, "ROI")):
        _remove(*regions, *_all(document, "ROIRef"))
        dropped.append("the OME regions of interest, which do not fit a crop")
    return document.toxml("UTF-8").decode(), dropped


def written(xml: str, picture: Picture) -> tuple[str, list[str]]:
    """Return the XML for a result, and what could not be kept."""
    root: Any = minidom.parseString(xml).documentElement
    root.setAttribute("UUID", _identifier(picture, xml))
    for pixels in _all(root, "Pixels"):
        colour = picture.pages[_number(_all(pixels, "TiffData")[0], "IFD")].colour
        _restate(pixels, colour.shape, colour.dtype, picture.bits)
    return _finished(root.ownerDocument, picture.origin is not None)


def restated(xml: bytes, arrays: list[Any], cropped: bool) -> tuple[str, list[str]]:
    """Likewise for XML beside its images, given the size and the type of each."""
    document = minidom.parseString(xml)
    for pixels, (size, dtype) in zip(_all(document, "Pixels"), arrays, strict=False):
        _restate(pixels, size, dtype, None)
    return _finished(document, cropped)


def describe(picture: Picture, planar: bool) -> str:
    """Write OME-XML for a picture that came without: its axes, spacing and optics."""
    xml = tifffile.OmeXml(UUID=_identifier(picture, ""), Creator="deblur")
    for run, pages in zip(picture.series, picture.runs(), strict=True):
        stated: dict[str, Any] = {
            f"PhysicalSize{axis}": step
            for axis, step in zip("ZYX", run.spacing.steps(3), strict=True)
            if step and run.spacing.unit == LENGTH
        }
        kinds = itertools.groupby(
            pages, lambda p: (p.colour.shape, p.colour.dtype, p.alpha is None)
        )
        for (shape, dtype, opaque), alike in kinds:
            count, samples = len(list(alike)), shape[2] + (not opaque)
            axes, sizes = run.axes, run.shape
            if count < len(pages) or "I" in axes:  # OME has no unnamed axis.
                axes, sizes = "Z", (count,)
            separate, together = (samples, 1) if planar else (1, samples)
            page = (separate,) * (separate > 1) + shape[:2] + (together,) * (together > 1)
            axes += "S" * (separate > 1) + "YX" + "S" * (together > 1)
            stored = (count, separate, 1, shape[0], shape[1], together)
            xml.addimage(dtype, (*sizes, *page), stored, axes=axes, **stated)
    text = str(xml.tostring(declaration=True))
    return ome_optics.added(text, picture.acquisitions) if picture.acquisitions else text
