"""The one way in for pictures."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from deblur._quiet import ignoring_warnings
from deblur.files import formats
from deblur.files.formats import fits, foreign, ome_zarr
from deblur.files.picture import Picture
from deblur.limits import Limits, RefusalError

# How decoders word a feature that they lack, as against data that is wrong.
_LACKING = re.compile(r"not supported|unsupported|not a known|cannot handle|requires the", re.I)


def split_hdu(path: Path) -> tuple[Path, str | None]:
    """Split `file.fits[1]` or `file.fits[SCI]` into the file and the HDU, unless it exists."""
    found = re.fullmatch(r"(.+)\[([^][]+)\]", path.name)
    if not found or os.path.lexists(path):
        return path, None
    return path.with_name(found[1]), found[2]


@contextmanager
def opened(path: Path) -> Iterator[tuple[BinaryIO, bytes]]:
    """Yield a file that is not empty and its first bytes. A ValueError inside gains its name."""
    with path.open("rb") as file:
        head = file.read(formats.HEAD)
        try:
            if not head:
                raise ValueError("the file is empty")
            file.seek(0)
            yield file, head
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error


@contextmanager
def decoding(name: str) -> Iterator[None]:
    """Turn whatever a decoder raises on a broken file into a ValueError."""
    try:
        with ignoring_warnings():
            yield
    except (RefusalError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, NotImplementedError | ImportError) or _LACKING.search(str(error)):
            raise RefusalError(f"this kind of {name} file is not supported ({error})") from error
        raise ValueError(f"the {name} file is truncated or damaged ({error})") from error


def decode(file: BinaryIO, kind: formats.Format, limits: Limits, hdu: str | None = None) -> Picture:
    if hdu and kind.name != "FITS":
        raise ValueError(f"[{hdu}] picks an HDU of a FITS file, and this is {kind.name}")
    with decoding(kind.name):
        picture = fits.read(file, limits, hdu) if hdu else kind.read(file, limits)
    for page in picture.pages:
        if page.colour.dtype.kind not in "iuf":
            raise ValueError(f"it holds {page.colour.dtype}, not real numbers")
    return picture


def refuse_foreign(path: Path, head: bytes) -> None:
    """Raise if the file is a picture in a format that is known but not read."""
    if name := foreign.name_of(path.name, head):
        raise RefusalError(f"{name} files are not supported; save it as TIFF")


def read_store(path: Path, limits: Limits, lazily: bool = False) -> Picture:
    try:
        with decoding(formats.ZARR.name):
            return ome_zarr.read(path, limits, lazily)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def read_picture(path: Path, limits: Limits | None = None) -> Picture:
    """Read a picture of any known format, going by its content and not by its name."""
    if ome_zarr.is_store(path):
        return read_store(path, limits or Limits())
    path, hdu = split_hdu(path)
    with opened(path) as (file, head):
        kind = formats.identify(file)
        if kind is None:
            refuse_foreign(path, head)
            raise ValueError(f"not a picture in a known format ({', '.join(formats.BY_NAME)})")
        return decode(file, kind, limits or Limits(), hdu)
