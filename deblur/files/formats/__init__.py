"""The picture formats: how to know each one, and what it can hold."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePath
from typing import Any, BinaryIO

from deblur.files.formats import bmp, fits, heif, jpeg, npy, ome_zarr, png, raw, tiff, webp
from deblur.files.formats.microscopes import deltavision, leica, nikon, zeiss
from deblur.files.formats.scans import library
from deblur.files.picture import Picture
from deblur.limits import Limits

ICC, RESOLUTION, EXIF, XMP, IPTC = "ICC profile", "resolution", "EXIF", "XMP", "IPTC"
ALPHA, PAGES, NO_DATA = "alpha", "pages", "no-data value"
HEAD = 256
"""How many bytes the signatures need."""


@dataclass(frozen=True)
class Format:
    name: str
    extensions: tuple[str, ...]
    signature: bytes
    read: Callable[[Any, Limits], Picture]
    """It takes an open file, or for a folder its path."""
    write: Callable[[BinaryIO, Picture], list[str] | None] | None = None
    """It may return what it had to drop, in words."""
    holds: tuple[str, ...] = ()
    dtypes: tuple[str, ...] = ()
    """The sample types that it holds, the deepest last; none listed means all."""
    longest_side: int = 2**31 - 1
    library: Callable[[], object] = object
    """Raises if the optional package that it needs is absent."""


_PHOTO, _DEEP = (ICC, EXIF, XMP), ("uint8", "uint16")
# fmt: off
TIFF = Format("TIFF", (".tif", ".tiff", ".btf"), rb"II[*+]\0|MM\0[*+]", tiff.read, tiff.write,
              (*_PHOTO, IPTC, RESOLUTION, ALPHA, PAGES, NO_DATA))
FITS = Format("FITS", (".fits", ".fit", ".fts"), rb"SIMPLE  =", fits.read, fits.write,
              (PAGES, NO_DATA), ("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64",
                                 "int64", "float64", "float32"), library=fits.astropy_fits)
RAW = Format("camera raw", raw.EXTENSIONS, raw.SIGNATURE, raw.read)
ND2 = Format("ND2", (".nd2",), rb"\xda\xce\xbe\x0a", nikon.read)
MICROSCOPES = (
    ND2,
    Format("CZI", (".czi",), rb"ZISRAWFILE", zeiss.read),
    Format("LIF", (".lif",), leica.SIGNATURE, leica.read),
    Format("DeltaVision", (".dv", ".r3d"), deltavision.SIGNATURE, deltavision.read),
)
FORMATS = (
    Format("PNG", (".png",), rb"\x89PNG\r\n\x1a\n", png.read, png.write,
           (*_PHOTO, IPTC, RESOLUTION, ALPHA), _DEEP, 1_000_000),
    Format("JPEG", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", jpeg.read, jpeg.write,
           (*_PHOTO, IPTC, RESOLUTION), ("uint8",), 65_500),
    TIFF,
    Format("BMP", (".bmp",), rb"BM.{12}[\x0c-\x7c]\0\0\0", bmp.read, bmp.write,
           (RESOLUTION, ALPHA), ("uint8",)),
    Format("WebP", (".webp",), rb"RIFF.{4}WEBP", webp.read, webp.write,
           (*_PHOTO, ALPHA), ("uint8",), 16_383),
    Format("AVIF", (".avif",), rb".{4}ftyp(avi[fs]|m[is]f1(.{4}){1,6}avi[fs])", heif.read_avif,
           heif.write_avif, (*_PHOTO, ALPHA), _DEEP, 16_384),
    Format("HEIC", (".heic", ".heif", ".hif"), rb".{4}ftyp(he[iv][cxms]|m[is]f1)", heif.read_heic,
           heif.write_heic, (*_PHOTO, ALPHA), _DEEP, 16_384, heif.pillow_heif),
    Format("NPY", (".npy",), rb"\x93NUMPY", npy.read, npy.write, (ALPHA, PAGES)),
    FITS,
    RAW,
    *MICROSCOPES,
)
ZARR = Format("OME-Zarr", (".ome.zarr", ".zarr"), b"", ome_zarr.read, None, (PAGES,),
              library=partial(library, "zarr", "OME-Zarr"))
"""A folder, which `ome_zarr.write` writes."""
# fmt: on
_GZIP = replace(FITS, extensions=(".fits.gz", ".fit.gz", ".fts.gz"), write=fits.write_gzip)
_VARIANTS = (
    _GZIP,
    replace(FITS, extensions=(".fits.fz", ".fit.fz", ".fz"), write=fits.write_tiled),
    replace(TIFF, extensions=(".ome.tif", ".ome.tiff", ".ome.btf"), write=tiff.write_ome),
    ZARR,
)
BY_NAME = {kind.name: kind for kind in FORMATS}
BY_EXTENSION = {extension: kind for kind in FORMATS + _VARIANTS for extension in kind.extensions}


def split_name(path: PurePath) -> tuple[str, str]:
    """Return the stem and the extension, which may be a double one such as .ome.tif."""
    double = "".join(path.suffixes[-2:])
    extension = double if double.lower() in BY_EXTENSION else path.suffix
    return path.name.removesuffix(extension), extension


def identify(file: BinaryIO) -> Format | None:
    """Return the format of a file, by its content. The file is left at its start."""
    head = file.read(HEAD)
    kind = next((k for k in (RAW, *FORMATS) if re.match(k.signature, head, re.DOTALL)), None)
    file.seek(0)
    if kind is TIFF and raw.in_tiff(file):
        kind = RAW
    elif head.startswith(b"\x1f\x8b") and fits.in_gzip(file):
        kind = _GZIP
    elif head[4:8] == b"jP  " and nikon.in_jpeg_2000(file):
        kind = ND2
    file.seek(0)
    return kind
