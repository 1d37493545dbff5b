"""Camera raw files, developed by LibRaw through the optional rawpy."""

import io
import struct
from contextlib import suppress
from pathlib import PurePath
from types import ModuleType
from typing import Any, BinaryIO

import numpy as np
import tifffile
from PIL import Image

from deblur.files import metadata
from deblur.files.formats import dng, jpeg
from deblur.files.formats.tiff import exif as tiff_exif
from deblur.files.metadata import exif, icc
from deblur.files.picture import Page, Picture
from deblur.files.samples.sensor import clipping_share
from deblur.imaging.arrays import srgb
from deblur.limits import Limits, RefusalError

EXTENSIONS = (
    *(".dng", ".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dcr", ".erf", ".fff", ".iiq", ".kdc"),
    *(".mef", ".mos", ".mrw", ".nef", ".nrw", ".orf", ".pef", ".raf", ".rw2", ".rwl", ".sr2"),
    *(".srf", ".srw", ".x3f"),
)
SIGNATURE = (
    rb"II\*\0.{4}(CR\x02|IIII)|IIR[OS]|MMOR|IIU\0|II\x1a\0\0\0HEAPCCDR|FUJIFILMCCD-RAW|\0MRM|FOVb"
    rb"|.{4}ftypcrx "
)
NOTE = "developed to linear light with the camera's white balance; the result is sRGB"

_MAKE, _XMP = 271, 700
_EXIF_DIRECTORY, _GPS_DIRECTORY = 34665, 34853
_NOT_CARRIED = (37500, 41730)  # The maker's note, whose offsets would break, and the mosaic.
_CR3_HEAD = 2**20
_ORIENTATIONS = 1, 2, 4, 3, 5, 8, 6, 7  # EXIF's, for each of LibRaw's flips.


def in_tiff(file: BinaryIO) -> bool:
    """Whether a TIFF file is a camera's raw file, as most makers' are."""
    named = PurePath(str(getattr(file, "name", ""))).suffix.lower() in EXTENSIONS
    with suppress(Exception), tifffile.TiffFile(file, name="picture.tif") as tiff:
        first: Any = tiff.pages.first
        if first.is_dng or _MAKE not in first.tags:
            return bool(first.is_dng)
        pages = first, *(first.pages or ())
        return named or any(page.photometric in dng.SENSOR_DATA for page in pages)
    return False  # The TIFF reader names the damage.


def _rawpy() -> ModuleType:
    try:
        import rawpy
    except ImportError:
        message = "camera raw needs rawpy: install deblur with its [camera] extra"
        raise RefusalError(message) from None
    return rawpy


def _cr3_exif(head: bytes) -> bytes | None:
    """Canon's CR3 keeps each EXIF directory as a TIFF structure in a box of its own."""
    found = {}
    for pointer, box in (0, b"CMT1"), (_EXIF_DIRECTORY, b"CMT2"), (_GPS_DIRECTORY, b"CMT4"):
        if (at := head.find(box + b"II*\0")) >= 4:
            directory = Image.Exif()
            directory.load(head[at + 4 : at - 4 + int.from_bytes(head[at - 4 : at])])
            found[pointer] = dict(directory)
    return tiff_exif.block(found.pop(0, {}), {key: tags for key, tags in found.items() if tags})


def _exif(data: bytes, raw: Any) -> bytes | None:
    """Take EXIF from the file's own directories, or else from its JPEG preview."""
    block = None
    with suppress(*tiff_exif.DAMAGE):
        if data[4:12] == b"ftypcrx ":
            block = _cr3_exif(data[:_CR3_HEAD])
        elif order := {b"II": "<", b"MM": ">"}.get(data[:2]):
            (first,) = struct.unpack_from(order + "I", data, 4)
            block = tiff_exif.extract(io.BytesIO(data), first, order, bigtiff=False)
    with suppress(_rawpy().LibRawError, EOFError, TypeError, ValueError):
        block = block or jpeg.exif_of(io.BytesIO(raw.extract_thumb().data))
    return block and tiff_exif.without(exif.take_orientation(block)[1], _NOT_CARRIED)


def _xmp(data: bytes) -> bytes | None:
    with suppress(Exception), tifffile.TiffFile(io.BytesIO(data)) as tiff:
        return bytes(tiff.pages.first.tags[_XMP].value)
    return None


def _level(raw: Any, corrections: dng.Corrections) -> None:
    """Even out the shading, and put white where the sensor clips, in LibRaw's own counts.

    A highlight that clips below white turns pink under the white balance. LibRaw's remedy also
    brightens pictures in which nothing clips, and misses sensors that clip early.
    """
    counts, sizes = np.atleast_3d(raw.raw_image), raw.sizes
    mosaic = counts.shape[2] == 1
    colours = raw.raw_colors[..., np.newaxis] if mosaic else np.arange(counts.shape[2], dtype="u1")
    colours = np.broadcast_to(colours % 4, counts.shape)
    blacks, white = np.array(raw.black_level_per_channel, np.float32), raw.white_level
    seen = np.s_[sizes.top_margin :, sizes.left_margin :]
    share = min(
        clipping_share(counts[seen][colours[seen] == colour], float(black), white)
        for colour, black in enumerate(blacks)
    )
    if share < 1 or corrections.shading:
        gain = corrections.gain(np.where(colours == 3, 1, colours)) / share  # 3 is a second green.
        black = blacks[colours]
        counts[:] = np.rint(black + (counts - black) * gain).clip(0, white)


def _range(raw: Any) -> int | None:
    """LibRaw takes only the lowest black off white, so a linear DNG's green never reaches it."""
    blacks = raw.black_level_per_channel
    return int(raw.white_level - max(blacks)) if min(blacks) < max(blacks) else None


def read(file: BinaryIO, limits: Limits) -> Picture:
    rawpy, data = _rawpy(), file.read()
    corrections = dng.Corrections.of(data)
    try:
        with rawpy.RawPy() as raw:
            raw.open_buffer(io.BytesIO(data))
            limits.check(raw.sizes.height, raw.sizes.width)
            raw.unpack()
            _level(raw, corrections)
            sizes = raw.sizes
            # LibRaw never sharpens, and denoises only on request.
            light = raw.postprocess(
                gamma=(1, 1),
                output_bps=16,
                output_color=rawpy.ColorSpace.sRGB,
                use_camera_wb=True,
                no_auto_bright=True,
                adjust_maximum_thr=0,
                user_flip=0,
                user_sat=_range(raw),
            )
            block = _exif(data, raw)
    except rawpy.LibRawFileUnsupportedError:
        message = "LibRaw does not support this camera's raw mosaic; develop it to a 16-bit TIFF"
        raise RefusalError(message) from None
    # On the sRGB curve, 16 bits still hold the light to within 2 parts in 100,000.
    curve = np.rint(srgb.from_linear(np.linspace(0, 1, 2**16)) * 65535).astype(np.uint16)
    kept = corrections.cropped(np.atleast_3d(light), sizes)
    page = metadata.upright(Page(curve[kept]), _ORIENTATIONS[sizes.flip % 8])
    done = {"gain map": corrections.shading, "default crop": kept.size < light.size}
    notes = [NOTE, *(f"applied the DNG's {name}" for name, applied in done.items() if applied)]
    profile = icc.srgb_profile() if page.colour.shape[2] == 3 else None
    picture = Picture(
        [page],
        "camera raw",
        profile,
        exif=block,
        notes=notes,
        linear=True,
        xmp=_xmp(data),
        dropped=corrections.dropped,
    )
    return metadata.turned(picture, 2)
