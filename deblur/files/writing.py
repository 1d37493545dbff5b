"""The one way out for pictures."""

from pathlib import Path

from deblur.files import formats
from deblur.files.atomic import atomic_write
from deblur.files.fitting import fit
from deblur.files.formats import Format, ome_zarr
from deblur.files.formats.tiff import lsm
from deblur.files.metadata.rows import for_format
from deblur.files.picture import Picture
from deblur.imaging.arrays.types import Region


def output_format(path: Path, dtype: str = "same") -> Format:
    """Return the format that a name asks for, if it can be written with this sample type."""
    kind = formats.BY_EXTENSION.get(formats.split_name(path)[1].lower())
    if kind is None or not (kind.write or kind is formats.ZARR):
        known = ", ".join(kind.extensions[0] for kind in formats.FORMATS if kind.write)
        known += f", {formats.ZARR.extensions[0]}"
        raise ValueError(f"{path}: unknown output format; end the name in one of {known}")
    if dtype != "same" and kind.dtypes and dtype not in kind.dtypes:
        raise ValueError(
            f"{path}: {kind.name} cannot hold {dtype}, from --dtype; name a .tif with -o"
        )
    kind.library()
    return kind


def _alike(picture: Picture) -> bool:
    """Whether the pages of each series are of one size and type."""
    return all(len({(p.colour.shape, p.colour.dtype) for p in run}) == 1 for run in picture.runs())


def _arranged(picture: Picture, kind: Format) -> Picture:
    """An LSM's channels are colours, or the last axis, in a format that names no axes."""
    photograph = formats.PAGES not in kind.holds
    unnamed = photograph or kind.name == "NPY"
    return lsm.with_samples(picture, photograph) if picture.format == "LSM" and unnamed else picture


def check_holds(path: Path, picture: Picture, crop: Region | None = None) -> None:
    """Raise ValueError if the output's format would lose pixels, and not only metadata."""
    picture = _arranged(picture, kind := output_format(path))
    shapes = {page.colour[crop or ...].shape for page in picture.pages}
    rows, columns, channels = picture.pages[0].colour[crop or ...].shape
    if len(picture.pages) > 1 and formats.PAGES not in kind.holds:
        lacks = f"{len(picture.pages)} pages"
    elif len(shapes) > 1 and kind.name != "TIFF" and not (kind is formats.ZARR and _alike(picture)):
        lacks = "pages of different sizes"
    elif channels not in (1, 3) and formats.PAGES not in kind.holds:
        lacks = f"{channels} channels"
    elif max(rows, columns) > kind.longest_side:
        lacks = f"more than {kind.longest_side} pixels a side"
    else:
        return
    raise ValueError(f"{path}: {kind.name} cannot hold {lacks}; write a .tif")


def write_picture(path: Path, picture: Picture) -> list[str]:
    """Write atomically, in the format that the name asks for. Return what it could not hold."""
    check_holds(path, picture)
    kind = output_format(path)
    picture, warnings = fit(for_format(_arranged(picture, kind), kind.name), kind)
    if kind.write:
        with atomic_write(path) as file:
            dropped = kind.write(file, picture) or []
    else:
        dropped = ome_zarr.write(path, picture)
    return warnings + [f"dropped {name}" for name in dropped]
