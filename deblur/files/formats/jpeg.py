"""JPEG: 8 bits through Pillow, and the deeper and lossless kinds through libjpeg-turbo."""

import struct
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import JpegImagePlugin

from deblur.files import metadata
from deblur.files.formats import pillow
from deblur.files.metadata import exif, iptc
from deblur.files.picture import Page, Picture, Resolution, stated_resolution, widened
from deblur.files.samples import cmyk
from deblur.limits import Limits, RefusalError

LARGEST_SEGMENT = 65_500
"""The most bytes of EXIF, XMP or IPTC that fit."""

_QUALITY = 97
_APP0, _APP1, _APP2, _APP11, _APP13, _COMMENT, _SCAN = 0xE0, 0xE1, 0xE2, 0xEB, 0xED, 0xFE, 0xDA
_LOSSLESS = 0xC3
_FRAMES = (0xC0, 0xC1, 0xC2, _LOSSLESS, 0xC9, 0xCA)
_UNSUPPORTED = {
    **dict.fromkeys((0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF, 0xDE), "hierarchical JPEG"),
    0xCB: "lossless JPEG with arithmetic coding",
    0xF7: "JPEG-LS",
}
_XMP = b"http://ns.adobe.com/xap/1.0/\0"
_NOT_KEPT = {
    (_APP1, b"http://ns.adobe.com/xmp/extension/\0"): "the extended XMP",
    (_APP2, b"MPF\0"): "the file's further pictures (a preview, depth map or HDR gain map)",
    (_APP11, b"JP"): "the content credentials",
}
# Metadata that is read, and segments that describe only how the input was stored.
_USED = (
    b"JFIF\0",
    b"JFXX\0",
    b"Adobe",
    b"Ducky",
    b"ICC_PROFILE\0",
    exif.PREFIX,
    _XMP,
    iptc.PHOTOSHOP,
)
_Segments = list[tuple[int, bytes]]


def _segments(file: BinaryIO) -> _Segments:
    """Return the markers and their contents, up to the pixels."""
    found: _Segments = []
    previous = b""
    while byte := file.read(1):
        if previous == b"\xff" and 0xC0 <= byte[0] < 0xFF and not 0xD0 <= byte[0] <= 0xD9:
            if byte[0] == _SCAN:
                return found
            found.append((byte[0], file.read(max(int.from_bytes(file.read(2)) - 2, 0))))
        previous = byte
    raise EOFError("it ends early")


def _bodies(segments: _Segments, marker: int, prefix: bytes = b"") -> list[bytes]:
    return [
        body[len(prefix) :] for code, body in segments if code == marker and body.startswith(prefix)
    ]


def exif_of(file: BinaryIO) -> bytes | None:
    """Return a JPEG's EXIF block, without decoding its pixels."""
    return next(iter(_bodies(_segments(file), _APP1, exif.PREFIX)), None)


def _resolution(segments: _Segments, block: bytes | None) -> Resolution | None:
    for body in _bodies(segments, _APP0, b"JFIF\0"):
        unit, x, y = struct.unpack_from(">2xBHH", body.ljust(7, b"\0"))
        if unit in (1, 2):
            scale = 1 if unit == 1 else 2.54
            return stated_resolution(x * scale, y * scale)
    return exif.resolution(block)


def _not_kept(segments: _Segments) -> list[str]:
    names = [name for key, name in _NOT_KEPT.items() if _bodies(segments, *key)]
    known = (*_USED, *(prefix for _, prefix in _NOT_KEPT))
    others = {code - _APP0 for code, body in segments if not body.startswith(known)} & set(
        range(16)
    )
    if others:
        names.append(f"the maker's JPEG segments APP{', APP'.join(map(str, sorted(others)))}")
    return names


def read(file: BinaryIO, limits: Limits) -> Picture:
    segments = _segments(file)
    for marker, _ in segments:
        if marker in _UNSUPPORTED:
            raise RefusalError(f"{_UNSUPPORTED[marker]} is not supported; save it as TIFF")
    frames = [(marker, body) for marker, body in segments if marker in _FRAMES]
    if not frames:
        raise EOFError("it has no frame")
    bits, rows, columns = struct.unpack_from(">BHH", frames[0][1])
    limits.check(rows, columns)
    file.seek(0)
    if bits == 8 and frames[0][0] != _LOSSLESS:
        samples = pillow.samples_of(JpegImagePlugin.JpegImageFile(file))
    else:
        data = file.read()
        if b"\xff\xd9" not in data[data.rfind(b"\xff\xda") :]:  # libjpeg would fill in the rest.
            raise EOFError("it ends early")
        samples = imagecodecs.jpeg8_decode(data)
        samples = widened(samples, bits) if bits < 8 else samples
    parts = sorted(_bodies(segments, _APP2, b"ICC_PROFILE\0"))
    profile, notes = b"".join(part[2:] for part in parts) or None, []
    if np.atleast_3d(samples).shape[2] == 4:
        samples, profile, notes = cmyk.to_rgb(samples, profile), None, [cmyk.NOTE]
    block = b"".join(_bodies(segments, _APP1, exif.PREFIX)) or None
    records, dropped = iptc.unwrap(b"".join(_bodies(segments, _APP13, iptc.PHOTOSHOP)))
    comments = _bodies(segments, _COMMENT)
    picture = Picture(
        [Page.split(samples, has_alpha=False)],
        "JPEG",
        profile,
        _resolution(segments, block),
        block,
        comments,
        notes,
        bits=bits if 8 < bits < 16 else None,
        xmp=next(iter(_bodies(segments, _APP1, _XMP)), None),
        iptc=records,
        native_parts=("JPEG comment",) * bool(comments),
        dropped=(*dropped, *_not_kept(segments)),
    )
    return metadata.oriented(picture)


def write(file: BinaryIO, picture: Picture) -> None:
    segments = [(_COMMENT, comment) for comment in picture.native or ()]
    if picture.iptc:
        segments.insert(0, (_APP13, iptc.PHOTOSHOP + iptc.wrap(picture.iptc)))
    extra = b"".join(
        struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body for marker, body in segments
    )
    pillow.save(file, picture, "JPEG", quality=_QUALITY, subsampling=0, extra=extra)
