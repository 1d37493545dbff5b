"""OME-Zarr: a folder of chunks, which can be read and written a block at a time."""

from deblur.files.formats.ome_zarr.reading import is_store, read
from deblur.files.formats.ome_zarr.writing import NewStore, write

__all__ = ["NewStore", "is_store", "read", "write"]
