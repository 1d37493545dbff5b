"""AVIF and HEIC, which share the HEIF container. HEIC needs the optional pillow-heif."""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from types import ModuleType
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from PIL import AvifImagePlugin

from deblur.files import metadata
from deblur.files.formats import pillow
from deblur.files.metadata import exif, icc, xmp
from deblur.files.picture import Page, Picture, Pixels, to_samples, white, widened
from deblur.limits import Limits, RefusalError

_AVIF_BITS, _HEIC_BITS = 12, 10  # The most that are written.
_HEIC_QUALITY = 95
_AVIF_MOST_PIXELS = 16_384**2  # libavif decodes no more.
_HDR = "HDR or unusual colour encoding"
_EXIF_START = re.compile(rb"II\*\0|MM\0\*")
_BY_EXIF = "turned as its EXIF orientation says, though its container states no rotation"
_STALE_XMP = "the XMP's orientation, which is not the picture's"


def _boxes(data: bytes, position: int = 0) -> Iterator[tuple[bytes, bytes]]:
    """Yield each box's name and contents."""
    while position + 8 <= len(data):
        size, name = struct.unpack_from(">I4s", data, position)
        start = position + (16 if size == 1 else 8)
        size = int.from_bytes(data[position + 8 : start]) or size or len(data) - position
        if position + size > len(data) or position + size < start:
            raise EOFError("it ends early")
        yield name, data[start : position + size]
        position += size


def _properties(data: bytes) -> list[tuple[bytes, bytes]]:
    """Return the properties of the primary picture, or of its tiles if it has none of a kind."""
    # Phones append a video or notes, so the boxes after this one are not walked.
    meta = dict(_boxes(next((body for name, body in _boxes(data) if name == b"meta"), b""), 4))
    boxes, primary = dict(_boxes(meta[b"iprp"])), int.from_bytes(meta[b"pitm"][4:])
    every, links, own = list(_boxes(boxes[b"ipco"])), io.BytesIO(boxes[b"ipma"]), []
    version, wide, count = struct.unpack(">B2xBI", links.read(8))
    for _ in range(count):
        item, size = int.from_bytes(links.read(4 if version else 2)), 1 + (wide & 1)
        indices = [int.from_bytes(links.read(size)) for _ in range(links.read(1)[0])]
        if item == primary:  # The top bit marks a property as essential.
            own = [every[i - 1] for index in indices if (i := index % 2 ** (8 * size - 1))]
    return own + every


def _is_turned(data: bytes) -> bool:
    """Whether the container rotates or mirrors the picture. If so, EXIF only repeats that."""
    return any(n == b"imir" or (n == b"irot" and body[0] & 3) for n, body in _properties(data))


def _upright(picture: Picture, by_exif: int, stated: int) -> Picture:
    """Apply an orientation that only EXIF has. XMP's is never applied, and is reset."""
    stale = xmp.orientation(picture.xmp) not in (1, stated)
    picture = replace(
        picture,
        pages=[metadata.upright(page, by_exif) for page in picture.pages],
        notes=[_BY_EXIF] * (by_exif in range(2, 9)),
        dropped=picture.dropped + (_STALE_XMP,) * stale,
    )
    return metadata.turned(picture, 2)


def _with_colours(picture: Picture, primaries: int, curve: int) -> Picture:
    """Give the picture the profile that its colour codes stand for, or else keep the codes."""
    if picture.icc_profile:
        return picture
    profile, whole = icc.from_code_points(primaries, curve)
    if not whole:
        return replace(picture, native=(primaries, curve), native_parts=(_HDR,))
    return replace(picture, icc_profile=profile if picture.pages[0].colour.shape[2] == 3 else None)


def _narrowed(samples: Pixels, bits: int) -> Pixels:
    return to_samples(samples * np.float32((2**bits - 1) / white(samples.dtype)), samples.dtype)


def read_avif(file: BinaryIO, limits: Limits) -> Picture:
    data = file.read()
    if data[8:12] == b"avis" and b"meta" not in dict(_boxes(data)):
        pillow.refuse_animation("AVIF", 2)
    properties = _properties(data)
    first = dict(reversed(properties))
    columns, rows = struct.unpack(">4xII", first[b"ispe"])
    limits.check(rows, columns)
    if rows * columns > _AVIF_MOST_PIXELS:
        raise RefusalError(f"AVIF of more than {_AVIF_MOST_PIXELS:,} pixels is not supported")
    image = AvifImagePlugin.AvifImageFile(io.BytesIO(data))
    pillow.refuse_animation("AVIF", image.n_frames)
    depth = first[b"av1C"][2]
    bits = 8 if not depth & 0x40 else 12 if depth & 0x20 else 10
    samples = widened(imagecodecs.avif_decode(data, index=0), bits)  # Pillow would give 8 bits.
    info = image.info  # Pillow states the container's rotation as the EXIF orientation.
    picture = Picture(
        [Page.split(samples)],
        "AVIF",
        info.get("icc_profile"),
        exif=info.get("exif"),
        xmp=info.get("xmp"),
        dropped=("the HDR gain map",) * (b"tmap" in data[: int.from_bytes(data[:4])]),
    )
    codes = [body[4:8] for name, body in properties if (name, body[:4]) == (b"colr", b"nclx")]
    if codes:
        picture = _with_colours(picture, *struct.unpack(">HH", codes[0]))
    stated, by_exif = exif.take_orientation(picture.exif)[0], 1
    if stated == 1 and picture.exif and (found := _EXIF_START.search(data)):
        stated = by_exif = exif.take_orientation(data[found.start() :])[0]  # Pillow overwrote it.
    return metadata.oriented(_upright(picture, by_exif, stated))


def write_avif(file: BinaryIO, picture: Picture) -> list[str]:
    """Only Pillow's encoder takes metadata, and only imagecodecs' more than 8 bits."""
    samples = picture.pages[0].joined()
    deep, described = samples.dtype == np.uint16, picture.icc_profile or picture.exif or picture.xmp
    if picture.native or (deep and not described):
        primaries, curve = picture.native or (None, None)
        options: dict[str, Any] = {"primaries": primaries, "transfer": curve}
        if deep:
            samples, options["bitspersample"] = _narrowed(samples, _AVIF_BITS), _AVIF_BITS
        file.write(imagecodecs.avif_encode(samples, 100, speed=8, **options))
        return ["the EXIF and XMP, to keep the HDR encoding"] * bool(described)
    picture = replace(picture, pages=[Page.split(_narrowed(samples, 8).astype(np.uint8))])
    subsampling = "4:0:0" if samples.ndim == 2 else "4:4:4"
    pillow.save(file, picture, "AVIF", quality=100, speed=8, subsampling=subsampling)
    return ["the depth beyond 8 bits, to keep the metadata; a .png or .tif keeps both"] * deep


def pillow_heif() -> ModuleType:
    try:
        import pillow_heif
    except ImportError:
        message = "HEIC needs pillow-heif: install deblur with its [camera] extra"
        raise RefusalError(message) from None
    return pillow_heif


def read_heic(file: BinaryIO, limits: Limits) -> Picture:
    library, data = pillow_heif(), file.read()
    if data[8:12] in (b"msf1", b"hevc") and b"meta" not in dict(_boxes(data)):
        pillow.refuse_animation("HEIC", 2)
    images = library.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    image = images[images.primary_index]
    limits.check(image.size[1], image.size[0])
    info = image.info
    page = Page.split(widened(np.array(image)[:, : image.size[0]], info["bit_depth"]))
    if image.premultiplied_alpha:
        page = page.unmultiplied()
    others = {
        "the file's other pictures": len(images) > 1,
        "the depth map": info.get("depth_images"),
        "the auxiliary pictures, such as an HDR gain map": info.get("aux"),
    }
    orientation, block = exif.take_orientation(info.get("exif"))
    picture = Picture(
        [page],
        "HEIC",
        info.get("icc_profile") or None,
        exif=block,
        xmp=info.get("xmp"),
        dropped=tuple(name for name, present in others.items() if present),
    )
    if codes := info.get("nclx_profile"):
        picture = _with_colours(
            picture, codes["color_primaries"], codes["transfer_characteristics"]
        )
    by_container = _is_turned(data)  # libheif has turned those pixels.
    stated = xmp.orientation(picture.xmp) if by_container and orientation == 1 else orientation
    return _upright(picture, 1 if by_container else orientation, stated)


def write_heic(file: BinaryIO, picture: Picture) -> list[str]:
    stale = xmp.orientation(picture.xmp) != 1
    picture = metadata.turned(picture, 2)  # The encoder would rotate the result as XMP says.
    page = picture.pages[0]
    if page.alpha is not None:
        page = Page(np.broadcast_to(page.colour, (*page.alpha.shape, 3)), page.alpha)
    samples = page.joined()
    mode = "L" if samples.ndim == 2 else "RGBA"[: samples.shape[2]]
    if samples.dtype == np.uint16:
        samples, mode = _narrowed(samples, _HEIC_BITS), f"{mode};{_HEIC_BITS}"
    options: dict[str, Any] = {"quality": _HEIC_QUALITY, "chroma": 444, "xmp": picture.xmp}
    options["exif"] = picture.exif and exif.PREFIX + picture.exif
    if picture.icc_profile:
        options["icc_profile"] = picture.icc_profile
    if picture.native:
        options["color_primaries"], options["transfer_characteristics"] = picture.native
    encoded = io.BytesIO()
    pillow_heif().encode(mode, samples.shape[1::-1], samples.tobytes(), encoded, **options)
    file.write(encoded.getbuffer())
    return [_STALE_XMP] * stale
