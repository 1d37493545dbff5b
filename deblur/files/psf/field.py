"""A PSF field in a .npz file. docs/varying.md states the format."""

import math
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from deblur.files.atomic import atomic_write
from deblur.files.reading import decoding
from deblur.imaging.psf.field import PsfField
from deblur.limits import Limits, RefusalError

SUFFIX = ".npz"
_VERSION = 1
_NEEDED, _OPTIONAL = ("psfs", "rows", "columns"), ("frame", "version")
_MOST_VALUES = 100_000_000  # Of one array. A small archive can unpack to any size.


def _member(archive: zipfile.ZipFile, name: str, limits: Limits) -> NDArray[Any]:
    """Read one array, once its header has shown a size that is allowed."""
    npy = np.lib.format
    with archive.open(f"{name}.npy") as file:
        first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
        if dtype.kind not in "biuf":
            raise RefusalError(f"a field's {name} must be real numbers, not {dtype}")
        if len(shape) == 4:
            limits.check(*shape[2:])
        if math.prod(shape) > _MOST_VALUES:
            raise RefusalError(f"a field's {name} may hold at most {_MOST_VALUES:,} values")
        file.seek(0)
        return npy.read_array(file)


def read_field(file: BinaryIO, limits: Limits) -> PsfField:
    with decoding(SUFFIX), zipfile.ZipFile(file) as archive:
        held = [name for name in _NEEDED + _OPTIONAL if f"{name}.npy" in archive.namelist()]
        if missing := [name for name in _NEEDED if name not in held]:
            raise RefusalError(
                f"it is an archive or a workbook with no {' or '.join(missing)}, so no PSF field; "
                "save one PSF as .npy or CSV"
            )
        arrays = {name: _member(archive, name, limits) for name in held}
    if not np.array_equal(arrays.pop("version", _VERSION), _VERSION):
        raise ValueError(f"it is not version {_VERSION} of a PSF field; a newer deblur may read it")
    return PsfField(**arrays)


def write_field(path: Path, field: PsfField) -> None:
    arrays = {name: getattr(field, name) for name in (*_NEEDED, "frame")}
    with atomic_write(path) as file:
        np.savez_compressed(
            file, version=_VERSION, **{k: v for k, v in arrays.items() if v is not None}
        )
