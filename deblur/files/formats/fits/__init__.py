"""FITS, through the optional astropy. Rows stay in the order in which they are stored."""

import gzip
import io
import math
from typing import Any, BinaryIO, NamedTuple, cast

import numpy as np

from deblur._quiet import ignoring_warnings
from deblur.files.formats.fits import cards
from deblur.files.formats.fits.units import BLOCK, Unit, astropy_fits, scan
from deblur.files.picture import Page, Picture, Pixels
from deblur.limits import Limits, RefusalError

__all__ = ["astropy_fits", "in_gzip", "read", "write", "write_gzip", "write_tiled"]

# Cards that describe the stored numbers, and no longer hold after a restoration.
_STALE = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")
_GZIP = b"\x1f\x8b"
_BYTES_FOR_EACH_PIXEL = 32  # With the limit on pixels, this bounds the units that are copied.
_PIECE = 2**24


class _FitsOrigin(NamedTuple):
    """The input's bytes before and after the picture's unit, and how that unit was."""

    before: bytes
    after: bytes
    header: Any
    stated: Any
    """The header with the cards that it inherits."""
    stack: tuple[int, ...]
    tiled: bool
    summed: bool


def in_gzip(file: BinaryIO) -> bool:
    """Whether a gzip file holds FITS."""
    try:
        return gzip.GzipFile(fileobj=file).read(9) == b"SIMPLE  ="
    except Exception:  # Too damaged to tell, so the name decides.
        return ".f" in str(getattr(file, "name", ""))[-8:].lower()


def _take(stream: BinaryIO, start: int, end: float) -> bytes:
    """Read up to `end`, in pieces, since a header may claim more than the file holds."""
    pieces, position = [], stream.seek(start)
    while piece := stream.read(int(min(_PIECE, end - position))):
        pieces.append(piece)
        position += len(piece)
    return b"".join(pieces)


def _choose(stream: BinaryIO, limits: Limits, name: str | None) -> tuple[Unit, list[Unit]]:
    """Return the picture's unit, and all units."""
    chosen, units = None, []
    for unit in scan(stream):
        units.append(unit)
        if not chosen and (unit.is_called(name) if name else len(unit.shape) >= 2):
            if len(unit.shape) < 2:
                raise RefusalError(f"HDU {name} holds no image")
            limits.check(unit.shape[-2], unit.shape[-1], math.prod(unit.shape[:-2]))
            chosen = unit
        if unit.end > max(limits.pixels * _BYTES_FOR_EACH_PIXEL, 2**30):
            raise RefusalError(f"its HDUs take over {unit.end:,} bytes; raise --max-pixels")
    if not chosen:
        raise RefusalError(f"it has no HDU {name}" if name else "it holds no image")
    return chosen, units


def _decode(unit: Unit, stream: BinaryIO) -> tuple[Pixels, Any]:
    """Return the stored numbers, and the header that they would have uncompressed."""
    data = _take(stream, unit.start if unit.compressed else unit.data_start, unit.end)
    if len(data) < unit.size:
        raise EOFError("it ends early")
    if not unit.compressed:
        bits = unit.header["BITPIX"]
        dtype = "u1" if bits == 8 else f">{'f' if bits < 0 else 'i'}{abs(bits) // 8}"
        return np.frombuffer(data, dtype, math.prod(unit.shape)), unit.header
    fits = astropy_fits()
    whole = io.BytesIO(fits.PrimaryHDU().header.tostring().encode() + data)
    with fits.open(whole, do_not_scale_image_data=True) as units:
        header = units[1].header.copy()
        return np.array(units[1].data), fits.Header(header.cards)


def _physical(stored: Pixels, header: Any) -> tuple[Pixels, float | None]:
    """Apply BSCALE and BZERO. Return the values, and the one among them that means no data."""
    stored = stored.astype(stored.dtype.newbyteorder("="))
    scale, zero = cards.value(header, "BSCALE", 1), cards.value(header, "BZERO", 0)
    blank = cards.value(header, "BLANK") if stored.dtype.kind != "f" else None
    blank = blank if isinstance(blank, int) else None
    other_sign = np.dtype("i1" if stored.itemsize == 1 else f"u{stored.itemsize}")
    if stored.dtype.kind != "f" and scale == 1:
        if zero == 0:
            return stored, blank
        if zero == np.iinfo(other_sign).min - np.iinfo(stored.dtype).min:
            values = stored.view(other_sign) + other_sign.type(zero)  # It wraps around.
            return values, None if blank is None else blank + int(zero)
    values = stored.astype(np.result_type(stored.dtype, np.float32), copy=False)
    if (scale, zero) != (1, 0):
        values = values * scale + zero
    if blank is not None:
        values[stored == blank] = np.nan
    return values, math.nan if np.isnan(values.min()) else None


def read(file: BinaryIO, limits: Limits, name: str | None = None) -> Picture:
    """Read the first image, or the HDU of this number or name."""
    zipped = file.read(2) == _GZIP
    file.seek(0)
    stream = cast(BinaryIO, gzip.GzipFile(fileobj=file)) if zipped else file
    unit, units = _choose(stream, limits, name)
    before = _take(stream, 0, unit.start)
    stored, header = _decode(unit, stream)
    after = _take(stream, unit.end, units[-1].end)
    if units[-1] is not unit and unit.end + len(after) < units[-1].data_start + units[-1].size:
        raise EOFError("it ends early")
    stated = header.copy()
    if unit.number and not units[0].shape and cards.value(header, "INHERIT") is not False:
        stated.extend(units[0].header, unique=True)
    stack, colour = unit.shape[:-2], cards.is_colour(stated, unit.shape)
    if not colour and stack[-1:] != (3,):
        cards.refuse_mosaic(stated)
    values, no_data = _physical(stored, header)
    planes = np.moveaxis(values.reshape(-1, 3 if colour else 1, *unit.shape[-2:]), 1, -1)
    images = sum(len(other.shape) >= 2 for other in units)
    note = f"used HDU {unit.number}, of {images} images; NAME.fits[N] picks another"
    summed = any(key in unit.header for key in ("CHECKSUM", "DATASUM"))
    after += bytes(-len(after) % BLOCK)
    return Picture(
        [Page(plane) for plane in planes],
        "FITS",
        native=_FitsOrigin(before, after, header, stated, stack, unit.compressed, summed),
        notes=[note] * (images > 1 and not name),
        series=(cards.series(stated, stack[: len(stack) - colour], 3 + colour),),
        oversampling=cards.oversampling(stated),
        no_data=no_data,
        bottom_up=cards.bottom_up(stated),
        native_parts=("FITS header", *["other HDUs"] * (len(units) > 1 + unit.compressed)),
    )


def _new_source(picture: Picture) -> _FitsOrigin:
    """Describe a picture from another format, so that its planes read back as what they are."""
    header, channels = astropy_fits().Header(), picture.pages[0].colour.shape[2]
    axes, stack = (
        picture.series[0][:2] if len(picture.series) == 1 else ("I", (len(picture.pages),))
    )
    kinds = [{"C": "CHANNEL", "Z": "Z", "T": "TIME", "I": "PAGE"}[axis] for axis in axes]
    if channels > 1:
        kinds, stack = [*kinds, "RGB" if channels == 3 else "BAND"], (*stack, channels)
    for number, kind in enumerate(reversed(kinds), 3):
        header[f"CTYPE{number}"] = kind
    if picture.format != "NPY":  # An array has no top.
        header["ROWORDER"] = "TOP-DOWN"
    return _FitsOrigin(b"", b"", header, header, stack, tiled=False, summed=False)


def _unit(picture: Picture, source: _FitsOrigin, tiled: bool) -> tuple[Any, list[str]]:
    """Return the restored unit, and what its header could not keep."""
    fits, header = astropy_fits(), source.header.copy()
    cube = np.stack([np.moveaxis(page.colour, 2, 0) for page in picture.pages])
    cube = cube.reshape(*source.stack, *cube.shape[2:])
    for card in _STALE:
        header.remove(card, ignore_missing=True, remove_all=True)
    floats = cube.dtype.kind == "f"
    if floats and picture.no_data is not None:
        cube[cube == cube.dtype.type(picture.no_data)] = np.nan
    dropped = cards.shift(header, source.stated, picture.origin) if picture.origin else []
    header.add_history("Deconvolved with deblur")
    if picture.gain != 1:
        header.add_history(f"Values multiplied by {picture.gain:.9g}")
    if tiled:  # Without loss.
        kind = "GZIP_2" if floats or cube.itemsize > 4 else "RICE_1"
        unit = fits.CompImageHDU(cube, header, compression_type=kind, quantize_level=0)
    else:
        unit = (fits.ImageHDU if source.before else fits.PrimaryHDU)(cube, header)
    if not floats and picture.no_data is not None:
        unit.header["BLANK"] = int(picture.no_data) - int(unit.header.get("BZERO", 0))
    if not (source.before or tiled) and (source.after or "EXTEND" in header):
        unit.header.set("EXTEND", True, after=f"NAXIS{cube.ndim}")
    return unit, dropped


def _with_checksum(data: bytes) -> bytes:
    """Add CHECKSUM and DATASUM to one encoded extension or primary unit, with no time of day."""
    fits = astropy_fits()
    with fits.open(
        io.BytesIO(data), do_not_scale_image_data=True, disable_image_compression=True
    ) as units:
        units[-1].add_checksum(when="checksum")
        summed = io.BytesIO()
        units.writeto(summed, output_verify="ignore")
    return summed.getvalue()


def write(file: BinaryIO, picture: Picture, tiled: bool = False) -> list[str]:
    """Only the restored unit is encoded. The others are copied byte for byte."""
    fits, source = astropy_fits(), picture.native or _new_source(picture)
    tiled |= source.tiled
    encoded = io.BytesIO()
    with ignoring_warnings():
        unit, dropped = _unit(picture, source, tiled)
        units = [fits.PrimaryHDU(), unit] if source.before or tiled else [unit]
        fits.HDUList(units).writeto(encoded, output_verify="silentfix+ignore")
        data = _with_checksum(encoded.getvalue()) if source.summed else encoded.getbuffer()
    file.write(source.before)
    file.write(data[BLOCK if source.before else 0 :])
    file.write(source.after)
    return dropped


def write_tiled(file: BinaryIO, picture: Picture) -> list[str]:
    return write(file, picture, tiled=True)


def write_gzip(file: BinaryIO, picture: Picture) -> list[str]:
    with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as stream:
        return write(cast(BinaryIO, stream), picture)
