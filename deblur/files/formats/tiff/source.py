"""What a TIFF result takes over from a TIFF input."""

from typing import NamedTuple

from deblur.files.formats.tiff.imagej import ImageJ
from deblur.files.formats.tiff.samples import Layout
from deblur.files.formats.tiff.tags import Tags
from deblur.files.picture import Resolution


class StoredPage(NamedTuple):
    layout: Layout
    resolution: Resolution | None
    icc_profile: bytes | None
    tags: Tags
    description: bytes = b""
    shape: tuple[int, ...] = ()
    """The input's rows, columns and samples."""
    dtype: str = ""


class TiffOrigin(NamedTuple):
    pages: list[StoredPage]
    """One for each of the picture's pages."""
    ome: str | None = None
    imagej: ImageJ | None = None
