"""Cut a picture whose PSF varies into patches, each small enough for one PSF.

The patches are fixed to the frame, and not to a crop, so a crop has the pixels of the whole.
"""

import math
from itertools import pairwise

import numpy as np

from deblur.imaging.arrays.types import Region
from deblur.imaging.psf.field import PsfField, widest_extent
from deblur.imaging.tiling.tiles import TILE_SIDE, Tile, from_edges

_ALIKE = 0.04  # By how much the PSF may change across a patch, as a share of its norm.
# Small patches are mostly overlap. So an axis has this many, or as many as keep this side.
_MOST_PATCHES, _CHEAP_SIDE = 10, 224
_LEAST_SIDE = 32
_LEAST_PAD, _MOST_FADE = 16, 16  # Pixels: beyond what is kept, and on each side of a seam.


def _count(field: PsfField, axis: int, size: int, pad: int) -> int:
    """Return how many patches an axis needs, by the fastest change along it."""
    psfs, places = np.moveaxis(field.psfs, axis, 0), (field.rows, field.columns)[axis]
    norms = np.linalg.norm(psfs, axis=(2, 3))
    changes = np.linalg.norm(np.diff(psfs, axis=0), axis=(2, 3)) / np.maximum(norms[1:], norms[:-1])
    rate = np.max(changes.max(axis=1) / np.diff(places), initial=0)
    most = min(max(_MOST_PATCHES, size // _CHEAP_SIDE), size // max(_LEAST_SIDE, pad // 2))
    return max(min(math.ceil(rate * size / _ALIKE), most), math.ceil(size / TILE_SIDE))


def cut_patches(
    shape: tuple[int, ...], field: PsfField, region: Region, least_reach: tuple[int, ...]
) -> tuple[list[Tile], tuple[int, ...]]:
    """Return the patches that show in a region, and how far they fade on each side of a seam.

    They write to the frame's own coordinates, and so reach beyond the region.
    """
    edges, fades, overlaps = [], [], []
    reaches = np.maximum(widest_extent(field), least_reach).tolist()
    for axis, (size, part, reach) in enumerate(zip(shape, region, reaches, strict=True)):
        pad = max(reach, _LEAST_PAD)
        count = _count(field, axis, size, pad)
        fade = min((size // count - 1) // 2, _MOST_FADE)
        cores = pairwise(size * i // count for i in range(count + 1))
        shown = [(a, b) for a, b in cores if a - fade < part.stop and b + fade > part.start]
        edges.append([shown[0][0], *(stop for _, stop in shown)])
        fades.append(fade)
        overlaps.append(fade + pad)
    return from_edges(shape, edges, tuple(overlaps), (0, 0)), tuple(fades)
