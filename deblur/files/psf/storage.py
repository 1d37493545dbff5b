"""PSFs in and out: a spec, a picture, an array, a MATLAB file, a table or a field."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike
from scipy import io as matlab
from scipy import sparse

from deblur.files import formats
from deblur.files.formats.ome_zarr import is_store
from deblur.files.metadata.rows import starts_at_bottom
from deblur.files.picture import Page, Picture, Pixels, to_samples, white
from deblur.files.psf.field import SUFFIX, read_field, write_field
from deblur.files.psf.scale import GivenPsf
from deblur.files.psf.text import parse_text
from deblur.files.reading import decode, decoding, opened, read_store, refuse_foreign, split_hdu
from deblur.files.samples.depth import observed
from deblur.files.writing import output_format, write_picture
from deblur.imaging.estimate.result import PsfEstimate
from deblur.imaging.measure.given_kernel import placed
from deblur.imaging.psf import Psf, prepare_psf
from deblur.imaging.psf.channels import channels_differ, ends_in_channels
from deblur.imaging.psf.field import PsfField, central_psf, mosaic
from deblur.imaging.psf.spec import looks_like_spec, parse_spec, spec_doubt
from deblur.limits import Limits, RefusalError

PsfSource = str | os.PathLike[str] | ArrayLike | PsfEstimate | PsfField
"""A SPEC, a path, an array, an estimate or a field."""

_NOT_MATRICES = ("char", "cell", "struct", "object", "function", "opaque")
_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # The first is .npz, .xlsx or .ods.
_BYTES_FOR_EACH_VALUE = 64  # A generous size for one number in a text file.


def _grey(picture: Picture, page: int) -> Psf:
    colour, alpha = picture.pages[page]
    grey = np.where(observed(colour, picture.no_data), colour, np.nan).mean(axis=2, dtype=float)
    return grey if alpha is None else grey * (alpha / white(alpha.dtype))


def _from_picture(picture: Picture) -> list[Psf]:
    """Return a plane or a z stack for each channel."""
    volumes = picture.volumes("ZI")
    if len(volumes) > len({volume.channel for volume in volumes}):
        raise ValueError("a PSF is one plane or z stack, but this has several times or series")
    if len({page.colour.shape for page in picture.pages}) > 1:
        raise ValueError("the pages of a PSF must all have one size")
    stacks = [np.array([_grey(picture, page) for page in volume.pages]) for volume in volumes]
    return [stack[0] if len(stack) == 1 else stack for stack in stacks]


def _from_matlab(file: BinaryIO, head: bytes, limits: Limits) -> Psf:
    with decoding("MATLAB"):
        if head.startswith(b"MATLAB 7.3"):
            raise RefusalError("MATLAB's v7.3 format is not supported; save with -v7")
        shapes = {
            name: shape
            for name, shape, kind in matlab.whosmat(file)
            if kind not in _NOT_MATRICES and math.prod(shape) > 1
        }
        if len(shapes) != 1:
            found = f"{len(shapes)} ({', '.join(shapes)})" if shapes else "none"
            raise RefusalError(f"it must hold one matrix, but holds {found}")
        ((name, shape),) = shapes.items()
        limits.check(shape[0], shape[1], math.prod(shape[2:]))
        file.seek(0)
        matrix = matlab.loadmat(file, variable_names=[name])[name]
    array = np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)
    return np.moveaxis(array, 2, 0) if array.ndim == 3 else array  # MATLAB keeps depth last.


def psf_paths(source: PsfSource) -> list[Path]:
    """Return the files that `source` names."""
    if not isinstance(source, str | os.PathLike):
        return []
    path = split_hdu(Path(os.fsdecode(source)))[0]
    return [path] if os.path.isfile(path) or is_store(path) else []  # noqa: PTH113


def _measured(array: Pixels, limits: Limits, name: str = "") -> GivenPsf:
    deep = array.ndim == 3
    array, *said = placed(array, from_file=True)
    prepare_psf(array, 2 + deep)  # A fault is reported now, once, and with the file's name.
    notes, warnings = (tuple(name + line for line in lines) for lines in said)
    return GivenPsf(array, limits, notes=notes, warnings=warnings)


def _channels(picture: Picture, limits: Limits, name: str = "") -> list[GivenPsf]:
    first = picture.pages[0]
    if (
        picture.format == "NPY"
        and first.alpha is not None
        and first.alpha.min() < first.alpha.max()
    ):
        if len(picture.pages) > 1:
            raise ValueError("its z stack has channels; give one --psf for each")
        return [_measured(plane, limits, name) for plane in np.moveaxis(first.joined(), 2, 0)]
    mixed = any(channels_differ(page.colour) for page in picture.pages)
    doubt = f"{name}the PSF's channels differ, and are averaged; give one --psf for each channel"
    return [
        replace(
            given,
            spacing=picture.spacing,
            oversampling=picture.oversampling,
            notes=(*(name + note for note in picture.notes), *given.notes),
            warnings=(doubt,) * mixed + given.warnings,
            bottom_up=starts_at_bottom(picture),
            states_order=picture.bottom_up is not None,
        )
        for given in (_measured(samples, limits, name) for samples in _from_picture(picture))
    ]


def _of_field(field: PsfField, limits: Limits) -> GivenPsf:
    limits.check(*field.psfs.shape[2:])
    return GivenPsf(central_psf(field), limits, varying=field)


def _from_file(path: Path, limits: Limits) -> list[GivenPsf]:
    if is_store(path):
        return _channels(read_store(path, limits), limits, f"{path}: ")
    path, hdu = split_hdu(path)
    with opened(path) as (file, head):
        if kind := formats.identify(file):
            return _channels(decode(file, kind, limits, hdu), limits, f"{path}: ")
        if hdu:
            raise ValueError(f"[{hdu}] picks an HDU of a FITS file, and this is not one")
        refuse_foreign(path, head)
        if head.startswith(_ZIP):
            file.seek(0)
            return [_of_field(read_field(file, limits), limits)]
        if head.startswith(_XLS):
            raise ValueError("it is a workbook; save the PSF as .npy or CSV")
        if head.startswith((b"MATLAB 5", b"MATLAB 7")) or (
            path.suffix.lower() == ".mat" and b"\0\0" in head[:4]  # Version 4 has no signature.
        ):
            return [_measured(_from_matlab(file, head, limits), limits, f"{path}: ")]
        side = math.sqrt(path.stat().st_size / _BYTES_FOR_EACH_VALUE)
        limits.check(side, side)
        return [_measured(parse_text(file.read(), limits), limits, f"{path}: ")]


def read_psf_channels(source: PsfSource, limits: Limits) -> list[GivenPsf]:
    """Return the PSF that --psf names, or one for each channel of its file.

    An array is treated as a file that holds it would be.
    """
    if isinstance(source, PsfField):
        return [_of_field(source, limits)]
    if isinstance(source, PsfEstimate):
        return [GivenPsf(source.psf, limits)]
    if not isinstance(source, str | os.PathLike):
        array = np.asarray(source)
        if array.ndim > 3:
            raise ValueError(
                f"a PSF is 2-D or 3-D, not shape {array.shape}; give a list, one for each channel"
            )
        if ends_in_channels(array.shape) and array.dtype.kind in "biuf" and array.size:
            limits.check(*array.shape[:2])
            return _channels(Picture([Page.split(array)], "NPY"), limits)
        if array.ndim in (2, 3) and array.size:
            limits.check(array.shape[-2], array.shape[-1], math.prod(array.shape[:-2]))
        return [_measured(array, limits)]
    if isinstance(source, str) and (
        not source.strip() or (looks_like_spec(source) and not psf_paths(source))
    ):
        kernel, doubt = parse_spec(source, limits), spec_doubt(source)
        return [GivenPsf(kernel, limits, warnings=(doubt,) if doubt else ())]
    return _from_file(Path(os.fsdecode(source)), limits)


def read_psf(source: PsfSource, limits: Limits) -> GivenPsf:
    """Return the first of `read_psf_channels`."""
    return read_psf_channels(source, limits)[0]


def holds_a_field(path: Path) -> bool:
    return path.suffix.lower() == SUFFIX


def psf_outputs(path: Path, source: Path) -> list[Path]:
    """Return the files that a PSF saved as `path` takes: that one, and a PNG to look at."""
    if not holds_a_field(path) and output_format(path).name not in ("NPY", "TIFF", "FITS", "PNG"):
        raise ValueError(
            f"{path}: 8 bits, or a lossy format, cannot hold a PSF; use .npy, .tif, .fits or .png"
        )
    if path.suffix.lower() == ".png":
        return [path]
    stem = path.stem if holds_a_field(path) else formats.split_name(path)[0]
    picture = path.with_name(f"{stem}.png")
    return [
        path,
        path.with_name(f"{stem}-psf.png") if picture.resolve() == source.resolve() else picture,
    ]


def write_psf(path: Path, psf: Psf) -> None:
    """Save a PSF pixel for pixel, so that every file, the PNG too, reads back as the same PSF."""
    samples: Pixels = np.pad(psf, 1)  # An empty rim is never taken for a background.
    if path.suffix.lower() == ".png":
        samples = to_samples(samples * (65535 / psf.max()), np.dtype(np.uint16))
    write_picture(path, Picture([Page.split(samples)], "NPY"))


def write_psf_field(path: Path, field: PsfField) -> None:
    """Save a field, or in a PNG a grid of its PSFs, which is only to look at."""
    if holds_a_field(path):
        write_field(path, field)
    else:
        write_psf(path, mosaic(field))
